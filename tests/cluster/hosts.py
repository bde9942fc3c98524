"""Hosts for a cluster on one machine: namespaces with a network of their own, or plain processes on loopback."""

import ctypes
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

_NEW_NETWORK = 0x40000000  # CLONE_NEWNET


@dataclass(frozen=True)
class Host:
    address: str
    prefix: tuple[str, ...] = ()  # of every command that runs there

    def run(self, command, **options):
        return subprocess.run([*self.prefix, *map(str, command)], capture_output=True, text=True, **options)

    @contextmanager
    def serving(self, command, log, ready, **environment):
        """Until the log says `ready`, or that port answers. Gives a function that kills it and its children."""
        with log.open("w") as output:
            words, variables = [*self.prefix, *map(str, command)], os.environ | environment
            process = psutil.Popen(words, cwd=log.parent, env=variables, stdout=output, stderr=output)

        def kill():
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        each.send_signal(signal.SIGKILL)
            process.wait()

        def wait():
            while not (self._answers(ready) if isinstance(ready, int) else ready in log.read_text()):
                assert process.poll() is None, log.read_text()[-3000:]
                time.sleep(0.3)

        try:
            wait()
            yield kill
        finally:
            kill()

    def _answers(self, port):
        with socket.socket() as probe:
            return probe.connect_ex((self.address, port)) == 0


@contextmanager
def separate_hosts(count, hidden):
    """This process's host and `count` others, to which the folders in `hidden` are empty, but for this Python.

    Where it may, this process moves for good into a network that holds these hosts and has no way out.
    """
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))) or ctypes.CDLL(None).unshare(_NEW_NETWORK):
        yield [Host("127.0.0.1")] * (count + 1)
        return
    here = Host("10.77.0.1")
    _script(
        here, "ip link set lo up; ip link add hub type bridge; ip addr add 10.77.0.1/24 dev hub; ip link set hub up"
    )
    holders = []
    try:
        hosts = [here]
        for number in range(2, count + 2):
            # The namespaces last while this process keeps the pipe open.
            command = ["unshare", "--net", "--mount", "cat"]
            holders.append(
                holder := subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            )
            holder.stdin.write(b".")
            assert holder.stdout.read(1)
            hosts.append(host := Host(f"10.77.0.{number}", ("nsenter", f"--target={holder.pid}", "--net", "--mount")))
            link = f"to{number}"
            _script(
                here,
                f"ip link add {link} type veth peer name eth0 netns {holder.pid}; ip link set {link} master hub up",
            )
            _script(host, f"ip link set lo up; ip addr add {host.address}/24 dev eth0; ip link set eth0 up")
            _hide(host, hidden)
        yield hosts
    finally:
        for holder in holders:
            holder.communicate()


def _hide(host, folders):
    python = shlex.quote(sys.prefix)
    covers = "; ".join(f"mount -t tmpfs none {shlex.quote(str(folder))}" for folder in folders)
    _script(host, f"mount --bind {python} /mnt; {covers}; mkdir -p {python}; mount --bind /mnt {python}")


def _script(host, text):
    done = host.run(["sh", "-ec", text])
    assert done.returncode == 0, done.stderr
