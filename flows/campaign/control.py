"""Start, serve and roll back campaigns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flows import workspace
from flows.campaign.mirror import mirror
from flows.campaign.state import Campaign
from flows.console import say
from flows.layout import Run
from flows.orchestrator import prefect_server
from flows.preflight import checked_params
from pdl.exceptions import InputError
from pdl.files import write_text


def open_campaign(name: str, changes: Mapping[str, Any]) -> Campaign:
    """Create a campaign or continue one. `changes` stay on top of params.yaml for later episodes."""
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


def serve(campaign: Campaign, interval: float | None, cron: str | None, port: int) -> None:
    """Serve the campaign's deployment until interrupted. A cron expression is in UTC."""
    with workspace.exclusive(f"schedule-{campaign.name}"), prefect_server(port) as ready:
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.types.entrypoint import EntrypointType

        from flows.campaign.backlog import deployment_name, drop_late_runs
        from flows.campaign.episode import campaign_flow

        try:
            if cron is not None:
                CronSchedule(cron=cron)
        except ValueError:
            raise InputError(
                f'--cron: `{cron}` is not valid. Write five fields, like "0 * * * *".'
            ) from None
        address = ready()
        drop_late_runs(campaign.name, crashed=True)
        say(
            f"serving campaign {campaign.name}; Prefect is at {address.removesuffix('/api')}. Ctrl-C stops."
        )
        campaign_flow.serve(
            name=deployment_name(campaign.name),
            interval=interval,
            cron=cron,
            parameters={"root": str(Path.cwd()), "name": campaign.name},
            limit=1,
            pause_on_shutdown=False,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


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
