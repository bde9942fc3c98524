"""MLflow's servers on loopback, and an environment that holds a model's requirements and nothing else."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

import requests
from packaging.requirements import Requirement


@contextmanager
def serving(arguments, port, folder, scripts=Path(sys.executable).parent):
    """Run `mlflow ARGUMENTS`, and give a function that kills it."""
    command = [scripts / "python", "-m", "mlflow", *arguments, "--host", "127.0.0.1", "--port", str(port)]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PATH": f"{scripts}:{os.environ['PATH']}"}
    path = folder / f"{arguments[0]}.log"
    with path.open("w") as log:
        server = subprocess.Popen(
            [*command, "--workers", "1"], cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True
        )

    def kill():
        if server.poll() is None:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()

    try:
        while not _answers(f"http://127.0.0.1:{port}/health"):
            assert server.poll() is None, path.read_text()
            time.sleep(0.2)
        yield kill
    finally:
        kill()


def _answers(url):
    try:
        return requests.get(url, timeout=60).ok
    except requests.ConnectionError:
        return False


def environment_of(requirements, folder):
    """The scripts' folder of a new virtual environment. Its packages are links to the installed ones, for speed."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    wanted, seen = [Requirement(line) for line in requirements.splitlines()], set()
    while wanted:
        if str(requirement := wanted.pop()) in seen:
            continue
        seen.add(str(requirement))
        installed = distribution(requirement.name)
        assert requirement.specifier.contains(installed.version, prereleases=True)
        for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (packages / top).is_symlink():
                (packages / top).symlink_to(installed.locate_file(top))
        for needed in map(Requirement, installed.requires or ()):
            if not needed.marker or any(needed.marker.evaluate({"extra": each}) for each in ("", *requirement.extras)):
                wanted.append(needed)
    uvicorn = folder / "bin" / "uvicorn"
    uvicorn.write_text(f'#!/bin/sh\nexec "{folder}/bin/python" -m uvicorn "$@"\n')
    uvicorn.chmod(0o755)
    return folder / "bin"
