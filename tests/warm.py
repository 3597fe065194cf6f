"""A `pdl` command that is forked from a process which has the large libraries loaded already.

Loading them would otherwise take half of the suite's time. The command is still a process of its
own, with the caller's folder, environment and streams, and what it starts is started as always.
The `pdl` on the path stands in for it: it passes signals on, and ends as the command ends.

`pytest --cold` does without all this.
"""

import contextlib
import json
import os
import signal
import socket
import sys
from pathlib import Path

from flows.forks import Fork, Job, start_server

FOLDER = "PDL_TEST_WARM"
"""The environment variable that names the folder of the stand-in."""

_COMMANDS = {
    *("init", "run", "stage", "evaluate", "campaign", "sweep", "compare", "stress"),
    *("import", "score", "export", "lineage", "track"),
}
"""Not the runner or the benchmarks, whose weight and timing are under test."""
_LIBRARIES = (
    *("pdl.library", "pdl.learning.networks", "torch._dynamo", "mujoco", "zmq", "typer"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg", "pyarrow.parquet", "dvc.repo.add"),
    *("mlflow.pyfunc", "mlflow.store.tracking.sqlalchemy_store", "distributed", "httpx"),
    *("scipy.signal", "pandera.pandas", "osqp", "tabulate"),
)
"""Not Prefect, which reads its settings as it loads."""


def _inherited():
    """What a fork has from its server, whatever the caller asks for."""
    read_at_start = {k: v for k, v in os.environ.items() if k.startswith(("PYTHON", "LD_"))}
    network = Path("/proc/self/ns/net")
    return [read_at_start, os.readlink(network) if network.is_symlink() else None]


@contextlib.contextmanager
def serving(folder):
    """Put the stand-in into `folder`, and serve it."""
    (folder / "inherited.json").write_text(json.dumps(_inherited()))
    (folder / "pdl").write_text(f'#!/bin/sh\nexec "{sys.executable}" -P "{__file__}" "$@"\n')
    (folder / "pdl").chmod(0o755)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
        door.bind(str(folder / "door"))
        server = start_server(door)
    os.environ[FOLDER] = str(folder)
    with server:
        yield


def _stand_in(folder, arguments):
    argv = [str(Path(sys.executable).with_name("pdl")), *arguments]
    alike = _inherited() == json.loads((folder / "inherited.json").read_text())
    if not (alike and _COMMANDS.intersection(arguments[:1])):
        os.execv(argv[0], argv)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
        door.connect(str(folder / "door"))
        job = Job("flows.cli", "main", argv, os.getcwd(), dict(os.environ), _LIBRARIES)
        fork = Fork(door, job, [0, 1, 2])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: fork.send_signal(received))
    if (status := fork.wait()) < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    sys.exit(status)


if __name__ == "__main__":
    _stand_in(Path(os.environ[FOLDER]), sys.argv[1:])
