import pytest

from flows.campaign.advance import Executor, advance
from flows.campaign.control import open_campaign


def _perform(steps):
    for step in steps:
        if not step.output.exists():
            step.work()


@pytest.fixture
def step(runner):
    """Does a campaign's next episode in this process and the session's runner, without Prefect."""

    def next_episode(changes=None, perform=_perform):
        campaign = open_campaign("main", {"runner.address": runner, **(changes or {})})
        return advance(campaign, Executor(lambda _, work: work(), perform))

    return next_episode
