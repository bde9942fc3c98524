"""LIKE patterns, in which a backslash escapes, as regular expressions."""

import re


def like_regex(pattern: str, backtracking: bool = True) -> str:
    """For a match of the whole text with `.` matching line breaks.

    Python's engine would take exponential time over many `%`, so for it each inner piece is fixed at its first match.
    """
    pieces = [""]
    for part in re.findall(r"\\.|%+|.", pattern, re.DOTALL):
        if part[0] == "%":
            pieces.append("")
        else:
            pieces[-1] += "." if part == "_" else "\\" * (part[-1] in r"\.^$*+?()[]{}|") + part[-1]
    if not backtracking or len(pieces) <= 2:
        return ".*".join(pieces)
    inner = "".join(f"(?=(?P<p{at}>.*?{piece}))(?P=p{at})" for at, piece in enumerate(pieces[1:-1]))
    return f"{pieces[0]}{inner}.*{pieces[-1]}"
