"""Let two links come as near as they are in given poses, in which their true surfaces are clear.

The pairs of spheres that shut such a pose out may overlap just far enough to let it in. That admits
other poses too, so those are hunted for contacts, and each contact is shut out by another pair.
"""

from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.pairs import NEAR, Body, Sampler, Verdict, make_verdict

_CLEAR = 2e-4
"""m. Surfaces that are nearer than this touch."""
_ROOM = 0.002
"""m of h that an admitted pose gets, and by which a contact is shut out, if there is the room."""
_HUNTS = (0.1, 0.05, 0.03, 0.02, 0.05, 0.02, 0.01, 0.1, 0.05, 0.02, 0.05)
"""How far each round strays from the poses that it starts at, as a share of each joint's range."""
_PROPOSED, _TRIED = 3000, 250
"""Poses in each round, and how many of those that are newly admitted have their surfaces tried."""
_FAVOUR = 5
"""How much likelier a hunt is to start again from a pose that nearly touched."""
_POSES_AT_ONCE = 2000


class Admission(NamedTuple):
    """What became of one pair of links."""

    verdict: Verdict
    touching: list[int]
    """The poses that stay shut out, as the surfaces touch there."""
    leaks: bool
    """Whether contacts are still let through."""


def thresholds(verdict: Verdict, first: int, second: int) -> Array:
    """The gap that a verdict keeps between each two of so many spheres, or −∞."""
    kept = np.full((first, second), -np.inf)
    kept[tuple(np.transpose(verdict.spheres))] = np.negative(verdict.overlaps)
    return kept.ravel()


def sphere_gaps(
    kinematics: Kinematics, links: tuple[str, str], spheres: tuple[Array, Array], q: Array
) -> Array:
    """Poses × pairs of spheres."""
    found = []
    for start in range(0, len(q), _POSES_AT_ONCE):
        joints = kinematics.joints(q[start : start + _POSES_AT_ONCE])
        here, there = (kinematics.link(link, joints) for link in links)
        found.append(Sampler.gaps(*spheres, there.seen_from(here)))
    return np.vstack(found)


class Admitter:
    """For one pair of links."""

    def __init__(self, kinematics: Kinematics, first: Body, second: Body) -> None:
        self._kinematics, self._sampler = kinematics, Sampler(kinematics)
        self._first, self._second = first, second

    def _gaps(self, q: Array) -> Array:
        first, second = self._first, self._second
        links, spheres = (first.link, second.link), (first.spheres, second.spheres)
        return sphere_gaps(self._kinematics, links, spheres, q)

    def _touching(self, q: Array, margin: float) -> Mask:
        return self._sampler.sample(self._first, self._second, q, margin).touching

    def _clear(self, q: Array, gaps: Array, kept: Array) -> tuple[Mask, Mask]:
        """Which poses to admit, and which of those set a threshold. Only such ones are tried."""
        clear, tried = np.ones(len(q), dtype=bool), np.zeros(len(q), dtype=bool)
        while True:
            left = np.where(clear[:, None], gaps, np.inf)
            deepest = np.unique(left.argmin(axis=0)[left.min(axis=0) < kept])
            if not len(fresh := deepest[~tried[deepest]]):
                return clear, np.isin(np.arange(len(q)), deepest)
            if self._touching(q[fresh], _CLEAR).any():  # there may be many more
                fresh = np.flatnonzero((gaps < kept).any(axis=1) & ~tried)
            clear[fresh], tried[fresh] = ~self._touching(q[fresh], _CLEAR), True

    def _hunted(self, starts: Array, before: Array, least: Array) -> tuple[Array, bool]:
        """Thresholds under the `least` gaps to admit, which shut out each contact that is found.

        With them, whether one could not be shut out, or the last round still found any.
        """
        margin = NEAR
        while margin > _CLEAR and self._touching(starts, 2 * margin).any():
            margin /= 2
        most = np.minimum(least - min(_ROOM, margin / 2), 0)
        random, limits = np.random.default_rng(2), (self._kinematics.lower, self._kinematics.upper)
        span, usual = limits[1] - limits[0], self._gaps(self._sampler.poses)
        kept, pool, leaks = np.minimum(before, most), starts, False
        for number, stray in enumerate(_HUNTS):
            centers = pool[random.integers(len(pool), size=_PROPOSED)]
            q = np.clip(centers + stray * span * random.uniform(-1, 1, centers.shape), *limits)
            gaps = self._gaps(q := q if number else np.vstack([q, self._sampler.poses]))
            new = np.flatnonzero((gaps >= kept).all(axis=1) & (gaps < before).any(axis=1))
            new = random.permutation(new)[:_TRIED]
            near = new[self._touching(q[new], margin)]
            contacts = self._touching(q[near], 0)
            shut = np.array([_shut_out(gaps[pose], kept, most, usual) for pose in near], dtype=bool)
            leaks |= bool((contacts & ~shut).any())
            pool = np.vstack([pool, q[new], np.repeat(q[near], _FAVOUR, axis=0)])
        return kept, leaks or bool(contacts.any())

    def admit(self, verdict: Verdict, q: Array) -> Admission:
        """`verdict`, changed to admit each row of q in which the surfaces are clear."""
        before = thresholds(verdict, len(self._first.spheres), len(self._second.spheres))
        clear, deepest = self._clear(q, gaps := self._gaps(q), before)
        touching = np.flatnonzero(~clear).tolist()
        if not deepest.any():
            return Admission(verdict, touching, False)
        kept, leaks = self._hunted(q[deepest], before, gaps[clear].min(axis=0))
        return Admission(make_verdict("seen", kept, self._second), touching, leaks)


def _shut_out(gaps: Array, kept: Array, most: Array, usual: Array) -> bool:
    """Raise one of `kept` above a pose's gap: that which denies the fewest `usual` poses."""
    if (gaps < kept).any():
        return True
    wanted = np.minimum(gaps + _ROOM, most)
    if not len(able := np.flatnonzero(gaps < wanted)):
        return False
    denied = (usual[:, able] < wanted[able]).sum(axis=0)
    best = able[np.lexsort((denied, np.round(gaps - wanted, 4)[able]))[0]]
    kept[best] = wanted[best]
    return True
