"""Trials of a servo controller, on a plant that is its own model and needs no inertias."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from flows.stress.disturbances import Blockable
from flows.stress.simulate import Command
from flows.stress.twin import Target, Trials, Twin
from pdl.arm.nominal import VELOCITY_GAIN
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.kinds.servo.filtering.track import Commanding, Track
from pdl.kinds.servo.model import Response, sag, stored_sag
from pdl.settings.sections.plant import PlantParams
from rt_runner.plants.base import PlantSetup, Reading

AS_LEARNED = PlantParams(coulomb_friction=1.0)
"""A trial's friction is then a multiple of the learned dead band."""


class ModelledServos(Blockable):
    """Heavier links sag more and answer later, and stronger motors less. A payload is not felt."""

    simulated = True

    def __init__(self, setup: PlantSetup, arrays: Mapping[str, Array]) -> None:
        super().__init__(setup)
        system, params = setup.system, setup.params
        self.command, self.truth_names = system.command, [f"true_{n}" for n in system.state_columns]
        softness = 1 / params.for_each_motor("motor_gain", system.model.nq)
        load = softness * np.mean([*params.link_mass_scale.values()] or 1.0)
        learned = Response.stored(arrays, system.model.nq)
        self._weights = load[:, None, None] * stored_sag(
            arrays, system.model.nq, system.model.body_count
        )
        self._response = learned._replace(
            lag=softness * learned.lag,
            inertia=load * learned.inertia,
            delay=learned.delay + params.delay,
            dead_band=softness * params.coulomb_friction * learned.dead_band,
        )

    def reset(self) -> None:
        (q, dq), delay = np.reshape(self.setup.task["start"], (2, -1)), self._response.delay
        self._track = Track.steady(q, dq, delay, int(delay.max() / self.setup.period) + 1)
        self._ticks = 0
        self._lower, self._upper = np.full(len(q), -np.inf), np.full(len(q), np.inf)

    def confine(self, joint: int, lower: float = -np.inf, upper: float = np.inf) -> None:
        self._lower[joint], self._upper[joint] = lower, upper
        self._track.position = np.clip(self._track.position, self._lower, self._upper)

    def read(self) -> Reading:
        track, delay, period = self._track, self._response.delay, self.setup.period
        q = np.clip(track.delayed(delay, period), self._lower, self._upper)
        dq = track.speeds[(delay / period).astype(int), np.arange(len(q))]
        context = self.setup.system.resting_context
        return Reading(self._ticks * period, q, dq, context, truth=np.concatenate([q, dq]))

    def apply(self, u: Array) -> None:
        response, track, period = self._response, self._track, self.setup.period
        carried = response.offset + sag(self.setup.system.model, self._weights, track.position)
        commanding = Commanding.of(track, response.law(self.command), carried, period)
        friction = np.clip(u - commanding.at_rest, -response.dead_band, response.dead_band)
        room = (self._lower - track.position) / period, (self._upper - track.position) / period
        track.advance(np.clip(commanding.speed(u - friction), *room), period)
        self._ticks += 1

    def stop(self) -> None:
        """Simulated time passes only in `apply`, so the robot is already still."""


class _ServoTrials(Trials):
    def twin(self, controller: Controller) -> Twin:
        return Twin(
            controller.system, AS_LEARNED, partial(ModelledServos, arrays=controller.arrays)
        )


class PositionTrials(_ServoTrials):
    def follower(
        self, controller: Controller, target: Target, poses: tuple[Array, Array]
    ) -> Command:
        return lambda t, x: target(t)[0]


class VelocityTrials(_ServoTrials):
    def follower(
        self, controller: Controller, target: Target, poses: tuple[Array, Array]
    ) -> Command:
        return lambda t, x: target(t)[1] + VELOCITY_GAIN * (target(t)[0] - x[: len(x) // 2])
