"""Print text that a program will read back: rules, SQL, JSON or Python."""

import sys

from riff_spark.report.console import say, writing_to


def print_source(text: str) -> None:
    """A file or pipe gets the exact text in UTF-8 whatever the locale, since an escaped name is another name."""
    text = text.rstrip("\n")
    if sys.stdout.isatty():
        say(text)
    elif hasattr(sys.stdout, "buffer"):
        with writing_to(sys.stdout):
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode() + b"\n")
    else:
        print(text)
