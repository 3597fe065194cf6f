import pytest

from flows.campaign.advance import advance
from flows.campaign.control import open_campaign
from flows.stages.plan import directly


@pytest.fixture
def step(runner):
    """Does a campaign's next episode in this process and the session's runner, without Prefect."""

    def next_episode(changes=None, call=directly):
        campaign = open_campaign("main", {"runner.address": runner, **(changes or {})})
        return advance(campaign, call)

    return next_episode
