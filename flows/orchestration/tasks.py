"""Stages as Prefect tasks."""

from collections.abc import Callable, Iterable
from typing import Any

from prefect import task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE

from flows.console import say
from flows.stages.plan import Step
from flows.workspace.runs import Run
from pdl.exceptions import PdlError


def _worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    """A named error would only come back; anything else may be a passing fault."""
    return not isinstance(state.data, PdlError)


def call(name: str, work: Callable[[], Any], retries: int = 2) -> Any:
    """Run a function as a task of the current flow."""

    def body() -> Any:
        return work()

    options: dict[str, Any] = {
        "cache_policy": NO_CACHE,
        "persist_result": False,
        "task_run_name": name,
    }
    return task(
        name=name.split()[0], retries=retries, retry_condition_fn=_worth_retrying, **options
    )(body)()


def perform(steps: Iterable[Step]) -> None:
    """Run the steps that are not yet done. An experiment is never retried."""
    for step in steps:
        if not step.output.exists():
            say(f"episode {step.episode.number}: {step.name}")
            call(
                f"{step.name} {step.episode.number}",
                step.work,
                0 if step.name == "experiment" else 2,
            )


def link_report(run: Run) -> None:
    """Link the run's report from Prefect's run page."""
    link = run.record.get("report_link") or run.report.resolve().as_uri()
    create_link_artifact(link, "Report", key="report", description=f"Also at `{run.report}`.")
