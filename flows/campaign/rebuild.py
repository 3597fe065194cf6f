"""Carry what a campaign has learned over to new barriers or gains.

A controller's margins belong to its own barriers and gains, so they cannot be copied. Logs are
of the robot alone, so they are validated again against the new settings and learned from anew.
"""

import shutil

from flows.campaign.state import Campaign, State
from flows.console import say
from flows.stages.validate import validate
from flows.workspace.differences import differences, same_robot
from flows.workspace.runs import Episode, written
from pdl.controller import Controller
from pdl.exceptions import LogRejected
from pdl.settings.params import Params
from pdl.storage.files import atomic

CARRIED = "carried"
"""The folder, within an episode, of the logs that it learned from anew."""
_LOGS_CARRIED = 3
"""A campaign repeats one task, so older logs would add time and little else."""


def _still_valid(campaign: Campaign, state: State, params: Params) -> list[Episode]:
    """The latest episodes on today's robot, and since it last drifted, oldest first."""
    found: list[Episode] = []
    for entry in reversed(state.history):
        episode = campaign.run.episode(entry["episode"])
        if written(episode.log):
            if not same_robot(differences(episode.load_controller(), params)):
                break
            found.insert(0, episode)
        if entry["decision"] == "drift" or len(found) == _LOGS_CARRIED:
            break
    return found


def carry_over(campaign: Campaign, state: State, episode: Episode, params: Params) -> list[Episode]:
    """Datasets under today's settings. None if the champion had learned nothing still valid."""
    champion = campaign.run.episode(state.champions[-1]).load_controller()
    if champion.document["estimator"]["kind"] == "none":
        return []
    today, carried = Controller.from_params(params), []
    for source in _still_valid(campaign, state, params):
        copy = Episode(episode.folder / CARRIED / source.folder.name, source.number)
        with atomic(copy.log) as scratch:
            shutil.copyfile(source.log, scratch)
        today.save(copy.controller)
        try:
            validate(params, copy)
        except LogRejected as error:
            say(f"  not carried over: {error}")
        else:
            carried.append(copy)
    if not carried:
        say("  no earlier log is of today's robot, so learning starts again")
    return carried
