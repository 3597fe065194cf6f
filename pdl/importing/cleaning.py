"""Drop the rows of a recording that cannot be learned from, and account for each.

A few bad rows cost only themselves. Many mean a wrong unit or column, and are refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pandas as pd

from pdl.arrays import Array, Mask
from pdl.controller import Controller
from pdl.data.dataset import build_dataset
from pdl.data.jumps import HARDEST_ACCELERATION, Jump, JumpCutter
from pdl.data.schema import allowed_ranges
from pdl.data.strategy import Datasets
from pdl.data.tables import BATCH_ROWS
from pdl.data.timing import is_gap, max_gap, near_impacts, sample_period, stretches
from pdl.data.unwrapping import Unwrapper
from pdl.exceptions import InputError, LogRejected
from pdl.importing import faults
from pdl.importing.signals import Signals
from pdl.importing.spool import Frames
from pdl.importing.units import check_period, check_units
from pdl.importing.velocity import derive
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import System

_FEW_ROWS, _FEW = 5, 0.02
"""This many rows, or this share of them, can be outliers by accident."""
_LEAST_KEPT = 0.1
_FAR = 4 * np.pi  # two turns past its limit, a joint is more likely to be in degrees
_MOVING = 0.05  # rad/s or m/s; a joint at rest may report less for ever
_SPEED_SPIKE = 0.5  # rad/s or m/s
_TORQUE_SPIKE = 0.05  # of the limit


class _Cause(Enum):
    """Why rows were dropped, and the share of a recording that may go for it in one column."""

    REPEATED = "repeats the sample before", 1.0
    NOT_FINITE = "has no finite value", 0.2
    UNORDERED = "does not increase", _FEW
    OUTLIER = "is far from the samples around it", _FEW
    DISPLACED = "is off by the size of a jump beside it", 1.0
    OUT_OF_RANGE = "is outside", _FEW
    PAST_LIMIT = "passes the URDF's limit, to outside", 1.0
    ALONE = "cannot be derived from so few samples between gaps", 1.0

    def __init__(self, text: str, tolerated: float) -> None:
        self.text, self.tolerated = text, tolerated


@dataclass
class _Loss:
    rows: int
    first: float
    """The time of the first."""


class _Gaps:
    """Tells the gaps that dropping rows has left from those that the recording had."""

    def __init__(self) -> None:
        self.excused = 0.0
        self._sampled: Array = np.zeros(0)  # the latest, once there is one
        self._kept: Array = np.zeros(0)
        self._covered = 0.0
        """Seconds since the latest kept row in which samples did come."""

    def add(self, sampled: Array, kept: Array, longest: float) -> None:
        """Take in a batch's times, before and after dropping."""
        intervals = np.diff(sampled, prepend=np.append(self._sampled, sampled)[0])
        covered = self._covered + np.cumsum(intervals * ~is_gap(intervals, longest))
        self._sampled, self._covered = sampled[-1:], covered[-1]
        if len(kept):
            at_kept = covered[np.searchsorted(sampled, kept)]
            spans = np.diff(kept, prepend=np.append(self._kept, kept)[0])
            self.excused += float(np.diff(at_kept, prepend=0)[is_gap(spans, longest)].sum())
            self._kept, self._covered = kept[-1:], covered[-1] - at_kept[-1]


def _batches(frames: Iterable[pd.DataFrame]) -> Frames:
    """Batches that are long enough to judge, however the rows came."""
    waiting = list[pd.DataFrame]()
    for frame in frames:
        waiting.append(frame)
        while sum(map(len, waiting)) >= 2 * BATCH_ROWS:
            rows = pd.concat(waiting)
            waiting = [rows[BATCH_ROWS:]]
            yield rows[:BATCH_ROWS]
    if sum(map(len, waiting)):
        yield pd.concat(waiting)


