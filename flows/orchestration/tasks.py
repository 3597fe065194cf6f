"""Stages as Prefect tasks, and a run as a flow."""

import logging
from collections.abc import Callable
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from flows.stages.plan import RETRIES
from flows.workspace.runs import Run
from pdl.exceptions import PdlError

# What the terminal shows during a flow also reaches the Logs tab of its run.
_to_prefect = APILogHandler()
_to_prefect.addFilter(lambda _record: FlowRunContext.get() is not None)
logging.getLogger("pdl.progress").addHandler(_to_prefect)


def _worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    """A named error would only come back; anything else may be a passing fault."""
    return not isinstance(state.data, PdlError)


def call(name: str, work: Callable[[], Any], retries: int = RETRIES) -> Any:
    """Run a function as a task of the current flow."""

    def body() -> Any:
        return work()

    as_task = task(
        name=name.split()[0],
        task_run_name=name,
        retries=retries,
        retry_condition_fn=_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    return as_task(body)()


def link_report(run: Run) -> None:
    """Link the run's report from Prefect's run page."""
    link = run.record.get("report_link") or run.report.resolve().as_uri()
    create_link_artifact(link, "Report", key="report", description=f"Also at `{run.report}`.")


def as_flow(run: Run, work: Callable[[], None]) -> None:
    """Do a run's work as the flow `pdl-run` or `pdl-evaluate`."""

    @flow(name=f"pdl-{run.record['kind']}", flow_run_name="{folder}")
    def body(folder: str) -> None:
        work()
        link_report(run)

    body(str(run.folder))
