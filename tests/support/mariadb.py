"""A throwaway MariaDB server that listens on a socket in its own folder, and nowhere else."""

import getpass
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.postgres import require


@contextmanager
def mariadb_server():
    """Yields a function that runs SQL and returns the output lines."""
    server = require(shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin"), "MariaDB")
    with tempfile.TemporaryDirectory() as folder:
        socket, log = Path(folder, "socket"), Path(folder, "log")
        options = ["--no-defaults", f"--datadir={folder}", f"--socket={socket}", f"--user={getpass.getuser()}"]
        options += ["--skip-networking", "--skip-grant-tables", "--skip-innodb", "--default-storage-engine=MyISAM"]
        options += ["--default-time-zone=-05:00", f"--log-error={log}"]

        def run(sql):
            client = ["mariadb", "--no-defaults", f"--socket={socket}", "--default-character-set=utf8mb4", "-BNr"]
            text = f"CREATE DATABASE IF NOT EXISTS riff CHARACTER SET utf8mb4; USE riff; {sql}"
            done = subprocess.run(client, input=text, capture_output=True, encoding="utf-8", timeout=120)
            assert done.returncode == 0, done.stderr[-2000:]
            return done.stdout.splitlines()

        with subprocess.Popen([server, *options], stderr=subprocess.DEVNULL) as process:
            try:
                deadline = time.monotonic() + 120
                while not socket.exists():
                    assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                    time.sleep(0.05)
                yield run
            finally:
                process.kill()
