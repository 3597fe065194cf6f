"""A component that is inside its margin waits there. `waiting.c` is the compiled twin.

A position barrier's rows keep a distance: the standoff, the caution and what the allowances amount
to. Left to themselves they would push a resting robot out to it, at the start of a motion and
whenever it grows. So a component that is nearer is held at a level of its own: where it started, or
where the margin overtook it at rest. The level follows the component outward, and never inward. A
robot that is moving makes room for a margin that grows.

The observer would also wind up against a component that cannot move: the filter pushes, the push is
not explained, and the filter pushes harder. So the harm that a waiting component's rows allow for
grows only as far as the component is seen to give way.
"""

from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.kinds.torque.filtering import tuning


class Waits(NamedTuple):
    """An entry for each component."""

    waiting: Mask
    level: Array
    """The most distance that the component's rows may keep. Infinite unless it is waiting."""
    anchor: Array
    """Its h when it last moved by a standoff."""
    harm: Array
    """The least since then."""
    excused: Array
    """How much of the present harm is not believed."""


class Components(NamedTuple):
    """What one tick finds, with an entry for each component."""

    inside: Mask
    """Whether it is nearer than its rows would keep it, to an obstacle that stands still."""
    h: Array
    standoff: Array
    harm: Array
    """The acceleration towards the barrier that the unexplained torque gives it."""
    settled: bool
    """Whether the whole robot is as good as at rest."""


def wait_inside(
    last: Waits | None, components: Components, stiffness: float, braking: bool
) -> Waits:
    """This tick's waits. `last` is None at the start of a motion.

    `stiffness` is the acceleration that a row asks for each unit of distance. A linear filter lets
    a component wait only from the start.
    """
    inside, h, standoff, harm, settled = components
    level, anchor, least = h, h, harm
    if last is not None:
        inside = inside & (last.waiting | settled)
        overtaken = np.maximum(h, standoff) if braking else np.inf
        level = np.where(last.waiting, last.level, overtaken)
        anchor, least = np.where(last.waiting, [last.anchor, last.harm], [h, harm])
    level = np.maximum(level, h - tuning.PLAY * standoff)
    moved = np.abs(h - anchor)
    anchor, least = np.where(moved > standoff, [h, harm], [anchor, np.minimum(least, harm)])
    excused = np.maximum(harm - least - tuning.BELIEF * stiffness * moved, 0)
    return Waits(inside, np.where(inside, level, np.inf), anchor, least, inside * excused)
