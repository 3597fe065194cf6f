"""Decide which pairs of links can meet within the joints' limits, and by which of their spheres.

Spheres that are kept apart keep their links apart. But the spheres of near links, as in a wrist,
overlap in ordinary poses. For such a pair the poses in which the true surfaces touch are sampled,
and each pair of spheres may overlap as far as still shuts out all of them. Rounds of fresh poses
then hunt for a contact that is let through.
"""

import itertools
import xml.etree.ElementTree as ET
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.shapes.fitting import DECIMALS
from pdl.shapes.kinematics import Kinematics, Places
from pdl.shapes.solids import Solid, placement
from pdl.urdf.reading import end_link

ROOM = 0.012
"""m of h that a pose in which the links do not touch should have."""
NEAR = 0.003
"""m. Surfaces this close count as touching, which allows for the poses between those sampled."""
_SLACK = 0.002
"""m by which h is negative, at least, in each sampled pose that touches."""
_POSES = 8192
_BEYOND = 0.03
"""Of each joint's range. Samples reach this far past a limit and are put back on it."""
_TRIED = {1: 512, 2: 2048, 3: _POSES, 4: _POSES}
"""In how many poses the true surfaces are tried, by the number of joints between two links. With
more joints, samples are too sparse to vouch for any overlap."""
_CROWDED = {1: 0.02, 2: 0.02, 3: 0.12, 4: 0.2}
"""The share of poses that spheres may needlessly deny `ROOM` before they are allowed to overlap."""
_ALWAYS, _MOSTLY = 0.98, 0.5
"""The shares of poses that those words stand for."""
_NESTED_FOR = 0.3
"""The share of one stage's stroke for which a telescope's tubes stay in each other, at least."""
_HUNTS = (0.05, 0.03, 0.03, 0.02, 0.01, 0.01)
"""How far each round strays from the poses that it starts at, as a share of each joint's range."""
_STARTS, _HUNTED = 100, 400
_GRAIN = 1e-5
"""m. Lengths are compared in whole grains, so that a processor's last bits decide nothing."""


class Body(NamedTuple):
    """A link with its spheres and its true geometry."""

    link: str
    spheres: Array
    solid: Solid


class Verdict(NamedTuple):
    """What sampling says of two links."""

    touch: Literal["never", "always", "mostly", "nested", "seen", "possible"]
    """`mostly` is for links that could be kept apart only by ruling out most poses, as with crude
    shapes of one housing. `nested` is for the tubes of a telescope. `possible` is for spheres that
    can meet where no contact was seen."""
    spheres: list[list[int]]
    """Which sphere of the first link to hold against which of the second."""
    overlaps: list[float]


def adjacent(urdf: str, shaped: Collection[str]) -> list[tuple[str, str]]:
    """Links that one moving joint connects, with no other link of `shaped` between them."""
    joined: dict[str, list[tuple[str, int]]] = {}
    for joint in ET.fromstring(urdf).findall("joint"):
        ends = end_link(joint, "parent"), end_link(joint, "child")
        for here, there in itertools.permutations(ends):
            joined.setdefault(here, []).append((there, joint.get("type") != "fixed"))
    found = set()
    for start in shaped:
        pending = [(start, link, moving) for link, moving in joined.get(start, ())]
        while pending:
            last, link, moving = pending.pop()
            if link not in shaped:
                pending += [(link, on, moving + more) for on, more in joined[link] if on != last]
            elif moving == 1:
                found.add((start, link))
    return [pair for pair in itertools.combinations(shaped, 2) if pair in found]


def _grains(lengths: Array) -> Array:
    return np.rint(lengths / _GRAIN) * _GRAIN


class Samples(NamedTuple):
    """Two links in some poses."""

    q: Array
    gaps: Array
    """Poses × pairs of spheres."""
    apart: Array
    """A lower bound on the distance between the surfaces."""
    touching: Mask


