"""How links leave the path of a moving ball. `filtering/kernel/` has the compiled twin.

Besides the ball, its path is an obstacle: the least, over the time τ to come, of the distance then
plus dodge · τ. That is a cone ahead of the ball, whose side moves at the speed `dodge` however fast
the ball is, so a link is eased out of the way and not chased. Spheres that lie round the path are
pushed against one another, and none would leave. They are then all given one way out: the escape.
"""

from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.barriers.obstacles import TOUCHING, BallOutside, Distance, either

IN_WAY = 0.02
"""m from the cone within which a sphere has a say in the escape."""
LAST_CROSSING = 0.1
"""m ahead of the ball. Nearer, it is too late to cross its path, so a sphere goes its own way."""
PERSISTENCE = 0.7
"""The weight of the way that the spheres already go, against 1 if all are on one side."""
COMMITTED = 0.05
"""m/s across the path at which that weight is reached."""


class BallPath(BallOutside):
    """The cone ahead of a named ball. With no dodge, or a slower ball, it is that ball again."""


class Beside(NamedTuple):
    """Points beside a ball's path."""

    way: Array
    """The ball's direction."""
    along: Array
    apart: Array
    outward: Array
    """Unit vectors from the path to each point."""

    @classmethod
    def of(cls, offsets: Array, own: Array) -> "Beside":
        """`offsets` are from the ball's centre, and `own` is its velocity."""
        way = own / np.linalg.norm(own)
        aside = offsets - np.outer(offsets @ way, way)
        apart = np.maximum(np.linalg.norm(aside, axis=1), TOUCHING)
        return cls(way, offsets @ way, apart, aside / apart[:, None])


def swept(
    ball: BallPath, near: Distance, points: Beside, sine: float, escape: Array | None
) -> Distance:
    """The distance from the cone, or `near` where that is the ball's. `sine` is dodge / its speed.

    The cone's curvature only helps, and has no bound on the path, so it is left out.
    """
    (way, along, apart, outward), radius = points, ball.size[0]
    cosine = np.sqrt(1 - sine**2)
    if escape is not None:
        outward = np.where((along > radius + LAST_CROSSING)[:, None], escape, outward)
    value = cosine * apart + sine * along - radius
    cone = Distance(value, cosine * outward + sine * way, np.zeros(1))
    return either(cosine * along > sine * apart, cone, near)


def escape_of(points: Beside, h: Array, velocities: Array) -> Array | None:
    """The mean way out of the spheres that are in the ball's, with the way that they already go."""
    if not (counts := (h < IN_WAY) & (points.along > 0)).any():
        return None
    mean = velocities[counts].mean(axis=0)
    sideways = mean - (mean @ points.way) * points.way
    going = PERSISTENCE * sideways / max(np.linalg.norm(sideways), COMMITTED)
    escape = points.outward[counts].mean(axis=0) + going
    return escape / max(np.linalg.norm(escape), TOUCHING)
