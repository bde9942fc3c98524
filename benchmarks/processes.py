"""Run a whole process tree, and measure its time and memory."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import psutil

RIFF = [sys.executable, "-m", "riff_spark"]


@dataclass
class Measured:
    seconds: float = 0.0
    output: str = ""
    peak_mb: dict[str, float] = field(default_factory=dict)


def run(command: list[object], folder: Path, memory: bool = False, **environment: str) -> Measured:
    """`folder` is the working folder, so MLflow's store lands there."""
    measured, start = Measured(), time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(
            list(map(str, command)), cwd=folder, stdout=output, stderr=errors, env=os.environ | environment
        )
        while memory and process.poll() is None:
            _note_peaks(process, measured.peak_mb)
            time.sleep(0.5)
        failed = process.wait()
        measured.seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        measured.output = output.read()
        if failed:
            print(errors.read()[-4000:], file=sys.stderr)
            raise subprocess.CalledProcessError(failed, str(command))
    return measured


def _note_peaks(driver: psutil.Process, peaks: dict[str, float]) -> None:
    with contextlib.suppress(psutil.Error):
        for process in (driver, *driver.children(recursive=True)):
            with contextlib.suppress(psutil.Error, OSError, IndexError):  # it has just ended
                if kind := "driver" if process is driver else _kind(process.cmdline()):
                    high_water = Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                    peaks[kind] = max(peaks.get(kind, 0.0), int(high_water) / 1024)


def _kind(command: list[str]) -> str | None:
    endings = {".SparkSubmit": "jvm", ".CoarseGrainedExecutorBackend": "executor", ".daemon": "worker"}
    return next((kind for ending, kind in endings.items() for word in command if word.endswith(ending)), None)
