"""Commands that are forked from a process which has the large libraries loaded already.

Loading them would otherwise take half of the suite's time. Each command is still a process of its
own, with the caller's folder, environment and streams. Two scripts stand in for such processes:
`pdl`, and the `python` with which a command starts its clerk and its local runner. A stand-in
passes signals on, and ends as its process ends. Whatever else it is asked for, it starts as always.

`pytest --cold` does without all this.
"""

import contextlib
import importlib.util
import json
import os
import runpy
import signal
import socket
import sys
from pathlib import Path

from flows.forks import Fork, Job, start_server

FOLDER = "PDL_TEST_WARM"
"""The environment variable that names the folder of the stand-ins."""

_COMMANDS = {
    *("init", "run", "stage", "evaluate", "campaign", "sweep", "compare", "stress"),
    *("import", "score", "export", "lineage", "track"),
}
"""Not `runner` or `bench`, whose weight and timing are under test."""
_HELPERS = [["-P", "-m", module] for module in ("flows.orchestration.clerk", "rt_runner")]
_LIBRARIES = (
    *("pdl.library", "pdl.learning.networks", "torch._dynamo", "mujoco", "osqp", "zmq", "typer"),
    *("scipy.signal", "pandera.pandas", "pyarrow.parquet", "matplotlib.backends.backend_agg"),
    *("matplotlib.figure", "mlflow.pyfunc", "mlflow.store.tracking.sqlalchemy_store", "tabulate"),
    *("dvc.repo.add", "distributed", "httpx"),
)
"""Not Prefect, which reads its settings as it loads."""


def _inherited():
    """What a fork has from its server, whatever the caller asks for."""
    read_at_start = {k: v for k, v in os.environ.items() if k.startswith(("PYTHON", "LD_"))}
    read_at_start.pop("PYTHONPATH", None)
    network = Path("/proc/self/ns/net")
    return [read_at_start, os.readlink(network) if network.is_symlink() else None]


@contextlib.contextmanager
def serving(folder):
    """Put the stand-ins into `folder`, and serve them. Only its `bin` belongs on the path."""
    (folder / "inherited.json").write_text(json.dumps(_inherited()))
    (folder / "bin").mkdir()
    for script in (folder / "bin" / "pdl", folder / "python"):
        line = f'exec "{sys.executable}" -P "{__file__}" "{folder}" {script.name} "$@"'
        script.write_text(f"#!/bin/sh\n{line}\n")
        script.chmod(0o755)
    (folder / "warm.py").symlink_to(__file__)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
        door.bind(str(folder / "door"))
        server = start_server(door, {"PYTHONPATH": str(folder)})
    os.environ[FOLDER] = str(folder)
    with server:
        yield


def _follow_pythonpath():
    """As Python does when it starts."""
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    if importlib.util.find_spec("sitecustomize"):
        runpy.run_module("sitecustomize")


def run_pdl():
    _follow_pythonpath()
    sys.executable = str(Path(__file__).with_name("python"))
    importlib.import_module("flows.cli").main()


def run_python():
    _follow_pythonpath()
    sys.argv = sys.argv[3:]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


def _stand_in(folder, name, *arguments):
    argv = [str(Path(sys.executable).with_name(name)), *arguments]
    known = _COMMANDS.intersection(argv[1:2]) if name == "pdl" else argv[1:4] in _HELPERS
    if not known or _inherited() != json.loads(Path(folder, "inherited.json").read_text()):
        os.execv(argv[0], argv)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
        door.connect(f"{folder}/door")
        job = Job("warm", f"run_{name}", argv, os.getcwd(), dict(os.environ), _LIBRARIES)
        fork = Fork(door, job, [0, 1, 2])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: fork.send_signal(received))
    if (status := fork.wait()) < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    sys.exit(status)


if __name__ == "__main__":
    _stand_in(*sys.argv[1:])
