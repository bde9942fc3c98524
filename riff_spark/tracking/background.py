"""A Recorder in a process of its own.

Importing MLflow and creating its store take seconds. In a second process they overlap with the training, without
contending for the interpreter or its import locks, and the run is closed even when the trainer is killed outright.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

from riff_spark.tracking.recorder import Progress, Recorder

_ANSWERED = ("progress", "close")


class BackgroundRecorder:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the trainer, which then asks for the run to be closed
        )

    def send(self, request: str, *arguments: Any) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # a dead process shows when its answer is due
            self._process.stdin.write(pickle.dumps((request, arguments)))
            self._process.stdin.flush()

    def progress(self) -> Progress:
        self.send("progress")
        return self._answer()

    def close(self, status: str) -> Progress:
        self.send("close", status)
        progress = self._answer()
        self._process.communicate()
        return progress

    def _answer(self) -> Progress:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return Progress(failure="The process that logs to MLflow ended early", lost=["all or part of the run"])


def _read_requests(stream: IO[bytes], requests: "queue.SimpleQueue[tuple[str, tuple[Any, ...]]]") -> None:
    """Keeps the pipe empty, so that the trainer never waits to write."""
    with suppress(Exception):
        while True:
            requests.put(pickle.load(stream))
    requests.put(("close", ("KILLED",)))


def _serve() -> None:
    gc.disable()  # nearly all that this process allocates is modules
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[tuple[str, tuple[Any, ...]]] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(sys.stdin.buffer, requests), daemon=True).start()
    recorder, request = Recorder(), ""
    while request != "close":
        request, arguments = requests.get()
        result = getattr(recorder, request)(*arguments)
        if request in _ANSWERED:
            with suppress(OSError):
                pickle.dump(result, answers)
                answers.flush()
        if request == "start":
            with suppress(ImportError):
                import riff_spark.tracking.model  # noqa: F401  (while there is nothing else to do)
    os._exit(0)  # unloading MLflow would keep the trainer waiting


if __name__ == "__main__":
    _serve()
