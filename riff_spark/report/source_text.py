"""Print text that a program will read back: rules, SQL, JSON or Python."""

import sys

from riff_spark.report.console import say


def print_source(text: str) -> None:
    """A file or pipe gets the exact text in UTF-8 whatever the locale, since an escaped name is another name."""
    text = text.rstrip("\n")
    if sys.stdout.isatty():
        say(text)
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode() + b"\n")
        sys.stdout.buffer.flush()
    else:
        print(text)
