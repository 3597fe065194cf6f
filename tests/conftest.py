import contextlib
import fcntl
import os
import sys
from pathlib import Path

import pytest
from helpers import SHARED_PREFECT, SHORT, run_loop, settings
from hypothesis import settings as hypothesis_settings

from flows.processes import spare_the_collector
from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace import root as workspaces
from flows.workspace.runs import Run
from pdl.settings.schema import render
from rt_runner.local import local_runner

spare_the_collector()
hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for name in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL", "PREFECT_HOME", "PDL_DEBUG"):
    os.environ.pop(name, None)

_SLOW_FIXTURES = {"structured", "papers", "arm", "workspace"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def runner(tmp_path_factory):
    with local_runner(tmp_path_factory.mktemp("spool")) as address:
        yield address


def _learned(factory, name, params):
    """A run that is made once, by whichever of xdist's workers first needs it."""
    session = factory.getbasetemp()
    run = Run((session.parent if "PYTEST_XDIST_WORKER" in os.environ else session) / name)
    run.folder.mkdir(exist_ok=True)
    with run.folder.with_suffix(".lock").open("w") as lock, contextlib.chdir(run.folder):
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not run.episode(params.episodes).dataset.exists():
            run_loop(run, params)
    return run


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


@pytest.fixture(scope="session", autouse=True)
def _stop_shared_prefect():
    with SHARED_PREFECT:
        yield


@pytest.fixture
def workspace(tmp_path):
    """A workspace for one episode on a short course."""
    params = settings(changes=SHORT | {"episodes": 1})
    workspaces.create(tmp_path / "lab", render(params), render_pipeline(params))
    return tmp_path / "lab"
