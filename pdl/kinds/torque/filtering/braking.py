"""Conditions on q̈ that keep a way to stop. `rows.c` is the compiled twin.

`stopping.py` gives a path q + s q̇ that the motors can stop along. Each position barrier is held
at three places on it, by Ḣ ≥ −α H:

- here, where H is the linear h_e;
- at the end, where H = h(q + reach · q̇);
- at the lowest point in between, if the path first nears the barrier and then leaves it.

Braking along the path moves none of its points, so it meets the last two conditions of every
barrier at once, and slows every joint. A velocity barrier keeps its linear condition. An obstacle
that moves is taken to keep its velocity, and stopping need not meet its conditions.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.barriers.base import Barrier, Extended, Outlook, extend_components
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.stopping import Plan

PLACES = 3


class Conditions(NamedTuple):
    """jacobian q̈ ≥ bound + stiffness · kept where `used`, by place and by component."""

    jacobian: Array
    bound: Array
    stiffness: Array
    used: Array
    kept: Array
    """The distance or speed that each component keeps. From here on there is no axis of places."""
    h: Array
    at_rest: Array
    """A velocity component's h with the robot at rest, if that is positive. Otherwise 0."""
    lowest: Array
    """Each component's least h on the path."""


class _Dip(NamedTuple):
    h: Array
    """Infinite where there is none."""
    seconds: Array
    jacobian: Array


def _find_dips(path: Sequence[Extended], step: float) -> _Dip:
    """Where the slope turns upward. The tangents meet below a convex h, whatever its corners."""
    count = len(path[0].h)
    dip = _Dip(np.full(count, np.inf), np.zeros(count), np.zeros_like(path[0].jacobian))
    for index, (before, after) in enumerate(pairwise(path)):
        for row in np.flatnonzero((before.extended < 0) & (after.extended > 0)):
            falling, rising = before.extended[row], after.extended[row]
            meeting = (before.h[row] - after.h[row] + rising * step) / (rising - falling)
            lowest = min(before.h[row] + falling * np.clip(meeting, 0, step), after.h[row])
            if lowest < dip.h[row]:
                share = -falling / (rising - falling)
                dip.h[row], dip.seconds[row] = lowest, (index + share) * step
                dip.jacobian[row] = (1 - share) * before.jacobian[row] + share * after.jacobian[row]
    return dip


def conditions(
    barriers: Sequence[Barrier],
    positional: Mask,
    x: Array,
    context: Array,
    plan: Plan,
    gain: float,
    clearance: Array,
    adapting: bool,
    outlook: Outlook,
) -> Conditions:
    """`positional` marks the components of relative degree two, and `clearance` is kept from each.

    `outlook` is how moving obstacles are seen from x.
    """
    (q, dq), step = x.reshape(2, -1), plan.reach / tuning.SEGMENTS

    def at(seconds: float) -> Extended:
        """With α_e = 0, `extended` is ḣ."""
        later = outlook._replace(seconds=outlook.seconds + seconds)
        return extend_components(barriers, 0, q + seconds * dq, dq, context, later)

    path = [at(k * step) for k in range(tuning.SEGMENTS + 1)]
    here, end, dip = path[0], path[-1], _find_dips(path, step)

    # A barrier is never taken to be further off than the depth that asks for the recovery speed.
    # Only the whole depth, though, stops a robot that sinks under a torque that nothing adapts to.
    sinking = (here.extended < 0) & (not adapting)
    deepest = np.where(sinking, np.inf, 2 * tuning.RECOVERY_SPEED / gain)
    shift = np.minimum(clearance, here.h + deepest)
    by_speed = [barrier for barrier in barriers if barrier.relative_degree == 1]
    at_rest = np.zeros(len(positional))
    if by_speed:
        at_rest[~positional] = extend_components(by_speed, 0, q, np.zeros_like(dq), context).h
    at_rest = np.maximum(at_rest, 0)
    kept = np.where(positional, shift, clearance + tuning.SPEED_STANDOFF * at_rest)
    stiffness = np.array(
        [
            np.where(positional, gain**2, gain),
            np.full(len(positional), gain / plan.reach),
            gain / np.maximum(dip.seconds, 1 / gain),
        ]
    )
    heights = np.array([here.h, end.h, dip.h])
    rates = [
        here.drift + positional * 2 * gain * here.extended,
        end.extended / plan.reach,
        0 * kept,
    ]
    at_end = end.jacobian + np.outer(end.extended, plan.gradient) / plan.reach
    used = np.array([np.ones_like(positional), positional, positional & np.isfinite(dip.h)])
    return Conditions(
        jacobian=np.array([here.jacobian, at_end, dip.jacobian]),
        bound=-stiffness * heights - rates,
        stiffness=stiffness,
        used=used,
        kept=kept,
        h=here.h,
        at_rest=at_rest,
        lowest=np.where(used, heights, np.inf).min(axis=0),
    )


def speed_harm(found: Conditions, gain: float, pushed: Array, elsewhere: Array) -> Array:
    """What each velocity component must allow for the unexplained torque. It may be below zero.

    That torque adds `pushed` to the component's ḣ, of which `elsewhere` comes through other joints.
    Far from its limit a joint is not driven to make up for it, as it would be beside a blocked one.
    Torque on the joint itself eases only its braking, so a contact cannot make it push harder.
    """
    free = gain * np.maximum(found.h - tuning.FREE_SPEED * found.at_rest, 0)
    to_brake = tuning.OWN_RELIEF * gain * np.maximum(found.h - found.at_rest, 0)
    credit = np.clip(elsewhere, 0, tuning.COUPLED_RELIEF * free) + to_brake
    return np.maximum(-pushed - tuning.OWN_RELIEF * free, 0) - np.clip(pushed, 0, credit)


def slowing(momentum: Array, dq: Array, strain: float, gain: float) -> tuple[Array, float]:
    """The condition on q̈ that keeps the strain under 1, through the kinetic energy."""
    return -momentum, -gain * (1 / strain - 1) * float(momentum @ dq) / 2
