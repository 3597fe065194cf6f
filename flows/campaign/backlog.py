"""Scheduled runs that fell due while another was running, or nothing was serving, are dropped."""

import contextlib
import hashlib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed


def deployment_name(campaign: str) -> str:
    """Two workspaces can share a server and a campaign's name."""
    return f"{campaign}-{hashlib.sha256(bytes(Path.cwd())).hexdigest()[:6]}"


def drop_late_runs(campaign: str, crashed: bool = False) -> None:
    """Delete overdue runs; with `crashed`, also close those that a dead process left running."""
    kinds = [StateType.SCHEDULED, *([StateType.RUNNING, StateType.PENDING] if crashed else [])]
    now: Any = datetime.now(UTC)
    ours = filters.DeploymentFilter(
        name=filters.DeploymentFilterName(any_=[deployment_name(campaign)])
    )
    due = filters.FlowRunFilter(
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=kinds)),
        expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=now),
    )
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(deployment_filter=ours, flow_run_filter=due):
            with contextlib.suppress(ObjectNotFound):
                if run.state_type != StateType.SCHEDULED:
                    client.set_flow_run_state(run.id, Crashed(message="interrupted"), force=True)
                elif run.auto_scheduled:
                    client.delete_flow_run(run.id)
