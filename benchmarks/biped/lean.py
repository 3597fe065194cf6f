"""The loop's own stages in one process, with no Prefect, DVC, MLflow or report.

The figures are those that `pdl run` gives, at a fraction of the cost for each walk.
"""

import contextlib
import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from flows.console import progress
from flows.stages.experiment import experiment
from flows.stages.plan import directly, episode_steps, perform
from flows.workspace.presets import PRESETS
from flows.workspace.records import EpisodeSummary
from flows.workspace.runs import Episode, Run
from pdl.biped.feasibility import StepMap, random_course
from pdl.biped.params import BipedParams
from pdl.biped.system import Biped
from pdl.controller import Controller, load_controller
from pdl.settings.params import Params
from pdl.systems.loading import make_params
from rt_runner.service.local import local_runner

Changes = Mapping[str, Any]

PAPER_PRESETS = ("paper-sim", "paper-hardware")
LEARNERS: dict[str, Changes] = {
    "as printed": {"learner.kind": "pdl", "learner.as_printed": True},
    "damped": {"learner.kind": "pdl"},
    "structured": {"learner.kind": "structured"},
}
TUNING_SEED, REPORTING_SEED = 1, 2027
"""Of generated courses. No setting may be chosen by a course of the second."""
_SPREAD = 0.055
"""m either side of the mean spacing, as in the default course."""


def settings(preset: str, *changes: Changes) -> Params:
    """A preset, with each of `changes` applied in turn."""
    return make_params({}, {k: v for part in (PRESETS[preset], *changes) for k, v in part.items()})


def courses(preset: str, seed: int, count: int) -> list[Changes]:
    """Courses as long and as uneven as the default one, each with a seed of its own to learn by."""
    params = settings(preset)
    assert isinstance(params, BipedParams)
    step_map, usual = StepMap(Biped(Biped.describe(params))), params.course.spacings
    shape = len(usual), float(np.mean(usual)), _SPREAD
    randoms = (np.random.default_rng([seed, index]) for index in range(count))
    return [
        {"course.spacings": random_course(step_map, *shape, random), "seed": index}
        for index, random in enumerate(randoms)
    ]


@dataclass(frozen=True)
class Lab:
    """A runner, and a folder that keeps each result under the settings that made it."""

    address: str

    def _run(self, *identity: Any) -> Run:
        return Run(Path(hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]))

    def learn(self, params: Params) -> list[EpisodeSummary]:
        """Every episode. All learners share the unlearned walk, as do all seeds if it is exact."""
        ignored = {"learner", "episodes"} | (set() if params.plant.velocity_noise else {"seed"})
        unlearned = self._run(params.model_dump(exclude=ignored))
        perform(episode_steps(params, unlearned, 0, self.address), directly)
        run = self._run(params.model_dump(exclude={"episodes"}))
        if not run.episode(0).folder.exists():
            shutil.copytree(unlearned.episode(0).folder, run.episode(0).folder)
        for number in range(1, params.episodes + 1):
            steps = list(episode_steps(params, run, number, self.address))
            perform(steps if number < params.episodes else steps[:-1], directly)
        return [run.episode(number).summary() for number in range(params.episodes + 1)]

    def walk(self, params: Params, controller: Controller | str | None = None) -> EpisodeSummary:
        """One experiment: with this controller or the one in this folder, else unlearned."""
        if isinstance(controller, str):
            controller = load_controller(controller)
        controller = controller or Controller.from_params(params)
        episode = Episode(self._run(params.model_dump(), controller.checksum).folder, 0)
        if not episode.log.exists():
            controller.save(episode.controller)
            experiment(params, episode, self.address)
        summary: EpisodeSummary = episode.summary()
        return summary


@contextlib.contextmanager
def lab(folder: Path | None = None) -> Iterator[Lab]:
    """An interrupted study continues in `folder`, if given. Empty it when the code changes."""
    progress.quiet = True
    with tempfile.TemporaryDirectory() as scratch:
        (folder := folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder), local_runner(Path(scratch) / "spool") as address:
            yield Lab(address)


def miss(walk: EpisodeSummary) -> float:
    """cm. A walk that did not complete is worse than any that did."""
    return 100 * walk["max_violation_m"] if walk["outcome"] == "completed" else np.inf


def cell(walk: EpisodeSummary) -> str:
    """The miss, or how the walk ended; `*` marks a controller that failed screening."""
    ended = f"{walk['stop_reason'] or walk['outcome']}@{walk['steps_completed']}"
    text = f"{miss(walk):.2f}" if walk["outcome"] == "completed" else ended
    return text + ("*" if walk.get("screening") else "")


def spread(walks: Sequence[EpisodeSummary]) -> str:
    """The median over all the walks, the worst of those that completed, and how many did not."""
    completed = [walk for walk in walks if walk["outcome"] == "completed"]
    worst = max(map(miss, completed), default=np.nan)
    slip = max((1000 * walk["max_slip_m"] for walk in completed), default=np.nan)
    unfinished, middle = f"{len(walks) - len(completed)} of {len(walks)} unfinished", "unfinished"
    if np.isfinite(value := median(map(miss, walks))):
        middle = f"{value:.2f} cm"
    if not completed:
        return unfinished
    return f"median {middle}, worst {worst:.2f} cm, {unfinished}, most slip {slip:.1f} mm"


def show(title: str, runs: Sequence[Sequence[EpisodeSummary]]) -> None:
    """For each episode, every run's miss and their spread."""
    print(title)
    for number, walks in enumerate(zip(*runs, strict=True)):
        print(f"  {number}: {spread(walks)} | {' '.join(map(cell, walks))}", flush=True)
