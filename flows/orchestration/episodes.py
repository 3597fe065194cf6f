"""The Prefect flows behind `pdl run` and `pdl evaluate`."""

from functools import partial
from pathlib import Path

from prefect import flow

from flows.orchestration.tasks import call, link_report, perform
from flows.stages.plan import episode_steps, trial_steps
from flows.tracking.publish import finish, log_episode
from flows.tracking.tracker import tolerated
from flows.versioning.store import version
from flows.workspace.runs import Episode, Run


def _track(run: Run, episode: Episode) -> None:
    with tolerated(run.folder):
        log_episode(run, episode)


@flow(name="pdl-run", flow_run_name="{folder}")
def learning_flow(folder: str, address: str) -> None:
    """Algorithm 1. Stages whose output exists are skipped, so calling it again resumes."""
    run = Run(Path(folder))
    params = run.params
    for number in range(params.episodes + 1):
        episode = run.episode(number)
        try:
            perform(episode_steps(params, run, number, address))
        finally:  # a rejected log is versioned too
            call(f"version {number}", partial(version, [episode]))
        call(f"track {number}", partial(_track, run, episode))
    call("report", partial(finish, run))
    link_report(run)


@flow(name="pdl-evaluate", flow_run_name="{folder}")
def evaluation_flow(folder: str, address: str) -> None:
    """One experiment with the controller that is already in the run's folder."""
    run = Run(Path(folder))
    try:
        perform(trial_steps(run.params, run.episode(0), address))
    finally:
        call("version 0", partial(version, [run.episode(0)]))
    call("report", partial(finish, run))
    link_report(run)
