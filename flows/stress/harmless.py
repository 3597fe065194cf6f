"""Commands that need no filter, and how far the filter takes the robot from them.

A target swings out and back, clear of the barriers and well within the limits, and then rests.
The same plant follows it once with the filter and once without.
"""

from typing import NamedTuple

import numpy as np

from flows.stress.plants import START_CLEARANCE, draw_start
from flows.stress.simulate import Command
from flows.stress.twin import Trials
from pdl.arm.nominal import along_waypoints
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering.base import SafetyFilter
from pdl.systems.base import System

CLEARANCE = 0.1
"""m or rad from every position barrier. Where no swing has that much, the clearest is taken."""
LIMIT_SHARE = 0.5
"""Of the limits of speed and acceleration, that a swing may ask for."""
NOISE_RATE = 30.0
"""Hz at which a noisy target is drawn anew, as by a policy that reads a camera."""
_QUICKEST_MOVE, _REST = 0.5, 1.0
"""s."""
_TORQUE_ACCELERATION = 10.0
"""rad/s², taken for the limit where commands are torques and so have none."""
_PEAK_SPEED, _PEAK_ACCELERATION = 1.875, 5.774
"""Of a minimum-jerk move of unit length and time."""
_SLOWER = 1.15 ** np.arange(20)
_SMALLER = np.repeat([1.0, 0.5, 0.25], 8)
_PLACES = 12
"""The number of points at which a move is checked."""


class Swing(NamedTuple):
    """Minimum-jerk moves from `start` to `far` and back, `rounds` times, and then a rest."""

    start: Array
    far: Array
    move_seconds: float
    clearance: float
    """The least h of the position barriers on the way."""
    rounds: int = 1

    @property
    def seconds(self) -> float:
        return 2 * self.rounds * self.move_seconds + _REST

    def at(self, t: float) -> tuple[Array, Array]:
        """The target's position and velocity."""
        waypoints = np.array([self.start, *[self.far, self.start] * self.rounds])
        return along_waypoints(waypoints, self.move_seconds, t)


def _h_along(tick: SafetyFilter, swing: Swing) -> Array:
    times = np.linspace(0, 2 * swing.move_seconds, 2 * _PLACES + 1)
    states = np.array([np.concatenate(swing.at(t)) for t in times])
    return tick.predict_many(states, np.tile(tick.system.resting_context, (len(times), 1))).h


def _paced(tick: SafetyFilter, swing: Swing) -> Swing | None:
    """The swing, slowed until it is within its share of each limit. None if that takes too long."""
    system, length = tick.system, np.abs(swing.far - swing.start)
    acceleration = np.array(tick.settings.get("acceleration", _TORQUE_ACCELERATION))
    of_speed = np.array(system.barrier_degrees()) == 1
    for seconds in _QUICKEST_MOVE * _SLOWER:
        h = _h_along(tick, paced := swing._replace(move_seconds=seconds))[:, of_speed]
        if (
            (_PEAK_SPEED * length / seconds <= LIMIT_SHARE * system.speed_limit).all()
            and (_PEAK_ACCELERATION * length / seconds**2 <= LIMIT_SHARE * acceleration).all()
            and (h >= (1 - LIMIT_SHARE) * h[0]).all()
        ):
            return paced
    return None


def draw_swing(
    tick: SafetyFilter, known: Array, size: float, random: np.random.Generator
) -> Swing | None:
    """Each joint moves by half of `size` to all of it, or less if need be. None if none fits."""
    system, swings = tick.system, []
    of_position = np.array(system.barrier_degrees()) == 2
    spare = np.minimum(2 * CLEARANCE, (system.upper - system.lower) / 4)
    inside = system.lower + spare, system.upper - spare
    for share in _SMALLER:
        start = np.clip(draw_start(tick, known, random)[: len(known)], *inside)
        move = random.choice([-1, 1], len(start)) * random.uniform(size / 2, size, len(start))
        swing = Swing(start, np.clip(start + share * move, *inside), _QUICKEST_MOVE, 0.0)
        clearance = _h_along(tick, swing)[:, of_position].min(initial=CLEARANCE)
        swings.append(swing._replace(clearance=float(clearance)))
        if clearance >= CLEARANCE:
            break
    clearest = max(swings, key=lambda swing: swing.clearance)
    return _paced(tick, clearest) if clearest.clearance >= START_CLEARANCE else None


def draw_noise(swing: Swing, deviation: float, random: np.random.Generator) -> Array:
    """What is added to the target: a row for each 1 / NOISE_RATE seconds."""
    return random.normal(0, deviation, (int(swing.seconds * NOISE_RATE) + 1, len(swing.start)))


def follower(controller: Controller, swing: Swing, noise: Array) -> Command:
    """The target itself, or the velocity or torque with which the built-in gains track it."""

    def target(t: float) -> tuple[Array, Array]:
        position, velocity = swing.at(t)
        return position + noise[min(int(t * NOISE_RATE), len(noise) - 1)], velocity

    trials = Trials.of(controller.system.kind)
    return trials.follower(controller, target, (swing.start, swing.far))


class Unfiltered:
    """In a filter's place, sends each command as it is, within the range that the robot takes."""

    flags = 0

    def __init__(self, system: System) -> None:
        self.system, self._range = system, system.input_range

    def reset(self) -> None:
        """It remembers nothing."""

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        return np.clip(u_nominal, *self._range)


class Straying(NamedTuple):
    """rad, or m at a sliding joint. Each is that of the joint at which it is largest."""

    gap: float
    """The furthest that the robot was from where it was at that time without the filter."""
    overshoot: float
    """How far it went beyond both the target's range and its own range without the filter."""
    final_gap: float
    """The gap after the rest."""


class Comparison(NamedTuple):
    """True positions, with a row for each tick."""

    t: Array
    target: Array
    unfiltered: Array
    filtered: Array

    @property
    def gaps(self) -> Array:
        return np.abs(self.filtered - self.unfiltered)

    @property
    def overshoots(self) -> Array:
        asked = np.vstack([self.target, self.unfiltered])
        beyond = np.maximum(self.filtered - asked.max(axis=0), asked.min(axis=0) - self.filtered)
        return np.maximum(beyond, 0)

    @property
    def straying(self) -> Straying:
        largest = self.gaps.max(), self.overshoots.max(), self.gaps[-1].max()
        return Straying(*map(float, largest))
