"""How soon a robot can stop. `stopping.c` is the compiled twin.

Under q̈ = −λ q̇ all joints slow down in proportion, along the straight path q + s q̇. Motor i has
to take away the momentum (D q̇)ᵢ, with what gravity, Coriolis forces, friction and any unexplained
torque leave of its limit. That takes a time, at the start, the middle and the end of the path, and
the slowest motor sets the time T of the stop, which ends at s = T/2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.filtering.tuning import TOLERANCE
from pdl.kinds.torque.filtering import tuning


class Bodies(NamedTuple):
    """D q̈ + bias = actuation u, at one state."""

    mass: Array
    bias: Array
    load: Array
    """C q̇ + G."""
    gravity: Array

    @classmethod
    def at(cls, model: Model, q: Array, dq: Array) -> "Bodies":
        """The model's, with no force from a network."""
        return cls(model.mass_matrix(q), model.bias(q, dq), model.load(q, dq), model.gravity(q))


class Plan(NamedTuple):
    """The stopping path is q + s q̇, for s from 0 to `reach` seconds."""

    reach: float
    gradient: Array
    """∂reach/∂q̇, with the spare torques held fixed."""
    strain: float
    """Above 1 the robot is too fast for its motors. It grows as the squared speed."""


class _Need(NamedTuple):
    times: Array
    slopes: Array
    """∂times/∂q̇."""
    strain: float


def _need(bodies: Bodies, dq: Array, limit: Array, unexplained: Array, left: float) -> _Need:
    """Each motor's stopping time at a point where the share `left` of the squared speed is left."""
    mass, gravity, least = bodies.mass, bodies.gravity, tuning.LEAST_SPARE * limit
    momentum = mass @ dq
    way = np.copysign(1, momentum)
    coriolis, friction = left * (bodies.load - gravity), bodies.bias - bodies.load
    against = np.maximum(-way * (coriolis + friction), 0) + np.maximum(way * unexplained, 0)
    spare = np.maximum(limit + way * gravity - against, least)
    worst = np.maximum(limit - abs(gravity) - abs(coriolis) - abs(unexplained), least)
    # A joint's momentum can be small by cancellation, which a change of pose undoes. So a share
    # of the most that it could be at this energy, √(Dᵢᵢ q̇ᵀ D q̇), is counted too.
    per_momentum = 1 / (tuning.BRAKE_SHARE * spare) ** 2
    per_energy = np.diag(mass) * (tuning.SPILL / (tuning.BRAKE_SHARE * worst)) ** 2
    times = np.sqrt(per_momentum * momentum**2 + per_energy * (momentum @ dq))
    growth = (per_momentum * momentum)[:, None] * mass + np.outer(per_energy, momentum)
    room = np.maximum(limit - np.copysign(1, coriolis) * gravity, least)
    strain = np.max(abs(coriolis) / (tuning.CORIOLIS_SHARE * room))
    return _Need(times, growth / np.where(times > 0, times, 1)[:, None], float(strain))


def plan_stop(
    here: Bodies,
    ahead: Callable[[float], Bodies],
    dq: Array,
    limit: Array,
    unexplained: Array,
    gain: float,
) -> Plan:
    """`ahead(s)` is the model at q + s q̇, and `limit` the torque that each motor can deliver.

    The path is 1/gain longer than the stop needs: that is the linear h_e's own look ahead.
    """
    fastest = max(float(abs(dq).max()), TOLERANCE)
    times, slopes, strain = _need(here, dq, limit, unexplained, 1.0)
    for share in (0.5, 1.0):
        end = min(float(np.linalg.norm(times, 4)) / 2, tuning.LONGEST_STOP / fastest)
        there = _need(ahead(share * end), dq, limit, unexplained, 1 - share)
        slopes = np.where((there.times > times)[:, None], there.slopes, slopes)
        times, strain = np.maximum(times, there.times), max(strain, there.strain)
    time = float(np.linalg.norm(times, 4))  # the longest, with its corners rounded
    gradient = (times / time) ** 3 @ slopes / 2 if time > 0 else np.zeros(len(dq))
    length = fastest * time / 2
    return Plan(1 / gain + time / 2, gradient, max(strain, length / tuning.LONGEST_STOP))


def stopping_torque(bodies: Bodies, dq: Array, limit: Array, gain: float) -> Array:
    """The torque of the hardest braking along the path that the limits and the gain allow."""
    momentum = bodies.mass @ dq
    spare = np.maximum(limit + np.copysign(1, momentum) * bodies.bias, tuning.LEAST_SPARE * limit)
    with np.errstate(divide="ignore"):
        rate = min(2 * gain, float(np.min(spare / abs(momentum))))
    return bodies.bias - rate * momentum


def power(bodies: Bodies, dq: Array, period: float, torque: Array) -> float:
    """The mean rate at which the kinetic energy grows while a torque is held."""
    ddq = np.linalg.solve(bodies.mass, torque - bodies.bias)
    return float((dq + period / 2 * ddq) @ bodies.mass @ ddq + dq @ (bodies.load - bodies.gravity))


def dissipating(bodies: Bodies, dq: Array, period: float, stop: Array, torque: Array) -> float:
    """The largest share of the way from the stop to `torque` that takes out enough energy.

    Over one period the kinetic energy must fall by DISSIPATION of what it would under the stop.
    Where the motors are too weak for that to fall, it may rise by no more.
    """
    braking, more = np.linalg.solve(bodies.mass, stop - bodies.bias), torque - stop
    room = (1 - tuning.DISSIPATION) * max(-power(bodies, dq, period, stop), 0)
    slope = (dq + period * braking) @ more
    bend = period / 2 * more @ np.linalg.solve(bodies.mass, more)
    if slope + bend <= room:
        return 1.0
    return float((np.sqrt(slope**2 + 4 * bend * room) - slope) / (2 * bend))
