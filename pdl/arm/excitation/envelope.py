"""The room that an identification motion has, and a pose with plenty of it."""

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import extend
from pdl.barriers.joints import position_unit
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.systems.base import System

# The robot strays from the plan, as its model is wrong, so the plan keeps well inside every limit.
_SPEED_SHARE = 0.6
_TORQUE_SHARE = 0.6
_TRACKING_ERROR = 0.25
"""Of a joint's reach."""
_CLEARANCE_KEPT = 0.4
"""A start nearer a limit than the tracking error keeps this share of its distance."""

# What a lab would accept even where the URDF allows more. A sliding joint gets a quarter, in m.
_REACH = 1.0
_TOP_SPEED = 2.0
_TOP_ACCELERATION = 15.0
_METRES_PER_RADIAN = 0.25

_SEARCH_ROUNDS, _SEARCH_POSES, _SEARCH_NARROWING = 8, 50, 0.7
_PREFERENCE = 0.2
"""The weight, against clearance, of a raised arm and of joints in the middle of their range."""


def joint_scales(system: System) -> Array:
    """What stands for one radian at each joint."""
    units = [position_unit(system.model, name) for name in system.model.joints]
    return np.array([_METRES_PER_RADIAN if unit == "m" else 1.0 for unit in units])


def _at_rest(system: System, q: Array) -> tuple[Array, Array]:
    """Each row of h, and how much it changes as the joints move (or speed up) by their reach."""
    found = extend(system.barriers, 1.0, q, np.zeros_like(q), system.resting_context)
    return found.h, np.linalg.norm(found.jacobian * _REACH * joint_scales(system), axis=1)


def _gravity_share(system: System, q: Array) -> Array:
    return np.abs(system.model.gravity(q)) / system.torque_limit


def find_start(system: System, random: np.random.Generator) -> Array:
    """A pose far from the barriers and the joints' limits, which the motors can hold."""
    reach, middle = _REACH * joint_scales(system), (system.lower + system.upper) / 2
    middle = np.where(np.abs(middle) < 100 * reach, middle, np.clip(0, system.lower, system.upper))
    half_range = np.minimum((system.upper - system.lower) / 2, np.pi * reach)
    by_position = np.array(system.barrier_degrees()) == 2

    def merit(q: Array) -> float:
        h, slope = _at_rest(system, q)
        barriers = (h / np.maximum(slope, 1e-9))[by_position | (h < 0)]
        ends = np.minimum(q - system.lower, system.upper - q) / np.minimum(reach, half_range)
        motors = (1 - _gravity_share(system, q).max()) / (1 - _TORQUE_SHARE / 2)
        clearance = min(barriers.min(initial=1.0), ends.min(), motors)
        if clearance <= 0:
            return clearance - 1  # below any pose that is allowed
        origins = system.model.positions(q)
        length = np.linalg.norm(np.diff(origins, axis=0), axis=1).sum()
        raised = origins[-1, 2] / length if length else 0.0
        return clearance + _PREFERENCE * (raised - np.abs((q - middle) / half_range).max())

    best, spread = middle, half_range
    for _ in range(_SEARCH_ROUNDS):
        poses = best + spread * random.uniform(-1, 1, (_SEARCH_POSES, len(best)))
        best, spread = max([best, *poses], key=merit), spread * _SEARCH_NARROWING
    h = _at_rest(system, best)[0]
    if h.min() <= 0 or not ((system.lower < best) & (best < system.upper)).all():
        raise InputError(
            "params.yaml: motion.excite: found no pose inside the joints' limits and "
            f"`{system.barrier_rows[int(h.argmin())].name}`. Check the barriers, or give a safe "
            "pose as the first of motion.waypoints."
        )
    return best.round(4)


class Envelope:
    """The limits of a motion about `start`. Standing still there is always inside them.

    A `tick` for the same barriers gives h a thousand times sooner where they guard whole links.
    """

    def __init__(self, system: System, start: Array, tick: SafetyFilter | None = None) -> None:
        self._tick = tick
        self.system, self.start, scales = system, start, joint_scales(system)
        reach = _REACH * scales

        def room(distance: Array) -> Array:
            kept = np.minimum(_TRACKING_ERROR * reach, _CLEARANCE_KEPT * distance)
            return np.minimum(distance - kept, reach)

        self.below, self.above = room(start - system.lower), room(system.upper - start)
        self.speed = np.minimum(_SPEED_SHARE * system.speed_limit, _TOP_SPEED * scales)
        self.acceleration = np.minimum(
            _TOP_ACCELERATION * scales, system.kind.trusted_acceleration(system)
        )
        held = _gravity_share(system, start)
        if held.max() >= 1:
            raise InputError(
                f"params.yaml: motion.excite: joint `{system.model.joints[held.argmax()]}` cannot "
                "hold the start pose against gravity. Check robot.torque_limit, or give another "
                "pose as the first of motion.waypoints."
            )
        self.torque = system.torque_limit * np.maximum(_TORQUE_SHARE, (1 + held) / 2)
        h, slope = _at_rest(system, start)
        by_speed = np.array(system.barrier_degrees()) == 1
        straying = np.where(by_speed, np.inf, _TRACKING_ERROR * slope)
        self._least_h = np.minimum(straying, _CLEARANCE_KEPT * h)
        self._h_room = np.maximum(h - self._least_h, 1e-9)

    def _h(self, q: Array, dq: Array) -> Array:
        context = self.system.resting_context
        if self._tick:
            return self._tick.predict_many(np.hstack([q, dq]), np.tile(context, (len(q), 1))).h
        h = [
            np.array([barrier.evaluate(*state, context)[0] for state in zip(q, dq, strict=True)])
            for barrier in self.system.barriers
        ]
        return np.hstack(h)

    def excess(self, motion: Array) -> Array:
        """Times × limits, for 3 × times × joints of q, q̇ and q̈. Positive is beyond a limit."""
        (q, dq, ddq), model = motion, self.system.model
        torque = [
            model.mass_matrix(position) @ acceleration + model.bias(position, speed)
            for position, speed, acceleration in zip(q, dq, ddq, strict=True)
        ]
        return np.hstack(
            [
                q - self.start - self.above,
                self.start - q - self.below,
                np.abs(dq) / self.speed - 1,
                np.abs(ddq) / self.acceleration - 1,
                np.abs(torque) / self.torque - 1,
                (self._least_h - self._h(q, dq)) / self._h_room,
            ]
        )
