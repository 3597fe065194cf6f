"""One more episode of a campaign: make its controller, screen it, run it and decide."""

from functools import partial

from flows.campaign.planning import plan
from flows.campaign.policy import judge
from flows.campaign.rebuild import CARRIED, carry_over
from flows.campaign.state import Campaign, Entry, Role, State
from flows.console import say
from flows.stages.experiment import runner_for
from flows.stages.plan import Caller, perform, synthesis_step, training_step, trial_steps
from flows.stress.gate import stress_objections
from flows.versioning.store import version
from flows.workspace.differences import differences
from flows.workspace.records import EpisodeSummary
from flows.workspace.runs import Episode
from pdl.data.tables import read_table
from pdl.evaluation.wording import listed
from pdl.learning.episode import screen
from pdl.settings.params import Params
from pdl.storage.files import remove


def _make_controller(
    campaign: Campaign, state: State, episode: Episode, role: Role, params: Params, call: Caller
) -> None:
    run = campaign.run
    if role == "candidate":
        earlier = None if state.memory is None else run.episode(state.memory)
        sources = [run.episode(number) for number in state.unlearned]
        perform([training_step(params, sources, episode, earlier)], call)
    elif role == "rebuild":
        if sources := call("carry", partial(carry_over, campaign, state, episode, params)):
            perform([training_step(params, sources, episode, None)], call)
    elif role == "check":
        run.episode(state.champions[-1]).load_controller().save(episode.controller)
    elif campaign.proposal.exists():
        campaign.proposal.rename(episode.controller)
    perform([synthesis_step(params, episode)], call)


def _objections(campaign: Campaign, episode: Episode, role: Role, params: Params) -> list[str]:
    """Why the episode's controller may not run."""
    if episode.log.exists():  # it passed before an interruption
        return []
    controller = episode.load_controller()
    if changed := differences(controller, params):
        return [f"it was built from other settings than today's ({listed(changed)})"]
    if role in ("baseline", "check"):
        return []
    problems = controller.screening
    if role == "proposal":
        problems = screen(controller, read_table(campaign.run.episodes()[-1].dataset))
    return problems or stress_objections(params, controller, episode)


def _entry(
    episode: Episode, role: Role, result: EpisodeSummary | None, decision: str, problems: list[str]
) -> Entry:
    return Entry(
        episode=episode.number,
        role=role,
        outcome=result["outcome"] if result else None,
        max_violation_m=result["max_violation_m"] if result else None,
        violations=result["violations"] if result else {},
        cautions=result["cautions"] if result else [],
        decision=decision,
        screening=problems,
    )


def advance(campaign: Campaign, call: Caller) -> Entry:
    """Finish the next episode, and decide what it means for the champion."""
    run, state = campaign.run, campaign.load()
    episode = run.episode(len(state.history))
    for leftover in list(episode.folder.rglob(".partial-*")):
        remove(leftover)
    role, params = plan(campaign, state, episode)
    result = None
    try:
        if not episode.controller.exists():
            _make_controller(campaign, state, episode, role, params, call)
        problems = call("screen", partial(_objections, campaign, episode, role, params))
        if not problems:
            with runner_for(params, episode.load_controller()) as address:
                perform(trial_steps(params, episode, address), call)
            result = episode.summary()
    finally:
        carried = [Episode(path, 0) for path in (episode.folder / CARRIED).glob("episode_*")]
        call("version", partial(version, [episode, *carried]))
    origin = run.episode(state.champions[-1]) if role == "check" else episode
    decision = judge(state, role, result, origin.fit_report(), params.campaign)
    state.history.append(entry := _entry(episode, role, result, decision, problems))
    campaign.save(state)
    say(f"episode {episode.number} ({role}): {'; '.join([decision, *problems])}")
    return entry
