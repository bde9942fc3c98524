"""A throwaway PostgreSQL server that listens on a socket in its own folder, and nowhere else."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest


def require(found, what):
    """Skip where a program is absent, but fail in CI, which installs everything."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found


@contextmanager
def postgres_server():
    """Yields a function that runs SQL and returns the output lines."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)]
    programs = Path(require(next(filter(None, found), None), "PostgreSQL")).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments, text=None):
            environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
            done = subprocess.run(
                [programs / program, *arguments],
                input=text,
                capture_output=True,
                encoding="utf-8",
                user=user,
                cwd=folder,
                env=environment | {"PGCLIENTENCODING": "UTF8"},
                timeout=120,
            )
            assert done.returncode == 0, done.stderr
            return done.stdout.splitlines()

        data = f"{folder}/data"
        run("initdb", "-D", data, "-U", "riff", "-A", "trust", "-E", "UTF8", "--locale", "C", "--no-sync")
        options = f"-k {folder} -c listen_addresses='' -c fsync=off -c jit=off -c timezone=America/New_York"
        run("pg_ctl", "start", "-w", "-D", data, "-l", f"{folder}/log", "-o", options)
        try:
            yield lambda sql: run(
                "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-h", folder, "-U", "riff", "postgres", text=sql
            )
        finally:
            run("pg_ctl", "stop", "-D", data, "-m", "immediate")
