"""Jumps in position that no motion explains, as when an encoder slips or a simulator is reset.

A log is cut at each as at an impact, so that nothing is differentiated or predicted across it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import rank_filter

from pdl.arrays import Array, Mask
from pdl.data.strategy import Datasets
from pdl.data.timing import is_gap, near_impacts
from pdl.systems.base import System

HARDEST_ACCELERATION = 40.0
"""rad/s² or m/s² that a joint may keep up between two samples, unseen in those around them."""
_LEAST_JUMP = 0.02  # rad or m
_NOISE = 5
"""Times the median second difference of the positions. White noise never steps so far."""
_OVERSPEED = 2
"""Times the speed limit, as in a log's validation."""
_NEARBY_ROWS, _NEARBY_RANK, _SUDDEN = 31, -3, 5
"""A step is sudden if it is five times the third largest nearby. Two may be out and back."""
_SAME_SIZE = 0.25
"""The share by which two displacements may differ, and count as one."""
_BRIEF = 1.0
"""s. A jump that is undone within this time was the sensor's."""


class Jump(NamedTuple):
    """A joint's position changed by `size` on the way to the row at time `t`."""

    column: str
    t: float
    size: float


class Cut(NamedTuple):
    """A batch whose `step` also counts the jumps."""

    batch: pd.DataFrame
    jumps: list[Jump]
    displaced: dict[str, Mask]
    """By column, the rows beside a jump whose positions are plainly the wrong ones."""


def _too_far(q: Array, seconds: Array, speed_limit: float, commanded: Array | float) -> Mask:
    """Which steps are beyond the speed limit, or beyond all that the joint does around them."""
    steps = np.abs(np.diff(q))
    excess = steps - commanded - _LEAST_JUMP - _NOISE * np.median(np.abs(np.diff(q, 2)))
    if not (excess > 0).any():
        return np.zeros(len(steps), dtype=bool)
    nearby = rank_filter(steps / seconds, _NEARBY_RANK, _NEARBY_ROWS, mode="constant")
    speed = np.minimum(_OVERSPEED * speed_limit, _SUDDEN * nearby + HARDEST_ACCELERATION * seconds)
    return excess > speed * seconds


def _displaced(t: Array, q: Array, targets: Array | None, found: Mask) -> Mask:
    """The rows between a jump and its undoing, and on the side of one that left its targets."""
    displaced, after = np.zeros(len(q), dtype=bool), np.flatnonzero(found) + 1
    sizes = q[after] - q[after - 1]
    pieces = [slice(*ends) for ends in pairwise([0, *after, len(q)])]
    for (out, back), piece in zip(pairwise(sizes), pieces[1:], strict=False):
        if abs(out + back) < _SAME_SIZE * abs(out) and np.ptp(t[piece]) < _BRIEF:
            displaced[piece] = True
    if targets is not None:
        misses = [np.median(q[piece] - targets[piece]) for piece in pieces]
        for index, size in enumerate(sizes):
            earlier, later = misses[index : index + 2]
            if abs(later - earlier - size) < _SAME_SIZE * abs(size):
                displaced[pieces[index + (abs(later) > abs(earlier))]] = True
    return displaced


class JumpCutter:
    """Cuts one log's batches at their jumps. Angles must have been unwrapped."""

    def __init__(self, system: System) -> None:
        self._system, self._last, self._cuts = system, pd.DataFrame(), 0

    def __call__(
        self, batch: pd.DataFrame, period: float, longest: float, most: float = np.inf
    ) -> Cut:
        """The next batch. Gaps over `longest` are no jumps, and over `most` jumps are not cut."""
        system, carried = self._system, len(self._last)
        rows = pd.concat([self._last, batch]) if carried else batch
        self._last, t = rows.iloc[-1:], rows["t"].to_numpy()
        cuts, jumps, displaced = np.zeros(len(t), dtype=bool), list[Jump](), {}
        watched = ~is_gap(np.diff(t), longest) & ~near_impacts(rows["step"].to_numpy())[1:]
        seconds = np.maximum(np.diff(t), period)  # some loggers stamp their samples in bursts
        joints = zip(system.model.joints, system.speed_limit, strict=True)
        for joint, limit in joints if len(t) > 2 else ():
            q = rows[name := f"q_{joint}"].to_numpy()
            commanded = Datasets.of(system.kind).commanded_travel(system, rows, joint, period)
            found = watched & _too_far(q, seconds, limit, commanded)
            if found.any():
                target = system.target_columns.get(name)
                targets = rows[target].to_numpy() if target else None
                displaced[name] = _displaced(t, q, targets, found)[carried:]
                jumps += [Jump(name, t[k + 1], q[k + 1] - q[k]) for k in np.flatnonzero(found)]
                cuts[1:] |= found
        if cuts.sum() > most:
            cuts[:], displaced = False, {}
        steps = batch["step"] + self._cuts + np.cumsum(cuts[carried:])
        self._cuts += int(cuts.sum())
        return Cut(batch.assign(step=steps), jumps, displaced)
