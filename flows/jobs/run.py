"""Start, resume and wind up the flows that run in the foreground."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flows.console import say
from flows.orchestration.server import prefect_server
from flows.stages.experiment import runner_for
from flows.workspace import root as workspace
from flows.workspace.preflight import check, checked_params
from flows.workspace.runs import Run, new_name
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.storage.files import remove
from pdl.systems.loading import make_params

RUNS = Path("runs")


def _runs() -> list[Run]:
    found = [Run(path.parent) for path in RUNS.glob("*/run.json")]
    return sorted(found, key=lambda run: run.record["created"])


@contextlib.contextmanager
def _supervised(run: Run) -> Iterator[None]:
    """Leave no MLflow run open: neither this one if it fails, nor one killed before it."""
    from flows.tracking.publish import abandon

    for other in _runs():
        if other != run and not (other.record["finished"] or other.record.get("abandoned")):
            abandon(other, "KILLED")
    run.update(abandoned=False)
    try:
        yield
    except BaseException:
        abandon(run, "FAILED")
        raise


def _to_resume(changes: Mapping[str, Any]) -> Run | None:
    if not (runs := [run for run in _runs() if run.record["kind"] == "run"]):
        say("nothing to resume; starting a new run")
        return None
    run = runs[-1]
    if make_params(run.record["params"], changes).model_dump(
        exclude={"runner"}
    ) != run.params.model_dump(exclude={"runner"}):
        raise InputError(
            f"--set: {run.folder} resumes with its own settings. Only runner.* may change."
        )
    run.update(params=check(make_params(run.record["params"], changes)).model_dump())
    for leftover in list(run.folder.rglob(".partial-*")):
        remove(leftover)
    say(
        f"{run.folder} has already finished" if run.record["finished"] else f"resuming {run.folder}"
    )
    return run


def run_learning(changes: Mapping[str, Any], resume: bool) -> dict[str, Any]:
    """`pdl run`."""
    params = checked_params(changes)
    with workspace.exclusive():
        workspace.ensure_repository()
        run = _to_resume(changes) if resume else None
        if run and run.record["finished"]:
            return run.summary()
        with prefect_server() as ready:
            run = run or Run.create(RUNS / new_name(), "run", params)
            say(f"starting Prefect and the runner for {run.folder}")
            with runner_for(run.params) as address, _supervised(run):
                from flows.orchestration.episodes import learning_flow

                ready()
                learning_flow(str(run.folder), address)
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
    """`pdl evaluate`."""
    with workspace.exclusive(), prefect_server() as ready:
        workspace.ensure_repository()
        label = f"controller {controller.checksum[:8]}"
        run = Run.create(RUNS / new_name(), "evaluate", params, label=label)
        controller.save(run.episode(0).controller)
        with runner_for(params, controller) as address, _supervised(run):
            from flows.orchestration.episodes import evaluation_flow

            ready()
            evaluation_flow(str(run.folder), address)
    return run.summary()
