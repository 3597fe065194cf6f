"""The Prefect flow that does one more episode of a campaign."""

import os
from functools import partial

from prefect import flow

from flows.campaign.backlog import drop_late_runs
from flows.campaign.mirror import mirror
from flows.campaign.policy import judge, next_role
from flows.campaign.state import Campaign, Entry, Role, State
from flows.console import say
from flows.orchestration.tasks import call, link_report, perform
from flows.report.page import write_report
from flows.stages.experiment import runner_for
from flows.stages.plan import synthesis_step, training_step, trial_steps
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.preflight import checked_params
from flows.workspace.runs import FORMAT_VERSION, Episode
from pdl.controller import load_controller
from pdl.data.tables import read_table
from pdl.exceptions import PdlError
from pdl.learning.screening import screen
from pdl.settings.params import Params
from pdl.storage.files import read_json, remove, write_json
from pdl.systems.loading import make_params


def _plan(campaign: Campaign, state: State, episode: Episode) -> tuple[Role, Params]:
    """Decide the episode's role once, so that a restart finishes the same episode."""
    path, current = episode.folder / "plan.json", checked_params(campaign.run.record["changes"])
    role = next_role(state, current.campaign, campaign.proposal.exists())
    if path.exists():
        role = (plan := read_json(path))["role"]
        if episode.log.exists():
            return role, make_params(plan["params"])
    write_json(
        path, {"format_version": FORMAT_VERSION, "role": role, "params": current.model_dump()}
    )
    return role, current


def _make_controller(
    campaign: Campaign, state: State, episode: Episode, role: str, params: Params
) -> None:
    run = campaign.run
    if episode.controller.exists():
        return
    if role == "candidate":
        earlier = None if state.memory is None else run.episode(state.memory)
        perform(
            [training_step(params, [run.episode(n) for n in state.unlearned], episode, earlier)]
        )
    if role == "check":
        load_controller(run.episode(state.champions[-1]).controller).save(episode.controller)
    elif role != "candidate" and campaign.proposal.exists():
        campaign.proposal.rename(episode.controller)
    perform([synthesis_step(params, episode)])


def _screen(campaign: Campaign, episode: Episode, role: str) -> list[str]:
    controller = load_controller(episode.controller)
    if role == "proposal":
        recent = [e for e in campaign.run.episodes() if e.number < episode.number][-1]
        return screen(controller, read_table(recent.dataset))
    return controller.document["estimator"].get("screening", []) if role == "candidate" else []


def _record(campaign: Campaign, state: State) -> None:
    run, keys = campaign.run, ("episode", "role", "outcome", "max_violation_m", "decision")
    rows = [[dict(entry)[key] for key in keys] for entry in state.history]
    run.update(tables=[["Decisions", keys, rows]])
    write_report(run, after=run.episodes()[-1])
    mirror(campaign)


def advance(campaign: Campaign) -> Entry:
    """Finish the next episode, and decide what it means for the champion."""
    run, state = campaign.run, campaign.load()
    episode = run.episode(len(state.history))
    for leftover in list(episode.folder.glob(".partial-*")):
        remove(leftover)
    role, params = _plan(campaign, state, episode)
    try:
        _make_controller(campaign, state, episode, role, params)
        problems, result = call("screen", partial(_screen, campaign, episode, role)), None
        if not problems:
            with runner_for(params, load_controller(episode.controller)) as address:
                perform(trial_steps(params, episode, address))
            result = episode.summary()
    finally:
        call("version", partial(version, [episode]))
    origin = run.episode(state.champions[-1]) if role == "check" else episode
    decision = judge(state, role, result, origin.fit_record().get("report", {}), params.campaign)
    entry: Entry = {
        "episode": episode.number,
        "role": role,
        "outcome": result["outcome"] if result else None,
        "max_violation_m": result["max_violation_m"] if result else None,
        "decision": decision,
        "screening": problems,
    }
    state.history.append(entry)
    campaign.save(state)
    say(f"episode {episode.number} ({role}): {'; '.join([decision, *problems])}")
    call("report", partial(_record, campaign, state))
    link_report(run)
    return entry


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
                advance(campaign)
    except PdlError as error:
        if scheduled:
            say(f"error: {error}")
        raise
    finally:
        if scheduled:
            drop_late_runs(name)