def _thresholds(gaps: Array, touching: Mask, denied: Mask) -> Array:
    """For each pair of spheres, the gap to keep (−∞ for none), so that no touching pose keeps all.

    The pose that is hardest to tell from free ones comes first, and takes the pair of spheres that
    denies `ROOM` to the fewest of those in `denied` that are left.
    """
    free, wanted = gaps[denied & ~touching], np.minimum(gaps[touching] + _SLACK, 0)
    able = gaps[touching] <= np.maximum(gaps[touching].min(axis=1, keepdims=True), -_SLACK)
    costs = [
        np.searchsorted(np.sort(column), limits + ROOM)
        for column, limits in zip(free.T, wanted.T, strict=True)
    ]
    hardness = np.where(able, np.transpose(costs), np.inf).min(axis=1)
    kept = np.full(gaps.shape[1], -np.inf)
    for pose in np.argsort(-hardness, kind="stable"):
        if not (able[pose] & (wanted[pose] <= kept)).any():
            cost = np.where(able[pose], (free < wanted[pose] + ROOM).sum(axis=0), np.inf)
            best = np.lexsort((wanted[pose], cost))[0]
            kept[best] = wanted[pose, best]
            free = free[free[:, best] >= kept[best] + ROOM]
    return kept


class Sampler:
    """Judges pairs of one robot's links, from the same seeded poses."""

    def __init__(self, kinematics: Kinematics) -> None:
        self._kinematics, self._span = kinematics, kinematics.upper - kinematics.lower
        shares = np.random.default_rng(0).uniform(-_BEYOND, 1 + _BEYOND, (_POSES, len(self._span)))
        self.poses = kinematics.lower + shares.clip(0, 1) * self._span
        self._joints = kinematics.joints(self.poses)

    def _relative(self, first: Body, second: Body, joints: list[Places]) -> Places:
        here, there = (self._kinematics.link(body.link, joints) for body in (first, second))
        return there.seen_from(here)

    @staticmethod
    def gaps(first: Array, second: Array, relative: Places) -> Array:
        """Poses × pairs of two links' spheres. `relative` places the second in the first."""
        mine, theirs = first[:, :3], relative.carry(second[:, :3])
        squares = (mine**2).sum(1)[:, None] + (theirs**2).sum(2)[:, None]
        squares -= 2 * mine @ theirs.transpose(0, 2, 1)
        gaps = np.sqrt(np.abs(squares)) - first[:, 3:] - second[:, 3]
        return _grains(gaps.reshape(len(gaps), len(first) * len(second)))

    def sample(self, first: Body, second: Body, q: Array, margin: float) -> Samples:
        """Surfaces that are within `margin` of each other count as touching."""
        relative = self._relative(first, second, self._kinematics.joints(q))
        gaps = self.gaps(first.spheres, second.spheres, relative)
        apart, touching = gaps.min(axis=1), np.zeros(len(q), dtype=bool)
        for pose in np.flatnonzero(apart <= margin):
            where = placement(relative.rotation[pose], relative.position[pose])
            apart[pose] = first.solid.hull_distance(second.solid, where)
            if apart[pose] <= margin:
                touching[pose] = first.solid.within(second.solid, where, margin)
        return Samples(q, gaps, _grains(apart), touching)

    def _hunted(self, first: Body, second: Body, samples: Samples, margin: float) -> Array:
        """`_thresholds`, after hunting about the nearest poses that they admit or barely refuse."""
        random, limits = np.random.default_rng(1), (self._kinematics.lower, self._kinematics.upper)
        even = len(samples.q)  # only these poses weigh what a threshold denies
        for stray in (*_HUNTS, None):
            kept = _thresholds(samples.gaps, samples.touching, np.arange(len(samples.q)) < even)
            if stray is None:
                break
            h = (samples.gaps - kept).min(axis=1)
            nearest = np.argsort(np.where(h >= 0, samples.apart, np.inf), kind="stable")
            barely = np.argsort(np.where(samples.touching, -h, np.inf), kind="stable")
            starts = np.append(nearest[:_STARTS], barely[: min(_STARTS, samples.touching.sum())])
            q = samples.q[np.resize(starts, _HUNTED)]
            q = np.clip(q + stray * self._span * random.uniform(-1, 1, q.shape), *limits)
            fresh = self.sample(first, second, q, margin)
            samples = Samples._make(map(np.concatenate, zip(samples, fresh, strict=True)))
        return kept

    def is_nested(self, first: Body, second: Body, share: float) -> bool:
        """Whether a link that telescopes from another is against its hull, or within it, at zero
        and for this share of one stage's stroke."""
        if not self._kinematics.telescopes(first.link, second.link):
            return False
        lower, upper = self._kinematics.lower, self._kinematics.upper
        zero = np.clip(0, lower, upper)
        strokes = np.where(upper - zero >= zero - lower, upper, lower) - zero
        joints = self._kinematics.between(first.link, second.link)
        q = np.array([zero, zero + share * strokes * joints / max(1, joints.sum())])
        return bool((self.sample(first, second, q, NEAR).apart <= NEAR).all())

    def judge(self, first: Body, second: Body) -> Verdict:
        """Whether two links that move against each other touch, and how to keep them apart."""
        gaps = self.gaps(first.spheres, second.spheres, self._relative(first, second, self._joints))
        ranked = np.partition(gaps.T, (0, _POSES // 100), axis=1)
        least, low = ranked[:, 0], ranked[:, _POSES // 100]
        # The true least lies below the sampled one, by about what the last percent of poses span.
        kept = np.where(least - 2 * (low - least) < ROOM, 0, -np.inf)
        if np.isinf(kept).all():
            return Verdict("never", [], [])
        between = max(1, int(self._kinematics.between(first.link, second.link).sum()))
        if (gaps.min(axis=1) < ROOM).mean() <= _CROWDED.get(between, 1):
            deepest = self.poses[np.argsort(gaps.min(axis=1), kind="stable")[:_STARTS]]
            seen = self.sample(first, second, deepest, 0).touching.any()
            return make_verdict("seen" if seen else "possible", kept, second)
        return self._judge_near(first, second, kept, between)

    def _judge_near(self, first: Body, second: Body, kept: Array, between: int) -> Verdict:
        """`kept` holds the thresholds that allow no overlap."""
        for margin in (NEAR, NEAR / 3):  # some links are built closer than `NEAR`
            samples = self.sample(first, second, self.poses[: _TRIED[between]], margin)
            if samples.touching.mean() < _MOSTLY:
                break
        if samples.touching.mean() > _ALWAYS:
            return Verdict("always", [], [])
        needless = (samples.gaps.min(axis=1) < ROOM) & ~samples.touching
        if needless.mean() > _CROWDED[between]:
            kept = self._hunted(first, second, samples, margin)
        elif not samples.touching.any():
            return make_verdict("possible", kept, second)
        if ((samples.gaps - kept).min(axis=1) < ROOM).mean() > _MOSTLY:
            return Verdict("mostly", [], [])
        return (
            Verdict("never", [], []) if np.isinf(kept).all() else make_verdict("seen", kept, second)
        )


def make_verdict(touch: Literal["seen", "possible"], kept: Array, second: Body) -> Verdict:
    """From the gap to keep between each two spheres, which is −∞ for none."""
    used = np.flatnonzero(np.isfinite(kept))
    overlaps = np.floor(np.round(-kept[used] * 10**DECIMALS, 3)) / 10**DECIMALS + 0.0
    spheres = np.column_stack(np.divmod(used, len(second.spheres)))
    return Verdict(touch, spheres.tolist(), overlaps.tolist())


def judge_pairs(
    urdf: str, kinematics: Kinematics, bodies: Mapping[str, Body]
) -> list[tuple[str, str, Verdict]]:
    """A verdict on each two links that move against each other and are not adjacent."""
    sampler, joined = Sampler(kinematics), adjacent(urdf, bodies)
    moving = [
        (a, b)
        for a, b in itertools.combinations(bodies.values(), 2)
        if (a.link, b.link) not in joined
        and kinematics.moved_by(a.link) != kinematics.moved_by(b.link)
    ]
    # A carriage that only comes down on its bed is no telescope, and is to be guarded.
    stages = np.zeros(len(kinematics.lower), dtype=bool)
    for a, b in (pair for pair in moving if sampler.is_nested(*pair, _NESTED_FOR)):
        stages |= kinematics.between(a.link, b.link)

    def judge(a: Body, b: Body) -> Verdict:
        nested = stages[kinematics.between(a.link, b.link)].any() and sampler.is_nested(a, b, 0)
        return Verdict("nested", [], []) if nested else sampler.judge(a, b)

    return [(a.link, b.link, judge(a, b)) for a, b in moving]
