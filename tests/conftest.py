import contextlib
import gc
import inspect
import os
import sys
import tarfile
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import warm
from helpers import (
    DATA,
    PREFECT_ADDRESS,
    SHARED_PREFECT,
    made_once,
    make_workspace,
    run_loop,
    settings,
    start_shared_prefect,
)
from hypothesis import settings as hypothesis_settings

from flows.processes import spare_the_collector
from flows.workspace.runs import Run
from rt_runner.service.local import local_runner

spare_the_collector()
hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for name in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL", "PREFECT_HOME", "PDL_DEBUG"):
    os.environ.pop(name, None)
os.environ["MUJOCO_GL"] = "disable"  # nothing is rendered, and loading GLFW takes time
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or hundreds of processes each compile our source

_SLOW_FIXTURES = {"structured", "papers", "arm", "workspace"}


def pytest_addoption(parser):
    parser.addoption("--cold", action="store_true", help="start every pdl command from nothing")


def pytest_configure(config):
    config.add_cleanup(SHARED_PREFECT.close)
    if hasattr(config, "workerinput"):  # xdist's workers share the servers of their parent
        return
    for name in (warm.FOLDER, PREFECT_ADDRESS):
        os.environ.pop(name, None)
    if config.getoption("numprocesses", None) and "not slow" not in config.getoption("markexpr"):
        start_shared_prefect()
    if not config.getoption("--cold"):
        config.add_cleanup((stack := contextlib.ExitStack()).close)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pdl-warm-"))
        stack.enter_context(warm.serving(Path(folder)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        names = set(item.fixturenames)
        takes_request = "request" in inspect.signature(item.function).parameters
        if takes_request and hasattr(item, "callspec"):  # it may ask for one by a parameter
            names |= {value for value in item.callspec.params.values() if isinstance(value, str)}
        if _SLOW_FIXTURES & names:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests live for good


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _warm_unless_in_real_time(request, monkeypatch):
    if request.node.get_closest_marker("wall_clock"):  # a fork pays for each page that it touches
        monkeypatch.delenv(warm.FOLDER, raising=False)
    elif folder := os.environ.get(warm.FOLDER):
        monkeypatch.setattr(
            "rt_runner.service.local.sys", SimpleNamespace(executable=f"{folder}/python")
        )


@pytest.fixture(scope="session")
def runner(tmp_path_factory):
    with local_runner(tmp_path_factory.mktemp("spool")) as address:
        yield address


def _learned(factory, name, params):
    return Run(made_once(factory, name, lambda folder: run_loop(Run(folder), params)))


@pytest.fixture(scope="session")
def structured(tmp_path_factory):
    """The default scenario after one episode, with a network."""
    changes = {"episodes": 1, "learner.network": "always"}
    return _learned(tmp_path_factory, "structured", settings(changes=changes))


@pytest.fixture(scope="session")
def papers(tmp_path_factory):
    """The default scenario after three episodes of the paper's learner."""
    return _learned(tmp_path_factory, "papers", settings(changes={"learner.kind": "pdl"}))


@pytest.fixture(scope="session")
def arm(tmp_path_factory):
    changes = {"episodes": 1, "learner.network": "always"}
    return _learned(tmp_path_factory, "arm", settings("arm", changes))


@pytest.fixture
def workspace(tmp_path):
    """A workspace for one episode on a short course."""
    return make_workspace(tmp_path / "lab")


@pytest.fixture
def released(tmp_path):
    """Two workspaces, `arm` and `biped`, as release 0.1.0 left them in another folder."""
    with tarfile.open(DATA / "released" / "0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"