class Cleaner:
    """Cleans one recording in SI units, and derives the velocities that it has no column for."""

    def __init__(self, system: System, params: DatasetParams, source: object) -> None:
        self.system, self.params, self.source = system, params, source
        self._period = 0.0
        self._ranges, self._signals = allowed_ranges(system), Signals(system)
        self.columns = ["t", "step", *self._ranges]
        positions = system.columns("q")
        self._positions = positions + [
            u for q, u in system.target_columns.items() if q in positions
        ]
        self._losses: dict[tuple[str, _Cause], _Loss] = {}
        self._unwrap_continuous = Unwrapper(system, system.continuous)
        self._unwrap_limited = Unwrapper(system, ~system.continuous)
        self._cutter, self._jumps = JumpCutter(system), dict[str, list[Jump]]()
        self._arrived = self._kept = self._steps = 0
        self._last_seen = pd.DataFrame()
        self._latest, self._gaps = -np.inf, _Gaps()

    def clean(self, frames: Iterable[pd.DataFrame]) -> Frames:
        """Yield the valid rows, and at the end refuse a recording that had too few of them."""
        for batch in _batches(frames):
            batch = self._with_context(batch.reset_index(drop=True))
            self._arrived += len(batch)
            with np.errstate(over="ignore", invalid="ignore"):  # outliers can be any size
                if (batch := self._in_order(batch)).empty:
                    continue
                sampled = batch["t"].to_numpy()
                batch = self._valid(batch)
            self._gaps.add(sampled, batch["t"].to_numpy(), self._longest)
            if len(batch):
                self._kept += len(batch)
                self._signals.observe(batch, self._period, self._longest)
                yield batch[self.columns].astype({"step": int})
        self._refuse_if_unfit()

    def warnings(self) -> list[str]:
        """The rows that were lost and why, then the signals that look wrong."""
        lost = [
            f"{loss.rows} row{'s' * (loss.rows > 1)} dropped, the first at {loss.first:.6g} s: "
            f"{self._describe(name, cause)}"
            for (name, cause), loss in self._losses.items()
        ]
        unwrapped = self._unwrap_continuous.wrapped | self._unwrap_limited.wrapped
        wrapped = [f"`{name}` wraps around, and was unwrapped" for name in sorted(unwrapped)]
        jumped = [
            f"`{name}` jumps further than its joint can move, by {first.size:.3g} at "
            f"{first.t:.6g} s{f' and {len(more)} more times' if more else ''}. Nothing is learned "
            "across a jump; check the sensor, and `trim` the log if it stayed wrong"
            for name, (first, *more) in self._jumps.items()
        ]
        return lost + wrapped + jumped + self._signals.warnings()

    @property
    def excused(self) -> float:
        """Seconds of gaps that only the dropped rows left, which are not missing time."""
        return self._gaps.excused

    @property
    def _longest(self) -> float:
        return max_gap(self.params, self._period)

    def _describe(self, name: str, cause: _Cause) -> str:
        if cause is _Cause.REPEATED:
            return f"each {cause.text}"
        if cause in (_Cause.OUT_OF_RANGE, _Cause.PAST_LIMIT):
            return f"`{name}` {cause.text} {self._ranges[name].interval}"
        return f"`{name}` {cause.text}"

    def _drop(self, batch: pd.DataFrame, masks: dict[tuple[str, _Cause], Mask]) -> pd.DataFrame:
        """Leave out the rows of all masks. A row counts against each column that is at fault."""
        bad = np.zeros(len(batch), dtype=bool)
        for key, mask in masks.items():
            if mask.any():
                first = float(batch["t"].iloc[mask.argmax()])
                self._losses.setdefault(key, _Loss(0, first)).rows += int(mask.sum())
                bad |= mask
        return batch[~bad] if bad.any() else batch

    def _with_context(self, batch: pd.DataFrame) -> pd.DataFrame:
        resting = zip(self.system.context_names, self.system.resting_context, strict=True)
        return batch.assign(**{name: value for name, value in resting if name not in batch})

    def _in_order(self, batch: pd.DataFrame) -> pd.DataFrame:
        """Rows with a time that increases and a state that is new, and with steps counted."""
        stray = faults.stray_times(batch["t"].to_numpy())
        if (batch := self._drop(batch, {("t", _Cause.OUTLIER): stray})).empty:
            return batch
        change = pd.concat([self._last_seen, batch]).diff()[-len(batch) :]
        self._last_seen = batch[-1:]
        repeated = (change["t"] == 0).to_numpy()
        if speeds := [name for name in self.system.columns("dq") if name in batch]:
            # A moving robot never reports the very same state twice, whatever the clock says.
            same = (change[self.system.columns("q") + speeds] == 0).all(axis=1)
            repeated = repeated | (same & (batch[speeds].abs() > _MOVING).any(axis=1)).to_numpy()
        steps = self._steps + (change["step"].abs() > 0).cumsum()
        self._steps = int(steps.iloc[-1])
        batch = self._drop(batch.assign(step=steps), {("t", _Cause.REPEATED): repeated})
        t = batch["t"].to_numpy()
        check_period(t, self.system, self.source)
        self._period = self._period or sample_period(t)
        late = faults.out_of_turn(t, self._latest)
        self._latest = t.max(initial=self._latest)
        return self._drop(batch, {("t", _Cause.UNORDERED): late})

    def _valid(self, batch: pd.DataFrame) -> pd.DataFrame:
        """Rows with values that the robot can have had."""
        given = [name for name in self._ranges if name in batch]
        batch = self._drop(
            batch, {(n, _Cause.NOT_FINITE): ~np.isfinite(batch[n].to_numpy()) for n in given}
        )
        # Rare outliers are dropped before the check of units, which they would distort. Common
        # ones are dropped after it, so that the check can name their cause.
        few = max(_FEW_ROWS, _FEW * len(batch))
        outside = self._outside(batch, given)
        batch = self._drop(
            batch,
            {k: m for k, m in outside.items() if k[1] is _Cause.OUT_OF_RANGE and m.sum() <= few},
        )
        # A joint that rests where its angle wraps would look like outliers, so unwrap it first.
        batch = self._unwrap_continuous(batch, self._longest)
        batch = self._drop(batch, self._outliers(batch, given))
        if len(batch) and self._period > 0:
            batch = self._cut_at_jumps(self._unwrap_limited(batch, self._longest), few)
        if batch.empty or self._period <= 0:
            return batch.reindex(columns=self.columns, fill_value=0.0)
        batch = self._with_velocities(batch)
        check_units(batch, self.system, self.source)
        return self._drop(batch, self._outside(batch, list(self._ranges)))

    def _outside(self, batch: pd.DataFrame, names: list[str]) -> dict[tuple[str, _Cause], Mask]:
        masks, positions = {}, self._positions
        for name in names:
            allowed, values = self._ranges[name], batch[name].to_numpy()
            excess = np.maximum(allowed.low - values, values - allowed.high)
            far = _FAR if name in positions else 0
            masks[name, _Cause.OUT_OF_RANGE] = excess > far
            masks[name, _Cause.PAST_LIMIT] = (excess > 0) & (excess <= far)
        return masks

    def _outliers(self, batch: pd.DataFrame, given: list[str]) -> dict[tuple[str, _Cause], Mask]:
        system = self.system
        # In a slow log, a real move out and back may take only a few samples.
        unseen_speed = HARDEST_ACCELERATION * self._period
        unseen_travel = self._period * np.minimum(unseen_speed, system.speed_limit)
        least = dict.fromkeys(system.columns("dq"), max(_SPEED_SPIKE, unseen_speed))
        least |= zip(system.columns("u"), _TORQUE_SPIKE * system.torque_limit, strict=True)
        for name in Datasets.of(system.kind).setpoint_columns(system):  # it may jump anywhere
            del least[name]
        positions = zip(system.columns("q"), unseen_travel, strict=True)
        found = {n: faults.jumps(batch[n].to_numpy(), travel) for n, travel in positions}
        found |= {n: faults.spikes(batch[n].to_numpy(), least[n]) for n in given if n in least}
        calm = ~near_impacts(batch["step"].to_numpy())
        return {(name, _Cause.OUTLIER): mask & calm for name, mask in found.items()}

    def _cut_at_jumps(self, batch: pd.DataFrame, few: float) -> pd.DataFrame:
        """Many jumps are left uncut here, so that the check of units can name their cause."""
        batch, jumps, displaced = self._cutter(batch, self._period, self._longest, few)
        for jump in jumps:
            self._jumps.setdefault(jump.column, []).append(jump)
        return self._drop(batch, {(n, _Cause.DISPLACED): mask for n, mask in displaced.items()})

    def _with_velocities(self, batch: pd.DataFrame) -> pd.DataFrame:
        pairs = zip(self.system.columns("q"), self.system.columns("dq"), strict=True)
        if not (lacking := {velocity: q for q, velocity in pairs if velocity not in batch}):
            return batch
        t, derived = batch["t"].to_numpy(), {}
        parts = stretches(t, batch["step"].to_numpy(), max_gap(DatasetParams(), self._period))
        for velocity, position in lacking.items():
            q = batch[position].to_numpy()
            rates = [derive(t[p], q[p], self._period, self.params.smoothing) for p in parts]
            derived[velocity] = np.concatenate(rates)
        name = next(iter(derived))
        return self._drop(batch.assign(**derived), {(name, _Cause.ALONE): np.isnan(derived[name])})

    def _refuse_if_unfit(self) -> None:
        if not self._arrived:
            raise InputError(f"{self.source}: has no rows of data. Check the file, and any `trim`.")
        many = {k: v for k, v in self._losses.items() if v.rows > _FEW * self._arrived}
        unfit = [
            key
            for key, loss in many.items()
            if loss.rows > max(_FEW_ROWS, key[1].tolerated * self._arrived)
        ]
        # One joint may well pass its limit. When most do, the unit or the zero is wrong.
        past = [key for key in many if key[1] is _Cause.PAST_LIMIT]
        if len(past) > max(2, self.system.model.nq / 2):
            unfit += past
        if self._kept < _LEAST_KEPT * self._arrived:
            unfit = unfit or list(many)
        if unfit or not self._kept:
            listed = "".join(
                f"\n  {self._problem(*key)}" for key in (unfit or [*self._losses])[:12]
            )
            raise LogRejected(f"{self.source}: log rejected, and kept as it is:{listed}")

    def _problem(self, name: str, cause: _Cause) -> str:
        loss = self._losses[name, cause]
        if cause in (_Cause.OUT_OF_RANGE, _Cause.PAST_LIMIT):
            advice = self._ranges[name].advice
        else:
            advice = "is it two recordings?" if name == "t" else "check the column, or `trim` them"
        return (
            f"{self._describe(name, cause)} in {loss.rows / self._arrived:.0%} of the rows, "
            f"the first at {loss.first:.6g} s; {advice}"
        )


def dataset_from_rows(
    log: pd.DataFrame, controller: Controller, params: DatasetParams, source: object
) -> tuple[pd.DataFrame, list[str]]:
    """The dataset and the warnings that importing a log's rows from a file would give."""
    cleaner = Cleaner(controller.system, params, source)
    batches = list(cleaner.clean([log.astype(float)]))
    header = {"rows": sum(map(len, batches)), "excused_s": cleaner.excused}
    return build_dataset(batches, header, controller, params, source), cleaner.warnings()
