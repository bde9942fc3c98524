"""Spark's Python daemon, but one task fails, and later one executor is killed while it holds cached blocks."""

import os
import signal
from pathlib import Path

from pyspark import worker

_FOLDER = Path(os.environ["RIFF_FAULTS"])
_EXECUTOR = os.getppid()
_work = worker.main


def _first_time(name):
    try:
        (_FOLDER / name).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def main(infile, outfile):
    task = next(number for number in range(10_000) if _first_time(f"task_{number}"))
    if task == 4 and _first_time("task_failed"):
        os._exit(1)
    if task == 12 and _first_time("executor_killed"):
        os.kill(_EXECUTOR, signal.SIGKILL)
        os._exit(1)
    return _work(infile, outfile)


if __name__ == "__main__":
    worker.main = main  # before the daemon imports it
    from pyspark import daemon

    daemon.manager()
