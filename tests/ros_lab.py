"""ROS processes in a network namespace that has only loopback, so that no robot can hear them."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

PEER = str(Path(__file__).with_name("ros_peer.py"))
# The middleware's shared memory would cross a network namespace, so /dev/shm is private too.
_ISOLATE = """
import fcntl, socket, struct, subprocess, sys
SIOCSIFFLAGS, UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP))
subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/dev/shm"], check=True)
print(*(name for _, name in socket.if_nameindex()), flush=True)
sys.stdin.read()
"""
_UNSHARE = ["unshare", "--map-root-user", "--net", "--mount", sys.executable, "-c", _ISOLATE]
_PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


@functools.cache
def obstacle():
    """Why ROS cannot be run here, if it cannot."""
    if find_spec("rclpy") is None:
        return "rclpy is not installed"
    try:
        done = subprocess.run(_UNSHARE, input="", capture_output=True, text=True)
    except OSError as error:
        return f"no network namespace can be made: {error}"
    if done.stdout.split() != ["lo"]:
        return f"no namespace with only loopback can be made: {done.stdout}{done.stderr}"
    return None


class Seen(NamedTuple):
    """What came over the topics between two looks. The commands are in the URDF's order."""

    q: np.ndarray
    dq: np.ndarray
    commands: np.ndarray
    flags: list[int]


class Lab(contextlib.AbstractContextManager):
    """Whatever runs in the namespace when the block ends is killed, hold processes too."""

    def __init__(self, folder):
        assert obstacle() is None, obstacle()
        self.folder, self._started = folder, []
        self._holder = subprocess.Popen(_UNSHARE, **_PIPES)
        assert self._holder.stdout.readline().split() == ["lo"]
        self._namespace = os.readlink(f"/proc/{self._holder.pid}/ns/net")
        assert self._namespace != os.readlink("/proc/self/ns/net")

    def __exit__(self, *_):
        while inside := self.processes():
            for process in inside:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        for process in (*self._started, self._holder):
            process.communicate()

    def processes(self, word=""):
        """The live ones in the namespace that have this among their arguments."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                inside = os.readlink(f"/proc/{process.pid}/ns/net") == self._namespace
                if inside and word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def start(self, *arguments):
        """Its errors come on its standard output."""
        enter = ["nsenter", f"--target={self._holder.pid}", "--user", "--net", "--mount"]
        enter += ["--preserve-credentials", f"--wd={self.folder}"]
        # LOCALHOST would force shared memory on every node. The only subnet here is loopback.
        local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_HOME": f"{self.folder}/ros"}
        command, env = [*enter, *map(str, arguments)], os.environ | local
        self._started.append(subprocess.Popen(command, env=env, stderr=subprocess.STDOUT, **_PIPES))
        return self._started[-1]

    def robot(self):
        """The example robot. On a busy machine it, and not what controls it, falls behind."""
        return self.start("nice", sys.executable, "-m", "rt_runner.ros.example_robot")

    def peer(self, role, *arguments):
        udp = ["env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]  # as pdl's nodes: tests kill peers too
        return self.start(*udp, sys.executable, PEER, role, *map(json.dumps, arguments))


def read_until(process, text):
    """A process's output, up to the first line that holds `text`."""
    lines = []
    while text not in "".join(lines[-1:]):
        lines.append(process.stdout.readline())
        assert lines[-1], "".join(lines)
    return "".join(lines)


def look(observer):
    """Ask a `ros_peer.py observe` what it has seen since the last look."""
    print(file=observer.stdin, flush=True)
    q, dq, commands, flags = json.loads(observer.stdout.readline())
    return Seen(*(np.reshape(rows, (-1, 4)) for rows in (q, dq, commands)), flags)


@contextlib.contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)
