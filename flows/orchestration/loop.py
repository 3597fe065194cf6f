"""A run from its first stage to its report, with versioning and tracking in the background."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from flows.orchestration.background import BackgroundWorker
from flows.report.page import write_report
from flows.stages.plan import Caller, Step, episode_steps, perform, trial_steps
from flows.tracking.publish import conclude, track_episode
from flows.versioning.store import version
from flows.workspace.runs import Run
from pdl.settings.params import Params
from rt_runner.plants.registry import plant_class


def _in_real_time(params: Params) -> bool:
    """Whether an experiment may have deadlines to keep on this machine."""
    if params.runner.address or params.runner.wall_clock:
        return True
    return not plant_class(params.plant.backend, params.system).simulated


def _plans(run: Run, address: str) -> list[Iterable[Step]]:
    params = run.params
    if run.record["kind"] == "evaluate":  # its controller is already in the run's folder
        return [trial_steps(params, run.episode(0), address)]
    return [episode_steps(params, run, n, address) for n in range(params.episodes + 1)]


def run_episodes(run: Run, address: str, worker: BackgroundWorker, call: Caller) -> None:
    """Do each episode, then the report. Finished stages are skipped, so a second call resumes."""

    def delegate(name: str, function: Callable[..., None], *arguments: Any) -> None:
        worker.later(partial(call, name, partial(worker.do, function, *arguments)))

    in_real_time = _in_real_time(run.params)
    try:
        for number, steps in enumerate(_plans(run, address)):
            episode = run.episode(number)
            if in_real_time:
                worker.wait()
            worker.check()
            try:
                perform(steps, call)
            finally:  # a rejected log is versioned too
                delegate(f"version {number}", version, [episode])
            delegate(f"track {number}", track_episode, run, episode)
        call("report", partial(write_report, run))
    finally:
        worker.wait()
    delegate("publish", conclude, run)
    worker.wait()
