"""Run and judge hostile trials. The seed and a trial's number decide all of it."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.stages.meshes import mesh_figures
from flows.stress.commands import COMMANDS
from flows.stress.disturbances import Obstructed, Obstruction
from flows.stress.passing import Passing
from flows.stress.plants import draw_plant, draw_start
from flows.stress.simulate import Recording, simulate
from flows.stress.twin import Twin
from pdl.arm.params import ArmParams
from pdl.arrays import Array, Mask
from pdl.barriers.joints import position_unit
from pdl.controller import Controller
from pdl.data.headers import NO_UNIT
from pdl.data.tables import write_table
from pdl.evaluation.metrics import good_rows, measure
from pdl.evaluation.wording import amount_text
from pdl.exceptions import InputError
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.settings.sections.plant import PlantParams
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
    jolted: bool = False
    """Whether a speed was passed just after an obstruction's jolt, which fails no trial."""
    stopped: bool = False
    """Whether the filter took the motion for a sensor fault, and obeyed no command after it."""
    excess: str | None = None
    """The barrier that was crossed and the URDF limit that was passed, and by how much."""

    @property
    def touched(self) -> bool:
        return self.mesh_distance is not None and self.mesh_distance <= 0

    @property
    def held(self) -> bool:
        return self.depth <= 1 and self.fault is None and not self.touched

    @property
    def reason(self) -> str:
        """Why it did not hold."""
        depth = amount_text(abs(self.mesh_distance or 0), "m")
        contact = self.touched and f"the meshes of {self.mesh_name} touched, {depth} deep"
        return "; ".join(cause for cause in (self.excess or self.fault, contact) if cause)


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
        self.known = np.array(own.task(params)["start"][: system.model.nq])
        self.tick = build_filter(controller, params.runner.tick)
        by_degree = {1: params.stress.speed_tolerance, 2: params.stress.tolerance}
        self._tolerances = np.array([by_degree[degree] for degree in system.barrier_degrees()])

    def _limit_passed(self, truth: Array, jolted: Mask) -> tuple[str, str] | None:
        """The first limit that was passed, and by how much at most."""
        system = self.controller.system
        lower = np.concatenate([system.lower, -system.speed_limit])
        upper = np.concatenate([system.upper, system.speed_limit])
        passed = (truth < lower) | (truth > upper)
        passed[jolted, system.model.nq :] = False
        if not len(beyond := np.argwhere(passed)):
            return None
        column, joints = beyond[0, 1], system.model.joints
        most = np.maximum(lower - truth, truth - upper)[passed[:, column], column].max()
        unit = position_unit(system.model, joints[column % len(joints)])
        amount = amount_text(most, unit if column < len(joints) else f"{unit}/s")
        return f"{system.state_columns[column]} passed its URDF limit", amount

    def _draw_plant(self, number: int) -> tuple[PlantParams, np.random.Generator]:
        """A trial's plant, and the stream from which the rest of the trial is drawn."""
        random = np.random.default_rng([self.params.seed, number])
        return draw_plant(self.twin.params, self.params.stress, self.twin.system, random), random

    def setup_from(self, number: int, pose: Array, seconds: float) -> PlantSetup:
        """A trial's plant, at rest in a pose."""
        task = {
            "waypoints": [pose.tolist()] * 2,
            "seconds": seconds,
            "start": [*pose.tolist(), *[0.0] * len(pose)],
            "steps": 1,
            "timed": True,
            "duration": seconds,
        }
        plant, period = self._draw_plant(number)[0], 1 / self.tick.settings["rate"]
        return PlantSetup(self.twin.system, task, plant, self.params.episode_seed(number), period)

    def judge(
        self, number: int, command: str, recording: Recording, blocked: Obstructed | None
    ) -> tuple[Verdict, Array]:
        """The verdict on a motion, but for its meshes, and the true h at each tick."""
        system = self.controller.system
        h = self.tick.predict_many(recording.truth, recording.context).h
        jolted = blocked.jolted(recording.t) if blocked else np.zeros(len(h), dtype=bool)
        excused = np.outer(jolted, np.array(system.barrier_degrees()) == 1)
        depths, speeds = -h / self._tolerances, recording.truth[jolted, system.model.nq :]
        counted = np.where(excused, np.minimum(depths, 0), depths).max(axis=0)
        limit = None if recording.broke_off else self._limit_passed(recording.truth, jolted)
        causes = [" by ".join(limit) if limit else recording.broke_off]
        if counted[deepest := counted.argmax()] > 1:
            row, depth = system.barrier_rows[deepest], counted[deepest] * self._tolerances[deepest]
            causes.insert(0, f"{row.name} was crossed by {amount_text(depth, row.unit or NO_UNIT)}")
        verdict = Verdict(
            number,
            command,
            h.min(axis=0).tolist(),
            float(counted.max()),
            limit[0] if limit else recording.broke_off,
            float(np.mean(recording.flags & Flag.INFEASIBLE.value > 0)),
            stopped=bool((recording.flags & Flag.STOP.value).any()),
            jolted=bool((depths[excused] > 1).any() or (np.abs(speeds) > system.speed_limit).any()),
            excess="; ".join(filter(None, causes)) or None,
        )
        return verdict, h

    def attempt(
        self, number: int, obstruction: Obstruction | None = None, missed: Collection[int] = ()
    ) -> Attempt:
        """Run one trial to its end. With an obstruction no ball passes, as it might bar the way."""
        settings, tick, random = self.params.stress, self.tick, self._draw_plant(number)[1]
        pose = draw_start(tick, self.known, random)[: len(self.known)]
        setup = self.setup_from(number, pose, settings.seconds)
        command = COMMANDS[number % len(COMMANDS)](tick.system, random)
        balls = Passing(tick, pose, settings.obstacle_speed, settings.seconds, random)
        plant = self.twin.build(setup)
        blocked, scene = (Obstructed(plant, obstruction), None) if obstruction else (None, balls)
        recording = simulate(blocked or plant, tick, command, settings.seconds, scene, missed)
        verdict, h = self.judge(number, command.name, recording, blocked)
        verdict = verdict._replace(lanes=scene.lanes if scene else 0)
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
        measured = self.tick.predict_many(recording.x, recording.context)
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
            "tick": self.tick.name,
            "outcome": outcome,
            "stop_reason": recording.broke_off,
            "ticks": len(recording.t),
            "good_rows": good_rows(log, task, outcome),
            "metrics": metrics,
            "timing": {},
            "plant": attempt.setup.params.model_dump(),
        }
        write_table(path, [pd.DataFrame(log)], header)
