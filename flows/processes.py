"""Helper processes that cannot outlive the command that started them."""

import atexit
import contextlib
import gc
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pdl.exceptions import InputError, PdlError

_START_SECONDS, _GRACE_SECONDS = 180, 8
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def spare_the_collector() -> None:
    """Collect garbage less often, and not at exit.

    Torch, Prefect and MLflow make millions of objects that live for good. Searching them again and
    again takes a fifth of the time of importing them, and a second more when the process ends.
    """
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def claim_port(port: int = 0) -> int:
    """This loopback port if it is free now; for 0, any that is."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"--port: {port}: {error.strerror}. Choose another.") from None
        return probe.getsockname()[1]


def answers(url: str) -> bool:
    """Whether a health check succeeds."""
    import urllib.request

    try:
        with urllib.request.urlopen(url, timeout=3):
            return True
    except (OSError, ValueError):
        return False


def await_health(url: str, process: "subprocess.Popen[bytes]", log_file: Path) -> None:
    """Wait for a server that was just started."""
    deadline = time.monotonic() + _START_SECONDS
    while not answers(url):
        if process.poll() is not None or time.monotonic() > deadline:
            raise PdlError(f"the server for {url} did not start. See {log_file}.")
        time.sleep(0.1)


@contextlib.contextmanager
def tethered(
    command: Sequence[str], log_file: Path | None, environment: Mapping[str, str]
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a command under a supervisor that ends its process group when our end of a pipe closes.

    The pipe closes however this process ends, SIGKILL included. Output goes to `log_file`, or
    else to ours. No Python below the supervisor finds modules in its working folder, where a user's
    own `flows` or `mlflow` may be.
    """
    with (
        log_file.open("ab") if log_file else contextlib.nullcontext() as output,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *command],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env={**os.environ, "PYTHONSAFEPATH": "1", **environment},
            start_new_session=True,
        ) as supervisor,
    ):
        assert supervisor.stdin is not None
        try:
            yield supervisor
        finally:
            supervisor.stdin.close()


def _supervise(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    while child.poll() is None and not select.select([sys.stdin], [], [], 0.05)[0]:
        pass
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, number)
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE_SECONDS)
    return child.returncode


if __name__ == "__main__":
    sys.exit(_supervise(sys.argv[1:]))
