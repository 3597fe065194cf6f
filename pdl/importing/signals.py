"""Signals that look wrong: late commands or velocities, and dead or clipped channels."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import binary_erosion

from pdl.arrays import Array, Mask
from pdl.data.strategy import Datasets
from pdl.data.timing import stretches
from pdl.systems.base import System

_CELL = 0.02  # s over which rates are averaged, to rise above the encoder's steps
_LEAST_LAG = 0.003  # s
_LAG_PERIODS = 0.75
"""Any velocity taken as a difference of two samples lags by half a period."""
_LEAST_CORRELATION = 0.3
_SIGNIFICANT = 5  # standard errors
_GLITCH = 3  # times the mismatch of all but a twentieth of the cells
_LEAST_RUN = 3  # rows
_MOVED = 0.01  # rad or m
_SWUNG = 0.5  # rad or m; more than a velocity's offset adds up to
_SPEED_ERROR = 0.03
_MOVING = 0.1  # rad/s or m/s
_PILE = 3  # a rounded sine has up to 2.4 times as many samples at its peak as next to it
_STUCK = 0.5  # s
_SATURATED = 0.99  # of the torque limit, where a command is clipped on purpose
_WORTH_SAYING = 0.01  # of the rows


@dataclass
class _Lag:
    """Sums for the least-squares τ in  (rate of q) − q̇ = τ q̈."""

    product: float = 0.0
    acceleration: float = 0.0
    mismatch: float = 0.0
    cells: int = 0

    def add(self, t: Array, q: Array, travel: Array, cell: float) -> None:
        """Take in an unbroken stretch, where `travel` is the integral of q̇."""
        if len(edges := np.arange(t[0], t[-1], cell)) < 4:
            return
        actual, reported = (np.diff(np.interp(edges, t, v)) / cell for v in (q, travel))
        acceleration = np.gradient((actual + reported) / 2, cell)[1:-1]
        mismatch = (actual - reported)[1:-1]
        usual = np.abs(mismatch) <= _GLITCH * np.quantile(np.abs(mismatch), 0.95)
        usual = binary_erosion(usual, iterations=2, border_value=1)
        acceleration, mismatch = acceleration[usual], mismatch[usual]
        self.product += mismatch @ acceleration
        self.acceleration += acceleration @ acceleration
        self.mismatch += mismatch @ mismatch
        self.cells += len(mismatch)

    def seconds(self) -> float:
        """τ, or 0 if a lag explains too little of the mismatch."""
        least = max(_LEAST_CORRELATION, _SIGNIFICANT / np.sqrt(max(self.cells, 1)))
        if abs(self.product) <= least * np.sqrt(self.acceleration * self.mismatch):
            return 0.0
        return self.product / self.acceleration


def _piles_up(values: Array, bound: float) -> bool:
    """Whether far more samples have the extreme value than the next, as rounding would not do."""
    distance = np.abs(values - bound)
    return bool((distance == 0).sum() > _PILE * (distance == distance[distance > 0].min()).sum())


class Signals:
    """Collects evidence of faulty signals from a recording's valid rows, batch by batch."""

    def __init__(self, system: System) -> None:
        self._limits = dict(zip(system.model.actuated, system.torque_limit, strict=True))
        self._datasets = Datasets.of(system.kind)
        self._setpoints = self._datasets.setpoint_columns(system)
        self._lags = {joint: _Lag() for joint in system.model.joints}
        self._flat = Counter[tuple[str, str]]()
        """Rows by column and verdict."""
        self._rows, self._period = 0, 0.0
        self._system, self._late_rows = system, 0

    def observe(self, batch: pd.DataFrame, period: float, longest: float) -> None:
        """Take in a batch, in which intervals over `longest` are gaps."""
        t = batch["t"].to_numpy()
        self._rows, self._period = self._rows + len(t), period
        self._late_rows = max(self._late_rows, self._datasets.late_rows(batch, self._system))
        parts = stretches(t, batch["step"].to_numpy(), longest)
        unbroken = np.ones(len(t), dtype=bool)
        unbroken[[part.start for part in parts]] = False
        for joint, lag in self._lags.items():
            q, dq = batch[f"q_{joint}"].to_numpy(), batch[f"dq_{joint}"].to_numpy()
            travel = np.append(0, np.cumsum((dq[1:] + dq[:-1]) / 2 * np.diff(t)))
            for part in parts:
                lag.add(t[part], q[part], travel[part], max(_CELL, 2 * period))
            for name in (f"{group}_{joint}" for group in ("q", "dq", "u")):
                if name in batch and name not in self._setpoints:
                    self._count_flat(name, batch[name].to_numpy(), unbroken, t, q, travel)

    def _count_flat(
        self, name: str, values: Array, unbroken: Mask, t: Array, q: Array, travel: Array
    ) -> None:
        """Count the rows in which a channel stands still although its joint's others do not."""
        starts = np.flatnonzero(~unbroken | (np.diff(values, prepend=np.nan) != 0))
        rows = np.diff(starts, append=len(values))
        if not (long := rows >= _LEAST_RUN).any():
            return
        swept, expected = (
            (np.maximum.reduceat(path, starts) - np.minimum.reduceat(path, starts))[long]
            for path in (q, travel)
        )
        first, rows = starts[long], rows[long]
        seconds, level = t[first + rows - 1] - t[first], values[first]
        group, _, joint = name.partition("_")
        if group == "q":
            wrong = expected > _MOVED + _MOVING * seconds
        elif group == "dq":
            wrong = np.abs(swept - expected) > _MOVED / 2 + _SPEED_ERROR * expected
        else:
            wrong = (swept > _MOVED) & (np.abs(level) < _SATURATED * self._limits[joint])
        low, high = values.min(), values.max()
        if low == high:
            if wrong.any() or (group == "q" and np.ptp(travel) > _SWUNG):
                self._flat[name, f"is dead: it stays at {low + 0:.4g}"] += len(values)
            return
        extreme = ((level == low) | (level == high)) & (level != 0)
        for bound in np.unique(level[wrong & extreme]):
            if _piles_up(values, bound):
                clipped = rows[wrong & (level == bound)].sum()
                self._flat[name, "is clipped: it stays at its extreme"] += clipped
        stuck = wrong & ~extreme & (seconds > _STUCK)
        self._flat[name, "is dead at times: it keeps one value"] += rows[stuck].sum()

    def warnings(self) -> list[str]:
        """A sentence for each suspect signal."""
        found = []
        if rows := self._late_rows:
            late = rows * self._period
            found.append(
                f"the commands lag the motion that they caused: they are stamped at least "
                f"{1000 * late:.3g} ms late, or changed between samples, which spoils the fit. "
                f"Give their `t` a further `offset: {-late:.4g}` under `files` in the mapping; "
                f"for pdl.fit, pair u[{rows}:] with t[:-{rows}] and x[:-{rows}]"
            )
        aliased = self._period > self._datasets.aliased_period
        for joint, lag in () if aliased else self._lags.items():
            if abs(seconds := lag.seconds()) > max(_LEAST_LAG, _LAG_PERIODS * self._period):
                found.append(
                    f"`dq_{joint}` {'lags' if seconds > 0 else 'leads'} its position by "
                    f"{abs(seconds) * 1000:.0f} ms; `dq: derive` in the mapping replaces it"
                )
        for (name, verdict), rows in self._flat.items():
            if rows > _WORTH_SAYING * self._rows:
                share = f"{rows / self._rows:.0%} of the rows"
                found.append(f"`{name}` {verdict} while the joint moves, in {share}")
        return found
