"""Put the columns of two streams of rows side by side."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pdl.arrays import Array, Indices
from pdl.data.timing import GAP_PERIODS, sample_period
from pdl.exceptions import InputError
from pdl.importing.faults import out_of_turn, stray_times
from pdl.importing.spool import Frames

_SAME_TIME = 0.025
"""Stamps within this share of a sample period are one instant, rounded in two ways."""


def join_by_row(first: Frames, second: Frames, source: str | Path, warnings: list[str]) -> Frames:
    """Row n of one with row n of the other. Only a cut-off last line may set them apart."""
    waiting, rows, unmatched = pd.DataFrame(), 0, 0
    for frame in first:
        while len(waiting) < len(frame) and (more := next(second, None)) is not None:
            waiting = pd.concat([waiting, more]) if len(waiting) else more
        count = min(len(frame), len(waiting))
        rows, unmatched = rows + count, unmatched + len(frame) - count
        if count:
            yield frame[:count].assign(**{n: waiting[n].to_numpy()[:count] for n in waiting})
            waiting = waiting[count:]
    spare = len(waiting) + sum(map(len, second))
    if max(unmatched, spare) > 1:
        raise InputError(
            f"{source}: has {rows + spare} rows to join to {rows + unmatched}. "
            "Check that they are of one recording, or give each a `t` to join them by time."
        )
    if unmatched or spare:
        warnings.append(f"1 row dropped: {Path(source).name} and what it joins differ by a row")


def _ordered(frames: Frames) -> Frames:
    latest = -np.inf
    for frame in frames:
        frame = frame[~stray_times(frame["t"].to_numpy())]
        frame = frame[~out_of_turn(frame["t"].to_numpy(), latest)]
        if len(frame):
            latest = frame["t"].iloc[-1]
            yield frame


def _interpolated(t: Array, known: Array, values: Array, before: Indices, turn: float) -> Array:
    """Straight between samples, and the short way round if the values may wrap at a `turn`."""
    between = np.interp(t, known, values)
    if not turn:
        return between
    wraps = np.nan_to_num(np.round(np.diff(values, prepend=values[0]) / turn))
    turns = np.cumsum(wraps)
    return between - turn * (np.interp(t, known, turns) - turns[before])


def join_by_time(
    first: Frames,
    second: Frames,
    source: str | Path,
    warnings: list[str],
    held: Collection[str] = (),
    turns: Mapping[str, float] | None = None,
) -> Frames:
    """The second's columns at the first's times: interpolated, and NaN inside its gaps.

    Rows of the first from before or after the second are dropped. Columns that are `held`, as a
    servo's commands are, last until the next one, however long that takes. `turns` has a whole turn
    of each column that is an angle.
    """
    second = _ordered(second)
    window, period, rows, outside = next(second, pd.DataFrame({"t": []})), 0.0, 0, 0
    start = window["t"].min()
    for frame in first:
        t = frame["t"].to_numpy()
        stray = stray_times(t)  # kept, to be dropped and reported with the other outliers
        if window.empty or not len(steady := t[~stray]):
            continue
        spacing = abs(sample_period(steady))
        end = steady.max() + _SAME_TIME * spacing
        while window["t"].iloc[-1] < end and (more := next(second, None)) is not None:
            passed = max(int(window["t"].searchsorted(steady.min())) - 1, 0)
            window = pd.concat([window[passed:], more])
        known = window["t"].to_numpy()
        period = period or sample_period(known)
        slack = _SAME_TIME * min(period, spacing or period)
        inside = stray | ((t >= start - slack) & (t <= known[-1] + slack))
        rows, outside = rows + (inside & ~stray).sum(), outside + (~inside).sum()
        t = t[inside]
        before = np.maximum(np.searchsorted(known, t + slack, side="right") - 1, 0)
        interval = np.diff(known, append=known[-1])[before]
        unknown = (interval > GAP_PERIODS * period) & (np.abs(t - known[before]) > slack)
        columns = {}
        for name in window.columns.drop("t"):
            values = window[name].to_numpy()
            if name in held:
                columns[name] = values[before]
                continue
            smooth = name.startswith(("q_", "dq_", "u_"))  # a step or a context jumps
            turn = (turns or {}).get(name, 0.0)
            between = _interpolated(t, known, values, before, turn) if smooth else values[before]
            columns[name] = np.where(unknown, np.nan, between)
        if len(t):
            yield frame[inside].assign(**columns)
    if not rows:
        raise InputError(
            f"{source}: shares no time with what it is joined to. "
            "Check the unit of each `t`, or give one an `offset` in seconds."
        )
    if outside > GAP_PERIODS:  # two clocks never start and stop on the very same tick
        warnings.append(f"{outside} rows dropped: they are outside the time of {Path(source).name}")
