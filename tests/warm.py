"""Commands that are forked from a process which has the large libraries loaded already.

Loading them would otherwise take half of the suite's time. Each command is still a process of its
own, with the caller's folder, environment and streams. Three scripts stand in for such processes:
`pdl`, `dvc`, and the `python` with which they start their helpers. A stand-in passes signals on,
and ends as its process ends. Whatever else it is asked for, it starts as always.

`pytest --cold` does without all this.
"""

import contextlib
import importlib.util
import json
import os
import runpy
import shlex
import signal
import socket
import sys
from pathlib import Path

from flows.forks import Fork, Job, start_server

FOLDER = "PDL_TEST_WARM"
"""The environment variable that names the folder of the stand-ins."""

_SERVERS = {
    "pipeline": (
        "pdl init|run|stage|evaluate|campaign|schedule|sweep|compare|stress|course",
        "pdl import|score|export|lineage|track",
        "pdl runner fetch",
        "pdl bench tick",
        "dvc",
        "python -P -m flows.orchestration.background|flows.campaign.serving|uvicorn",
    ),
    "runner": ("python -P -m rt_runner", "pdl runner arm|stop|status"),
}
"""How the commands begin that each server takes. A small server is quicker to fork.

Not `pdl runner` itself or `pdl bench realtime`, whose weight and timing are under test.
"""
_LIBRARIES = {
    "pipeline": ["warm_pipeline"],
    "runner": [
        *(
            "flows.cli",
            "flows.workspace.runners",
            "rt_runner.service.server",
            "pdl.kinds.torque.filtering.reference",
        ),
        *("pdl.arm.system", "rt_runner.plants.biped_mujoco", "rt_runner.plants.fixed_mujoco"),
    ],
}


def _inherited():
    """What a fork has from its server, whatever the caller asks for."""
    read_at_start = {k: v for k, v in os.environ.items() if k.startswith(("PYTHON", "LD_"))}
    for name in ("PYTHONPATH", "PYTHONSAFEPATH"):
        read_at_start.pop(name, None)
    network = Path("/proc/self/ns/net")
    return [read_at_start, os.readlink(network) if network.is_symlink() else None]


@contextlib.contextmanager
def serving(folder):
    """Put the stand-ins into `folder`, and serve them. Only its `bin` belongs on the path."""
    from unittest import mock  # here, since every stand-in imports this module

    (folder / "inherited.json").write_text(json.dumps(_inherited()))
    (folder / "bin").mkdir()
    tests = Path(__file__).parent
    folders = [str(tests), str(tests.parent)]
    code = f"import sys; sys.path += {folders}; import warm; warm.stand_in()"
    for script in (folder / "bin" / "pdl", folder / "bin" / "dvc", folder / "python"):
        line = shlex.join([sys.executable, "-P", "-S", "-c", code, str(folder), script.name])
        script.write_text(f'#!/bin/sh\nexec {line} "$@"\n')
        script.chmod(0o755)
    for module in tests.glob("warm*.py"):
        (folder / module.name).symlink_to(module)
    os.environ[FOLDER] = str(folder)
    environment = {"PYTHONPATH": str(folder), "PREFECT_HOME": str(folder / "prefect")}
    with contextlib.ExitStack() as servers:
        for name in _SERVERS:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
                door.bind(str(folder / name))
                with mock.patch.dict(os.environ, environment):
                    servers.enter_context(start_server(door))
        yield


def _begin():
    """Follow PYTHONPATH, as Python does when it starts, and have helpers forked too."""
    sys.executable = str(Path(__file__).with_name("python"))
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    if importlib.util.find_spec("sitecustomize"):
        runpy.run_module("sitecustomize")


def run_pdl():
    _begin()
    importlib.import_module("flows.cli").main()


def run_dvc():
    _begin()
    sys.exit(importlib.import_module("dvc.cli").main())


def run_python():
    _begin()
    sys.argv = sys.argv[3:]
    if sys.argv[0] in ("flows.campaign.serving", "uvicorn"):
        importlib.import_module("flows.orchestration.server").reread_settings()
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


def _server_for(words):
    for server, beginnings in _SERVERS.items():
        for beginning in map(str.split, beginnings):
            pairs = zip(words, beginning, strict=False)
            if len(words) >= len(beginning) and all(w in known.split("|") for w, known in pairs):
                return server
    return None


def stand_in():
    folder, name, *arguments = sys.argv[1:]
    argv = [str(Path(sys.executable).with_name(name)), *arguments]
    server = _server_for([name, *arguments])
    if not server or _inherited() != json.loads(Path(folder, "inherited.json").read_text()):
        os.execv(argv[0], argv)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as door:
        door.connect(f"{folder}/{server}")
        job = Job("warm", f"run_{name}", argv, os.getcwd(), dict(os.environ), _LIBRARIES[server])
        fork = Fork(door, job, [0, 1, 2])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: fork.connection.sendall(bytes([received])))
    if (status := fork.wait()) < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    sys.exit(status)
