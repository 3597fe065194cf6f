"""The Prefect flow that does one more episode of a campaign."""

import os
from functools import partial

from prefect import flow

from flows.campaign.advance import advance
from flows.campaign.backlog import drop_late_runs
from flows.campaign.mirror import publish
from flows.campaign.state import Campaign
from flows.console import say
from flows.orchestration.tasks import call, link_report
from flows.workspace import root as workspace
from pdl.exceptions import PdlError


@flow(name="pdl-campaign", flow_run_name="{name}", persist_result=False)
def campaign_flow(root: str, name: str, scheduled: bool = True) -> None:
    """One episode, unless the campaign is paused. It queues behind any other job."""
    os.chdir(root)
    campaign = Campaign(name)
    try:
        with workspace.exclusive(wait=scheduled):
            if campaign.pause_mark.exists():
                say(f"campaign {name} is paused; `pdl campaign resume {name}` continues it")
            else:
                advance(campaign, call)
                call("report", partial(publish, campaign))
                link_report(campaign.run)
    except PdlError as error:
        if scheduled:
            say(f"error: {error}")
        raise
    finally:
        if scheduled:
            drop_late_runs(name)
