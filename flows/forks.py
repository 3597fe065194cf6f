"""Start Python processes from one that has already loaded their libraries.

Loading SciPy, pandas, Matplotlib and torch takes longer than a short trial does. A fork server
loads them once and never computes, so each job still begins in a clean process of its own.
Multiprocessing's cannot be used inside a Dask worker, and its children outlive a killed parent.
"""

import atexit
import contextlib
import gc
import importlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import NamedTuple

_STREAMS = 3
"""Standard input, output and error."""


class Job(NamedTuple):
    """A function, to be called as the main program of a new process."""

    module: str
    function: str
    argv: list[str]
    folder: str
    environment: dict[str, str]
    preload: Sequence[str] = ()
    """Modules that the server loads first, and keeps for later jobs."""


def start_server(requests: socket.socket) -> "subprocess.Popen[bytes]":
    """Serve a Unix datagram socket until the server's input closes, as it does if we die."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(requests.fileno())],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[requests.fileno()],
        cwd="/",
        start_new_session=True,
    )


class Fork:
    """A running job. It is killed, with its process group, when this is closed or we die.

    A byte that is sent on `connection` reaches the job as the signal of that number.
    """

    def __init__(self, requests: socket.socket, job: Job, streams: Sequence[int]) -> None:
        self.connection, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(requests, [b"."], [theirs.fileno(), *streams])
        self.connection.sendall(json.dumps(job).encode() + b"\n")

    def wait(self) -> int:
        """The exit status, which is minus the signal's number if one ended the job."""
        with contextlib.suppress(ConnectionError), self.connection.makefile("rb") as replies:
            if reply := replies.readline():
                return int(reply)
        return -signal.SIGKILL  # its supervisor or the server was killed

    def close(self) -> None:
        self.connection.close()


class ForkServer:
    """A fork server for this process's threads. It starts when needed, and again if it dies."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._server: subprocess.Popen[bytes] | None = None

    def run(self, job: Job, output: int) -> int:
        """Run a job to its end, with no input, and return its exit status."""
        with self._lock, open(os.devnull, "rb") as nothing:
            if self._server is None or self._server.poll() is not None:
                self._door, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
                with theirs:
                    self._server = start_server(theirs)
            fork = Fork(self._door, job, [nothing.fileno(), output, output])
        with contextlib.closing(fork):
            return fork.wait()


def _supervise(child: int, connection: socket.socket) -> None:
    """Pass signals to a job and its status back. Leave nothing of its group behind."""

    def kill_group() -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)

    def listen() -> None:
        with contextlib.suppress(OSError):
            while number := connection.recv(1):
                os.kill(child, number[0])
        kill_group()

    with contextlib.suppress(OSError):  # the child does this too: either may be first
        os.setpgid(child, child)
    threading.Thread(target=listen, daemon=True).start()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    kill_group()
    connection.sendall(f"{status}\n".encode())


def _fork_under_supervisor(connection: socket.socket, streams: Sequence[int]) -> None:
    """Returns only in the new process. This one stays as its supervisor."""
    if child := os.fork():
        try:
            for stream in streams:
                os.close(stream)
            _supervise(child, connection)
        finally:
            os._exit(0)
    os.setpgid(0, 0)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)


def _read_job(connection: socket.socket) -> Job | None:
    """Unbuffered, as signals may follow it. None if the sender has died."""
    with contextlib.suppress(OSError, ValueError), connection.makefile("rb", buffering=0) as stream:
        return Job(*json.loads(stream.readline()))
    return None


def _preload(modules: Sequence[str]) -> None:
    for module in modules:
        with contextlib.suppress(Exception):  # the job will meet the error, and can report it
            importlib.import_module(module)
    gc.freeze()  # or each job's collector would touch, and so copy, all of the memory


def _serve(requests: socket.socket) -> Job | None:
    """Returns a job in the process that is to do it, and None when the server is to end."""
    while sys.stdin not in select.select([requests, sys.stdin], [], [])[0]:
        _, (first, *streams), _, _ = socket.recv_fds(requests, 1, 1 + _STREAMS)
        with socket.socket(fileno=first) as connection:
            if job := _read_job(connection):
                _preload(job.preload)
                if not os.fork():
                    requests.close()
                    _fork_under_supervisor(connection, streams)
                    return job
        for stream in streams:
            os.close(stream)
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:  # supervisors that have finished
                pass
    return None


def _do(job: Job) -> int:
    """The job's exit status, by Python's own rules."""
    os.chdir(job.folder)
    os.environ.clear()
    os.environ.update(job.environment)
    sys.argv = job.argv
    gc.enable()
    try:
        getattr(importlib.import_module(job.module), job.function)()
    except SystemExit as ending:
        if isinstance(ending.code, int | None):
            return ending.code or 0
        print(ending.code, file=sys.stderr)
        return 1
    return 0


def _main(requests: socket.socket) -> None:
    status = 1

    @atexit.register  # first, so that it runs after every library's handler
    def leave() -> None:
        """Unloading the libraries would cost each job over half a second."""
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.flush()
            sys.stdout.flush()
        os._exit(status)

    gc.disable()  # what the server loads lives for good
    job = _serve(requests)
    status = _do(job) if job else 0


if __name__ == "__main__":
    _main(socket.socket(fileno=int(sys.argv[1])))
