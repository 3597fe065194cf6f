"""Angles that a driver reported within one turn, made to go on turning."""

import numpy as np
import pandas as pd

from pdl.arrays import Array, Mask
from pdl.data.timing import is_gap
from pdl.dynamics.angles import TURN
from pdl.systems.base import System

_NEARLY_WHOLE = 0.05
"""Turns by which a jump may differ from a whole number of them, and still plainly be a wrap."""
_WRAPPED_SPAN = 1.25 * TURN
"""Wrapped angles lie within one turn, and a little more if they were interpolated."""
_BULK = (0.01, 0.99)
_FAR_TARGET = 1.0
"""rad. A servo that is this far from its target moves towards it."""


def _wraps(angles: Array, before: float, continuous: bool) -> Array:
    """The whole turns by which each angle jumped from the one before."""
    turns = np.diff(angles, prepend=before) / TURN
    whole = turns.round()
    if not whole.any() or (continuous and np.ptp(np.quantile(angles, _BULK)) < _WRAPPED_SPAN):
        return whole
    rest = np.abs(turns - whole)
    if np.median(rest) >= _NEARLY_WHOLE:  # angles that often move by as much are in another unit
        return np.zeros_like(whole)
    return np.where(rest < _NEARLY_WHOLE, whole, 0)


def _target_turns(targets: Array, angles: Array) -> Array:
    """The whole turns from each angle to its target, unless the joint really went the long way."""
    whole = np.round((targets - angles) / TURN)
    short_way = targets - TURN * whole - angles
    telling = (whole != 0) & (np.abs(short_way) > _FAR_TARGET)
    moved = np.diff(angles, append=angles[-1])
    return whole if moved[telling] @ short_way[telling] >= 0 else np.zeros_like(whole)


class Unwrapper:
    """Unwraps some joints' angles and position targets, in one log's batches."""

    def __init__(self, system: System, joints: Mask) -> None:
        self._targets = system.target_columns
        self._continuous = {
            system.model.joints[j]: system.continuous[j] for j in np.where(joints)[0]
        }
        self._turns = dict.fromkeys(self._continuous, 0.0)
        self._last: pd.Series | None = None
        self.wrapped: set[str] = set()
        """The columns that were changed."""

    def __call__(self, batch: pd.DataFrame, longest: float) -> pd.DataFrame:
        """The next batch. In a gap over `longest`, or between steps, a joint may really turn."""
        if batch.empty or not self._continuous:
            return batch
        before = batch.iloc[0] if self._last is None else self._last
        self._last = batch.iloc[-1]
        watched = ~is_gap(np.diff(batch["t"], prepend=before["t"]), longest)
        watched &= np.diff(batch["step"], prepend=before["step"]) == 0
        for joint, continuous in self._continuous.items():
            angle = f"q_{joint}"
            wraps = watched * _wraps(batch[angle].to_numpy(), before[angle], continuous)
            turns = self._turns[joint] + np.cumsum(wraps)
            self._turns[joint] = turns[-1]
            batch = self._less(batch, angle, turns)
            if (target := self._targets.get(angle)) and (continuous or angle in self.wrapped):
                turns = _target_turns(batch[target].to_numpy(), batch[angle].to_numpy())
                batch = self._less(batch, target, turns)
        return batch

    def _less(self, batch: pd.DataFrame, name: str, turns: Array) -> pd.DataFrame:
        if not turns.any():
            return batch
        self.wrapped.add(name)
        return batch.assign(**{name: batch[name] - TURN * turns})
