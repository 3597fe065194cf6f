"""Start, resume and wind up the flows that run in the foreground."""

import contextlib
import importlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from flows.console import difference_lines, say
from flows.orchestration.background import BackgroundWorker, background_worker
from flows.orchestration.server import Ready, existing_server, prefect_server
from flows.stages.experiment import runner_for
from flows.stages.plan import directly
from flows.workspace import root as workspace
from flows.workspace.differences import differences
from flows.workspace.preflight import check, checked_params
from flows.workspace.runs import Run, new_name
from pdl.controller import Controller
from pdl.exceptions import InputError, PdlError
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.storage.files import remove
from pdl.systems.loading import make_params

RUNS = Path("runs")


def _runs() -> list[Run]:
    found = [Run(path.parent) for path in RUNS.glob("*/run.json")]
    return sorted(found, key=lambda run: run.record["created"])


@contextlib.contextmanager
def _supervised(run: Run) -> Iterator[BackgroundWorker]:
    """Leave no MLflow run open: neither this one if it fails, nor one killed before it."""
    with background_worker() as worker:
        from flows.tracking.publish import abandon

        records = {other: other.record for other in _runs() if other != run}
        killed = [o for o, r in records.items() if not (r["finished"] or r.get("abandoned"))]
        run.update(abandoned=False)
        worker.later(partial(worker.do, abandon, killed, "KILLED"))
        try:
            yield worker
        except BaseException:
            with contextlib.suppress(PdlError):  # the first error is the one to tell
                worker.later(partial(worker.do, abandon, [run], "FAILED"))
                worker.wait()
            raise


def _warm_up(params: Params, controller: Controller | None) -> None:
    """While the server starts, load and compile what the stages will need."""
    importlib.import_module("flows.stages.validate")
    if controller is None and params.episodes:
        importlib.import_module("flows.stages.train")
    if not params.runner.address:  # it finds the compiled tick in the cache
        build_filter(controller or Controller.from_params(params), params.runner.tick)


def _run_with_prefect(run: Run, ready: Ready, controller: Controller | None = None) -> None:
    with runner_for(run.params, controller) as address:
        from flows.orchestration.loop import run_episodes
        from flows.orchestration.tasks import as_flow, call

        _warm_up(run.params, controller)
        ready()
        with _supervised(run) as worker:
            as_flow(run, partial(run_episodes, run, address, worker, call))


def _to_resume(changes: Mapping[str, Any]) -> Run | None:
    if not (runs := [run for run in _runs() if run.record["kind"] == "run"]):
        say("nothing to resume; starting a new run")
        return None
    run = runs[-1]
    params = make_params(run.record["params"], changes)
    if params.model_dump(exclude={"runner"}) != run.params.model_dump(exclude={"runner"}):
        raise InputError(
            f"--set: {run.folder} resumes with its own settings. Only runner.* may change."
        )
    run.update(params=check(params).model_dump())
    for leftover in list(run.folder.rglob(".partial-*")):
        remove(leftover)
    say(
        f"{run.folder} has already finished" if run.record["finished"] else f"resuming {run.folder}"
    )
    return run


def run_learning(changes: Mapping[str, Any], resume: bool, ready: Ready) -> dict[str, Any]:
    """`pdl run`. The caller holds the workspace's lock, and has started Prefect."""
    params = checked_params(changes)
    workspace.ensure_repository()
    workspace.require_versionable(RUNS)
    run = _to_resume(changes) if resume else None
    if run and run.record["finished"]:
        return run.summary()
    run = run or Run.create(RUNS / new_name(), "run", params)
    say(f"starting Prefect and the runner for {run.folder}")
    _run_with_prefect(run, ready)
    return run.summary()


def check_evaluation(params: Params, changes: Mapping[str, Any], controller: Controller) -> None:
    """Refuse a controller of another system, and a `--set` that it would silently ignore."""
    if (system := controller.document["system"]["system"]) != params.system:
        raise InputError(
            f"the controller is for the system `{system}`. Use it in such a workspace."
        )
    fixed = {"filter", "learner", *params.controller_sections} - {"robot"}
    for key in changes:
        if key.split(".")[0] in fixed:
            raise InputError(
                f"--set: {key}: belongs to the stored controller. Change it in `pdl run`."
            )


def run_evaluation(params: Params, controller: Controller) -> dict[str, Any]:
    """`pdl evaluate`. One experiment is not worth starting Prefect for, so it only joins one."""
    with workspace.exclusive():
        workspace.ensure_repository()
        workspace.require_versionable(RUNS)
        server = existing_server()
        label = f"controller {controller.checksum[:8]}"
        found = differences(controller, params)
        for line in difference_lines(found):
            say(f"note: {line}")
        run = Run.create(RUNS / new_name(), "evaluate", params, label=label, differences=found)
        controller.save(run.episode(0).controller)
        if server:
            with prefect_server() as ready:
                _run_with_prefect(run, ready, controller)
        else:
            with _supervised(run) as worker, runner_for(params, controller) as address:
                from flows.orchestration.loop import run_episodes

                run_episodes(run, address, worker, directly)
    return run.summary()
