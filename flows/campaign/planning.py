"""What a campaign's next episode does, given the settings as they are now."""

import json

from flows.campaign.policy import next_role
from flows.campaign.rebuild import CARRIED
from flows.campaign.state import Campaign, Role, State
from flows.console import say
from flows.workspace.differences import differences
from flows.workspace.preflight import checked_params
from flows.workspace.runs import FORMAT_VERSION, Episode, Run, new_name, written
from pdl.data.tables import read_header
from pdl.evaluation.wording import listed
from pdl.settings.params import Params
from pdl.storage.files import read_json, write_json
from pdl.systems.base import system_for
from pdl.systems.loading import make_params


def _outdated(episode: Episode, params: Params) -> list[str]:
    return differences(episode.load_controller(), params)


def _same_task(episode: Episode, params: Params) -> bool:
    today = json.loads(json.dumps(system_for(params).task(params)))
    return all(today.get(key) == value for key, value in read_header(episode.log)["task"].items())


def _forget_what_changed(run: Run, state: State, params: Params) -> None:
    """Drop a standing from another task, and residuals of other barriers or gains."""
    state.unlearned = [n for n in state.unlearned if not _outdated(run.episode(n), params)]
    if state.memory is not None and _outdated(run.episode(state.memory), params):
        state.memory = None
    latest = run.episode(len(state.history) - 1)  # any standing was measured in it
    if state.standing and not (written(latest.log) and _same_task(latest, params)):
        state.standing = None


def _can_continue(episode: Episode, begun_as: Role, due: Role, params: Params) -> bool:
    """Whether what an interrupted episode has made so far suits today's settings."""
    if not episode.controller.exists():  # nothing tells which settings a rebuild's fit was for
        return begun_as == due != "rebuild"
    return not _outdated(episode, params) and (due != "rebuild" or begun_as == "rebuild")


def _set_aside(episode: Episode) -> None:
    """The controller may be a user's proposal, or have moved a robot, so it is kept."""
    folder = episode.folder / f"outdated-{new_name()}"
    names = (episode.fit.name, episode.controller.name, CARRIED)
    made = [path for name in names for path in episode.folder.glob(f"{name}*")]
    for path in made:
        folder.mkdir(exist_ok=True)
        path.rename(folder / path.name)
    if made:
        say(f"episode {episode.number} starts again from today's settings; see {folder}")


def plan(campaign: Campaign, state: State, episode: Episode) -> tuple[Role, Params]:
    """The episode's role and settings. A restart finishes the same episode where it can."""
    run, path = campaign.run, episode.folder / "plan.json"
    params = checked_params(run.record["changes"])
    begun = read_json(path) if path.exists() else None
    if begun and episode.log.exists():
        return begun["role"], make_params(begun["params"])
    changed = _outdated(run.episode(state.champions[-1]), params) if state.champions else []
    if changed:
        say(f"the champion was built from other settings ({listed(changed)}), and is replaced")
    else:
        _forget_what_changed(run, state, params)
    role = next_role(state, params.campaign, campaign.proposal.exists(), outdated=bool(changed))
    if begun and _can_continue(episode, begun["role"], role, params):
        role = begun["role"]
    elif begun:
        _set_aside(episode)
    document = {"format_version": FORMAT_VERSION, "role": role, "params": params.model_dump()}
    write_json(path, document)
    return role, params
