"""Start, serve and steer campaigns."""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flows.campaign.mirror import mirror
from flows.campaign.state import Campaign
from flows.console import say
from flows.orchestration.server import prefect_server
from flows.processes import tethered
from flows.workspace import root as workspace
from flows.workspace.differences import differences
from flows.workspace.preflight import checked_params
from flows.workspace.runs import Run
from pdl.controller import load_controller
from pdl.evaluation.wording import listed
from pdl.exceptions import InputError, PdlError
from pdl.storage.files import write_text
from pdl.systems.base import system_for
from rt_runner.safety.admission import check_robot

_POLL_SETTING = "PREFECT_RUNNER_POLL_FREQUENCY"
_PREFECT_POLL_SECONDS = 10
"""That setting's default."""


def open_campaign(name: str, changes: Mapping[str, Any]) -> Campaign:
    """Create a campaign or continue one. `changes` stay on top of params.yaml from now on."""
    workspace.enter()
    campaign = Campaign(name)
    changes = {**(campaign.run.record["changes"] if campaign.exists else {}), **changes}
    params = checked_params(changes)
    workspace.ensure_repository()
    if not campaign.exists:
        Run.create(campaign.run.folder, "campaign", params, label=name, changes=changes)
    elif changes != campaign.run.record["changes"]:
        campaign.run.update(changes=changes)
    return campaign


def step(campaign: Campaign, count: int) -> None:
    """Do episodes now, with no schedule."""
    with prefect_server() as ready:
        from flows.campaign.episode import campaign_flow

        ready()
        for _ in range(count):
            campaign_flow(str(Path.cwd()), campaign.name, scheduled=False)


def _polling(interval: float | None) -> dict[str, str]:
    """Prefect starts at most one episode each time it looks, so it must look often enough."""
    if interval is None or interval >= _PREFECT_POLL_SECONDS or _POLL_SETTING in os.environ:
        return {}
    return {_POLL_SETTING: str(int(interval))}


def serve(campaign: Campaign, interval: float | None, cron: str | None, port: int) -> None:
    """Serve the campaign's deployment until interrupted."""
    with workspace.exclusive(f"schedule-{campaign.name}"), prefect_server(port) as ready:
        from prefect.client.schemas.schedules import CronSchedule

        try:
            CronSchedule(cron=cron or "0 * * * *")
        except ValueError:
            raise InputError(f'--cron: `{cron}` is not valid. Write it like "0 * * * *".') from None
        address = ready().removesuffix("/api")
        say(f"serving campaign {campaign.name}; Prefect is at {address}. Ctrl-C stops it.")
        # Tethered, so that an episode under way cannot outlive this command.
        request = json.dumps([campaign.name, interval, cron])
        command = [sys.executable, "-P", "-m", "flows.campaign.serving", request]
        with tethered(command, None, _polling(interval)) as process:
            try:
                process.wait()
            except KeyboardInterrupt:
                return
    raise PdlError("the schedule ended unexpectedly. Start it again; the campaign continues.")


def propose(name: str, path: Path) -> None:
    """Make a stored controller the campaign's next candidate, if today's settings describe it."""
    workspace.enter()
    controller, campaign = load_controller(path), Campaign(name)
    params = checked_params(campaign.run.record["changes"] if campaign.exists else {})
    check_robot(controller, system_for(params))
    if changed := differences(controller, params):
        raise InputError(
            f"{path}: was built from other settings than campaign `{name}` has "
            f"({listed(changed)}). Change params.yaml to match, or learn the controller again."
        )
    controller.save(open_campaign(name, {}).proposal)


def roll_back(campaign: Campaign) -> int:
    """Return to the previous champion, and pause so that learning does not undo it at once."""
    with workspace.exclusive(wait=True):
        state = campaign.load()
        earlier = [n for n in state.champions[:-1] if state.history[n]["outcome"] == "completed"]
        if not earlier:
            raise InputError(f"campaign `{campaign.name}`: has no earlier champion to return to.")
        write_text(campaign.pause_mark, "")
        dropped = state.champions[-1]
        state.history[dropped]["decision"] = "rolled back"
        state.champions, state.standing, state.tracked = earlier, None, min(state.tracked, dropped)
        campaign.save(state)
        mirror(campaign)
    return earlier[-1]
