"""What several test files share. Experiments here go through a real runner process."""

import contextlib
import fcntl
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from importlib.metadata import files
from pathlib import Path
from unittest import mock

import psutil
import pytest
from warm import FOLDER as WARM_FOLDER

from flows.orchestration.server import prefect_server
from flows.processes import answers
from flows.stages.experiment import request_for, runner_for
from flows.stages.plan import episode_steps
from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace import root as workspaces
from flows.workspace.presets import PRESETS
from pdl.controller import Controller
from pdl.evaluation.metrics import measure
from pdl.settings.schema import render
from pdl.storage.files import remove
from pdl.systems.loading import make_params
from rt_runner.service.client import connect
from rt_runner.service.directory import live_runners

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
SHARED = ROOT.parent / "shared" / "amber"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="../shared/amber is absent")

GIT_IDENTITY = {
    f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")
}
SHORT = {"course.spacings": [0.375, 0.425, 0.325, 0.4, 0.34, 0.43], "learner.network": "never"}
SHORT_FLAGS = [part for key, value in SHORT.items() for part in ("--set", f"{key}={value}")]


def published(name):
    return str(next(file for file in files("example-robot-data") if file.name == name).locate())


_LINEAR = {"arm": {"filter.alpha": 30.0, "filter.alpha_e": 30.0}}
"""The arm's preset brakes and adapts, which hides the errors that most tests need to see."""


def settings(preset="paper-sim", changes=None):
    return make_params({}, PRESETS[preset] | _LINEAR.get(preset, {}) | (changes or {}))


def make_workspace(folder, params=None):
    """By default, for one episode on a short course."""
    params = params or settings(changes=SHORT | {"episodes": 1})
    workspaces.create(folder, render(params), render_pipeline(params))
    return folder


def made_once(tmp_path_factory, name, make):
    """A folder that is filled by whichever of xdist's workers first needs it."""
    session = tmp_path_factory.getbasetemp()
    folder = (session.parent if "PYTEST_XDIST_WORKER" in os.environ else session) / name
    with folder.with_suffix(".lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.with_suffix(".done").exists():
            remove(folder)
            folder.mkdir()
            with contextlib.chdir(folder):
                make(folder)
            folder.with_suffix(".done").touch()
    return folder


def live_address(spool):
    """The address of a runner that is using this spool, if one is."""
    return next((entry.address for entry in live_runners(spool)), None)


def run_loop(run, params):
    with runner_for(params) as address:
        for number in range(params.episodes + 1):
            for step in episode_steps(params, run, number, address):
                step.work()
    return [run.episode(number).summary() for number in range(params.episodes + 1)]


def trial(address, params, controller=None):
    """The figures of one experiment."""
    controller = controller or Controller.from_params(params)
    with connect(address) as client:
        telemetry = client.begin(uuid.uuid4().hex, request_for(params), controller)
        client.follow(telemetry)
    record = telemetry.record
    return measure(telemetry.columns(), controller, record["task"], record["outcome"])


SHARED_PREFECT, PREFECT_ADDRESS = contextlib.ExitStack(), "PDL_TEST_PREFECT"
"""What ends the server that commands share, and the variable that gives its address."""
_UNREAD_SERVICES = ("TRIGGERS", "EVENT_PERSISTER", "TASK_RUN_RECORDER")
"""No test reads their records on that server."""
OWN_PREFECT = {"PREFECT_API_URL": ""}
"""The `env` of a test about the server that a command starts for itself."""


def start_shared_prefect():
    """For this process, and the workers that it starts later. It does not wait for the server."""
    folder = SHARED_PREFECT.enter_context(tempfile.TemporaryDirectory())
    lean = {f"PREFECT_SERVER_SERVICES_{service}_ENABLED": "false" for service in _UNREAD_SERVICES}
    with contextlib.chdir(folder), mock.patch.dict(os.environ, lean):
        SHARED_PREFECT.enter_context(prefect_server())
        address = os.environ["PREFECT_API_URL"]
    os.environ[PREFECT_ADDRESS] = address


def shared_prefect():
    """The address of its API, once it answers."""
    if PREFECT_ADDRESS not in os.environ:
        start_shared_prefect()
    wait_for(lambda: answers(f"{os.environ[PREFECT_ADDRESS]}/health"))
    return os.environ[PREFECT_ADDRESS]


def warm_path(env=os.environ):
    """The PATH on which `pdl` and `dvc` are the stand-ins of warm.py, if there are any."""
    stand_ins = [f"{env[WARM_FOLDER]}/bin"] if WARM_FOLDER in env else []
    return os.pathsep.join([*stand_ins, env["PATH"]])


def _environment(arguments, env, warm):
    """Commands that would each start a Prefect server share one, unless `env` says otherwise."""
    env, words = {**os.environ, **(env or {})}, [str(argument) for argument in arguments]
    is_flow = {"run", "sweep", "compare", "step", "--courses"} & set(words[1:])
    if words[0] == "pdl" and is_flow and "PREFECT_API_URL" not in env:
        env["PREFECT_API_URL"] = shared_prefect()
    if warm and words[0] in ("pdl", "dvc"):
        env["PATH"] = warm_path(env)
    return env


def command(folder, *arguments, status=0, env=None, warm=True):
    """Run to the end. If `warm`, `pdl` starts as warm.py describes, under DVC too."""
    done = subprocess.run(
        list(map(str, arguments)),
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=600,
        env=_environment(arguments, env, warm),
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr, done.stderr
    return done


def pdl(folder, *arguments, **options):
    return command(folder, "pdl", *arguments, **options)


def pdl_json(folder, *arguments, **options):
    return json.loads(pdl(folder, *arguments, "--json", **options).stdout)


@contextlib.contextmanager
def background(folder, *arguments, warm=False, **options):
    """If `warm`, the process is a stand-in: it can be ended, but not suspended or inspected."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    pipes["env"] = _environment(arguments, options.get("env"), warm)
    process = subprocess.Popen(list(map(str, arguments)), cwd=folder, **pipes)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=40)
        except subprocess.TimeoutExpired:
            process.kill()
            raise


@contextlib.contextmanager
def server(folder, *arguments):
    """A runner or driver, which prints its address first. Yields the process and the address."""
    with background(folder, *arguments, "--bind", "tcp://127.0.0.1:*") as process:
        address = process.stdout.readline().strip()
        assert address, process.stderr.read()
        yield process, address


def driver(folder, *arguments):
    return server(folder, sys.executable, "-m", "rt_runner.example_driver", *arguments)


def wait_for(condition, seconds=180):
    start = time.monotonic()
    while not (found := condition()):
        waited = time.monotonic() - start
        assert waited < seconds, "timed out"
        time.sleep(min(0.01 + waited / 50, 0.1))  # a long wait should leave the processor to others
    return found


def processes_in(folder):
    return [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(folder)]


def figures(summary):
    """A summary without its paths."""
    return [
        {key: value for key, value in episode.items() if key not in ("log", "controller")}
        for episode in summary["episodes"]
    ]


def tracker(folder):
    from mlflow import MlflowClient

    uri = f"sqlite:///{folder}/.pdl/mlflow.db"
    return MlflowClient(uri, uri)


def tracked_runs(folder):
    client = tracker(folder)
    return client.search_runs([client.get_experiment_by_name("pdl").experiment_id])
