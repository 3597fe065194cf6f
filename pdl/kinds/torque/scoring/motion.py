"""A dataset as motion: unbroken stretches, and averages over windows that stay inside them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import sparse

from pdl.arrays import Array
from pdl.data.timing import stretch_numbers, stretch_rows
from pdl.systems.base import System, stack

_DETAIL = 0.008
"""Seconds. Rigid-body terms hardly change within it, so faster logs are averaged over it."""


@dataclass(frozen=True)
class Motion:
    """Rows of q, q̇, q̈ and B u that belong together in time."""

    t: Array
    span: Array
    """Seconds that each row stands for."""
    stretch: np.ndarray
    """Numbers the unbroken stretches, in order."""
    row: np.ndarray
    """The position in the dataset that each row is nearest to."""
    q: Array
    dq: Array
    ddq: Array
    torque: Array
    creep: Array
    """The rate of q, less q̇: what a late or filtered velocity signal misses."""

    def __len__(self) -> int:
        return len(self.t)

    def where(self, mask: np.ndarray) -> "Motion":
        """Some of the rows."""
        return Motion(*(getattr(self, field.name)[mask] for field in fields(self)))

    def stretches(self) -> Iterator[slice]:
        """The rows of each stretch."""
        return stretch_rows(self.stretch)

    def windows(self, seconds: float) -> sparse.csr_array:
        """The matrix that averages rows over half-overlapping Hann windows.

        Dynamics are linear in θ, so they hold for such averages exactly, while noise in q̈ falls
        with the window's length to the power 1.5. A short stretch gets one shorter window.
        """
        blocks = []
        for rows in self.stretches():
            t, span = self.t[rows], self.span[rows]
            begin, end = t[0] - span[0] / 2, t[-1] + span[-1] / 2
            halves = max(round(2 * (end - begin) / seconds), 2)
            position = (t - begin) / (end - begin) * halves
            rising = np.floor(position).astype(int)
            share = np.sin(np.pi / 2 * (position - rising)) ** 2
            entries = np.concatenate([share * span, (1 - share) * span])
            places = np.concatenate([rising + 1, rising]), np.tile(np.arange(len(t)), 2)
            block = sparse.csr_array((entries, places), shape=(halves + 1, len(t)))[1:-1]
            totals = block.sum(axis=1)
            blocks.append(sparse.diags_array(1 / totals[totals > 0]) @ block[totals > 0])
        return sparse.csr_array(sparse.block_diag(blocks))

    def averaged(self, windows: sparse.csr_array) -> "Motion":
        """One row for each window."""
        middle = np.rint(windows @ np.arange(len(self))).astype(int)
        stretch = self.stretch[middle]
        span = np.bincount(self.stretch, self.span)[stretch] / np.bincount(stretch)[stretch]
        values = (windows @ part for part in (self.q, self.dq, self.ddq, self.torque, self.creep))
        return Motion(windows @ self.t, span, stretch, self.row[middle], *values)

    def rate(self, values: Array) -> Array:
        """The time derivative of values that have a row each, within each stretch."""
        rates = np.zeros_like(values)
        for rows in self.stretches():
            if rows.stop - rows.start > 1:
                rates[rows] = np.gradient(values[rows], self.t[rows], axis=0)
        return rates


def read_motion(dataset: pd.DataFrame, system: System) -> Motion:
    """The intervals between a dataset's rows. The input is held over each, so they are exact."""
    t, x = dataset["t"].to_numpy(), stack(dataset, system.state_columns)
    q, dq = np.hsplit(x, 2)
    span, stretch = np.diff(t), stretch_numbers(dataset)
    rows = np.flatnonzero(np.diff(stretch) == 0)
    torque = stack(dataset, system.columns("u")) @ system.model.input_matrix.T
    motion = Motion(
        t=t[rows] + span[rows] / 2,
        span=span[rows],
        stretch=stretch[rows],
        row=rows,
        q=(q[rows] + q[rows + 1]) / 2,
        dq=(dq[rows] + dq[rows + 1]) / 2,
        ddq=(dq[rows + 1] - dq[rows]) / span[rows, None],
        torque=torque[rows],
        creep=(q[rows + 1] - q[rows]) / span[rows, None] - (dq[rows] + dq[rows + 1]) / 2,
    )
    fast = np.median(motion.span) < _DETAIL / 3
    return motion.averaged(motion.windows(_DETAIL)) if fast else motion
