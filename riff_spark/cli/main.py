"""Entry point. A command is a module here with SETTINGS, POSITIONALS and run(arguments, settings)."""

import argparse
import atexit
import gc
import signal
import sys
import threading
from importlib import import_module
from typing import NoReturn

from riff_spark.errors import InputError, RiffError

COMMANDS = {
    "demo": "generate transactions and learn rules from them",
    "train": "learn rules from a labelled table",
    "inspect": "show how each column is read and whether rules may use it",
    "show": "print rules as text",
    "export": "write rules as SQL, text, JSON or Python",
    "apply": "flag the rows of a table",
    "stream": "flag the new rows of a Delta table, once each",
    "backtest": "measure learned or hand-written rules on a labelled table",
    "prune": "keep the few rules of a large base that do its work",
    "explain": "show why rules fired on some rows, and which nearly did",
    "refine": "find an anomaly and exclude its innocent explanations",
    "scorecard": "fit a graded risk score to a rule set",
    "score": "score the rows of a table with a scorecard",
    "adapt": "carry rules from one market to another",
    "nightly": "retrain, compare with the live rules and promote",
    "rollback": "restore the previous champion",
    "promote": "make the challenger the champion",
    "compare": "compare the runs of an MLflow experiment",
}


def main(argv: list[str] | None = None) -> None:
    """Run a `riff` command line, by default that of sys.argv.

    It exits on a failure. On success it returns, since any SystemExit fails a Databricks wheel task.

    >>> RuleSet.from_text("amount > 900").save("rules.json")
    >>> main(["export", "rules.json", "--to", "text"])  # doctest: +ELLIPSIS
    amount > 900...
    """
    if threading.current_thread() is threading.main_thread():
        # A cancelled job cleans up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    atexit.register(gc.freeze)  # the last collection would walk every library
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, 20, 20)  # or importing the libraries would have them walked over and over
    try:
        run(sys.argv[1:] if argv is None else argv)
    except RiffError as error:
        _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        _fail("interrupted", 1)
    finally:
        gc.set_threshold(*thresholds)


def run(argv: list[str]) -> None:
    """Run one command line, raising RiffError where `main` would exit."""
    parser = argparse.ArgumentParser(
        prog="riff", description="Learn a few readable fraud rules under a false-positive budget."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    parsers = {
        name: commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for name, purpose in COMMANDS.items()
    }
    if not argv or argv[0] not in COMMANDS:
        if not parser.parse_args(argv).version:
            parser.error("name a command; see riff --help")
        print("riff-spark", import_module("importlib.metadata").version("riff-spark"))
        return

    from riff_spark.cli import flags
    from riff_spark.report.console import messages_on_stderr

    command = import_module(f"riff_spark.cli.{argv[0]}")
    flags.add_arguments(parsers[argv[0]], command.POSITIONALS, command.SETTINGS)
    arguments = parsers[argv[0]].parse_args(argv[1:])
    with messages_on_stderr():
        command.run(arguments, flags.read_settings(arguments, command.SETTINGS, COMMANDS))


def _fail(message: str, code: int) -> NoReturn:
    from riff_spark.report.console import remark

    remark(f"riff: {message}")
    raise SystemExit(code)
