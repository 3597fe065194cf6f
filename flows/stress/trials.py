"""Run and judge hostile trials. The seed and a trial's number decide all of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.stages.meshes import mesh_figures
from flows.stress.commands import COMMANDS
from flows.stress.passing import Passing
from flows.stress.plants import draw_plant, draw_start
from flows.stress.simulate import Recording, simulate
from flows.stress.twin import Twin
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.tables import write_table
from pdl.evaluation.metrics import good_rows, measure
from pdl.exceptions import InputError
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.systems.base import system_for
from rt_runner.plants.base import PlantSetup


class Verdict(NamedTuple):
    """What came of one trial."""

    number: int
    command: str
    least: Sequence[float]
    """The least true h of each barrier row."""
    depth: float
    """The deepest crossing, in tolerances: above 1 it counts, and below 0 there was none."""
    fault: str | None
    """A URDF limit that was passed, or why the trial broke off."""
    infeasible_share: float
    mesh_distance: float | None = None
    """m, the least between a link's true geometry and anything that it is kept from."""
    mesh_name: str | None = None
    """Which link that was, and from what."""
    lanes: int = 0
    """How many balls passed."""

    @property
    def touched(self) -> bool:
        return self.mesh_distance is not None and self.mesh_distance <= 0

    @property
    def held(self) -> bool:
        return self.depth <= 1 and self.fault is None and not self.touched


class Attempt(NamedTuple):
    """One trial in full."""

    verdict: Verdict
    setup: PlantSetup
    recording: Recording
    h: Array
    """The true h at each tick."""


class Rig:
    """A controller, and the plants that it is tried on."""

    def __init__(self, params: Params, controller: Controller) -> None:
        self.params, self.controller, system = params, controller, controller.system
        if not isinstance(params, ArmParams):
            raise InputError(
                "pdl stress: is for fixed-base robots (`system: arm`), as random torques fell any "
                "walker. Try a biped with `pdl evaluate --courses`."
            )
        if (own := system_for(params)).model.joints != system.model.joints:
            raise InputError(
                f"params.yaml: robot: has the joints {own.model.joints}, and the controller "
                f"{system.model.joints}. Use the workspace that the controller was made in."
            )
        self.twin = Twin.of(params, controller)
        self._truth = system.truth(params)
        self._known = np.array(own.task(params)["start"][: system.model.nq])
        self._tick = build_filter(controller, params.runner.tick)
        by_degree = {1: params.stress.speed_tolerance, 2: params.stress.tolerance}
        self._tolerances = np.array([by_degree[degree] for degree in system.barrier_degrees()])

    def _limit_passed(self, truth: Array) -> str | None:
        system = self.controller.system
        lower = np.concatenate([system.lower, -system.speed_limit])
        upper = np.concatenate([system.upper, system.speed_limit])
        if not len(beyond := np.argwhere((truth < lower) | (truth > upper))):
            return None
        return f"{system.state_columns[beyond[0, 1]]} passed its URDF limit"

    def attempt(self, number: int) -> Attempt:
        """Run one trial to its end."""
        params, tick, twin = self.params, self._tick, self.twin
        random, seconds = np.random.default_rng([params.seed, number]), params.stress.seconds
        plant = draw_plant(twin.params, params.stress, twin.system, random)
        start = draw_start(tick, self._known, random).tolist()
        task = {
            "waypoints": [start[: len(self._known)]] * 2,
            "seconds": seconds,
            "start": start,
            "steps": 1,
            "timed": True,
            "duration": seconds,
        }
        command = COMMANDS[number % len(COMMANDS)](tick.system, random)
        period = 1 / tick.settings["rate"]
        setup = PlantSetup(twin.system, task, plant, params.episode_seed(number), period)
        pose = np.array(start[: len(self._known)])
        scene = Passing(tick, pose, params.stress.obstacle_speed, seconds, random)
        recording = simulate(twin.build(setup), tick, command, seconds, scene)
        h = tick.predict_many(recording.truth, recording.context).h
        verdict = Verdict(
            number,
            command.name,
            h.min(axis=0).tolist(),
            float(np.max(-h / self._tolerances)),
            recording.broke_off or self._limit_passed(recording.truth),
            float(np.mean(recording.flags & Flag.INFEASIBLE.value > 0)),
            lanes=scene.lanes,
        )
        if self._truth and not recording.broke_off:
            found = self._truth(recording.truth[:, : len(pose)], recording.context)
            nearest = min(found, key=lambda closest: closest.distance)
            verdict = verdict._replace(mesh_distance=nearest.distance, mesh_name=nearest.name)
        return Attempt(verdict, setup, recording, h)

    def verdicts(self, numbers: range) -> list[Verdict]:
        """Run these trials, one after another."""
        return [self.attempt(number).verdict for number in numbers]

    def save_log(self, attempt: Attempt, path: Path) -> None:
        """Write a trial as the runner writes an experiment, with its plant in the header."""
        system, recording, task = self.controller.system, attempt.recording, attempt.setup.task
        measured = self._tick.predict_many(recording.x, recording.context)
        log: dict[str, Any] = {
            "t": recording.t,
            "step": np.zeros_like(recording.flags),
            "flags": recording.flags,
            "novelty": measured.novelty,
        }
        for names, values in (
            (system.state_columns, recording.x),
            (system.columns("u"), recording.u),
            (system.context_names, recording.context),
            (system.columns("h"), measured.h),
            ([f"true_{name}" for name in system.state_columns], recording.truth),
        ):
            log |= dict(zip(names, values.T, strict=True))
        outcome = "stopped" if recording.broke_off else "completed"
        metrics = measure(log, self.controller, task, outcome)
        metrics.update(mesh_figures(log, system, self.params))
        header = {
            "table": "log",
            "id": f"stress-{self.params.seed}-{attempt.verdict.number}",
            "task": task,
            "controller": self.controller.checksum,
            "simulated": True,
            "lockstep": True,
            "tick": self._tick.name,
            "outcome": outcome,
            "stop_reason": recording.broke_off,
            "ticks": len(recording.t),
            "good_rows": good_rows(log, task, outcome),
            "metrics": metrics,
            "timing": {},
            "plant": attempt.setup.params.model_dump(),
        }
        write_table(path, [pd.DataFrame(log)], header)
