"""Cover points with few balls, by local search with weights on the points.

Each step drops the ball that is missed least, and adds the best ball for one bare point. Points
that stay bare gain weight, which leads the search out of local minima. All lengths are whole
numbers, so the arithmetic is exact and every processor takes the same steps.
"""

import numpy as np
from scipy.spatial.distance import cdist

from pdl.arrays import Array, Indices, Mask

_FIRST_WATCHED, _MORE_WATCHED = 1500, 100
"""The steps look at a sample of the points, which takes in others that are found bare."""
_MOST_TRIED, _MOST_WEIGHED = 600, 64
"""Balls that one step compares, and bare points by which it does so."""
_CHECKED_AT_ONCE = 4096


def _holds(centers: Array, radii: Array, points: Array) -> Mask:
    """Balls × points."""
    return cdist(centers, points, "sqeuclidean") <= radii[:, None] ** 2


class Cover:
    """A choice among the balls with these `centers` and `radii`, to hold all of `points`.

    A point that none of them holds gets a ball of its own, with the radius `spare`.
    """

    def __init__(self, points: Array, centers: Array, radii: Array, spare: float) -> None:
        self._points, self._centers, self._radii, self._spare = points, centers, radii, spare
        self._random, self._dropped = np.random.default_rng(0), -1
        self._homes = np.zeros(len(points), dtype=int)
        """The ball in which each point was last found."""
        self._from_home = np.full(len(points), np.inf)
        """The square of its distance from that ball's centre."""
        self._watched, self._weights = np.zeros((0, 3)), np.zeros(0)
        self._counts, self._owners = np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        """How many balls hold each watched point, and their sum, which names an only ball."""
        self._held: dict[int, Indices] = {}
        """The watched points in each chosen ball, oldest ball first."""
        self._watch(np.arange(len(points)), _FIRST_WATCHED)

    @property
    def chosen(self) -> list[int]:
        """Rows of `centers`."""
        return list(self._held)

    @property
    def balls(self) -> Array:
        """A row of x, y, z and radius for each that is chosen."""
        return np.column_stack([self._centers[self.chosen], self._radii[self.chosen]])

    def _some(self, rows: Indices, most: int) -> Indices:
        return rows if len(rows) <= most else self._random.choice(rows, most, replace=False)

    def _watch(self, bare: Indices, most: int) -> None:
        added = self._points[self._some(bare, most)]
        self._watched = np.vstack([self._watched, added])
        self._weights = np.append(self._weights, np.ones(len(added)))
        self._counts = np.pad(self._counts, (0, len(added)))
        self._owners = np.pad(self._owners, (0, len(added)))

    def _bare_points(self) -> Indices:
        """Of all the points. Only those whose ball has gone or shrunk are looked up again."""
        chosen, squares = np.array(self.chosen), np.full(len(self._radii), -1.0)
        squares[chosen] = self._radii[chosen] ** 2
        homeless = np.flatnonzero(self._from_home > squares[self._homes])
        for first in range(0, len(homeless), _CHECKED_AT_ONCE):
            rows = homeless[first : first + _CHECKED_AT_ONCE]
            distances = cdist(self._points[rows], self._centers[chosen], "sqeuclidean")
            best = (distances - squares[chosen]).argmin(axis=1)
            self._homes[rows] = chosen[best]
            self._from_home[rows] = distances[np.arange(len(rows)), best]
        return homeless[self._from_home[homeless] > squares[self._homes[homeless]]]

    def is_complete(self) -> bool:
        """Whether every point is in a chosen ball."""
        if not self._counts.all():
            return False
        if len(bare := self._bare_points()):
            self._watch(bare, _MORE_WATCHED)
        return not len(bare)

    def _add(self, ball: int) -> None:
        holds = _holds(self._centers[ball, None], self._radii[ball, None], self._watched)
        held = self._held[ball] = np.flatnonzero(holds)
        self._counts[held] += 1
        self._owners[held] += ball

    def _remove(self, ball: int) -> None:
        held = self._held.pop(ball)
        self._counts[held] -= 1
        self._owners[held] -= ball

    def shrink(self, radii: Array) -> None:
        """Go on with radii that are no larger."""
        self._radii = np.append(radii, self._radii[len(radii) :])
        for ball in self.chosen:
            self._remove(ball)
            self._add(ball)

    def drop(self) -> None:
        """Give up the ball that is missed least, though never the newest of several."""
        alone = np.flatnonzero(self._counts == 1)
        losses = np.bincount(self._owners[alone], self._weights[alone], len(self._radii))
        older = self.chosen[:-1] or self.chosen
        self._dropped = older[losses[older].argmin()]
        self._remove(self._dropped)

    def extend(self) -> None:
        """Add the best ball that holds one of the bare points."""
        bare = np.flatnonzero(self._counts == 0)
        point = self._watched[bare[self._random.integers(len(bare))], None]
        distances = cdist(point, self._centers, "sqeuclidean")[0]
        if not len(tried := np.flatnonzero(distances <= self._radii**2)):
            tried = np.array([len(self._radii)])
            self._centers = np.vstack([self._centers, point])
            self._radii = np.append(self._radii, self._spare)
        if len(tried) > 1:
            tried = self._some(tried[tried != self._dropped], _MOST_TRIED)
        weighed = self._some(bare, _MOST_WEIGHED)
        holds = _holds(self._centers[tried], self._radii[tried], self._watched[weighed])
        self._add(int(tried[(holds @ self._weights[weighed]).argmax()]))
        self._weights[self._counts == 0] += 1
