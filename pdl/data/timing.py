"""A log's sample period, and the gaps and stretches that follow from it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from pdl.arrays import Array, Mask
from pdl.settings.sections.dataset import DatasetParams

GAP_PERIODS = 3.5
"""Jitter and two lost samples are bridged; anything longer is a gap."""
_SHORTEST_GAP = 0.01  # s; a robot's motion is as good as straight over less
_LONGEST_JOIN = 2.5
"""Sampling periods. Rows further apart than this belong to different stretches."""
_ROUNDING = 1.001
_IMPACT_ROWS = 7
_BURST = 8
"""Samples over which the period is averaged, since some loggers stamp them in bursts."""


def sample_period(t: Array) -> float:
    """The usual time from one sample to the next, whatever the jitter and the gaps."""
    span = min(_BURST, len(t) - 1)
    return float(np.median(t[span:] - t[:-span])) / span if span > 0 else 0.0


def max_gap(params: DatasetParams, period: float) -> float:
    """`dataset.max_gap`, or its default for a log with this period."""
    return params.max_gap or max(_SHORTEST_GAP, GAP_PERIODS * period)


def is_gap(intervals: Array, longest: float) -> Mask:
    """Which intervals are over `longest` by more than rounding."""
    return intervals > longest * _ROUNDING


def stretches(t: Array, step: Array, longest: float) -> list[slice]:
    """The runs of rows with no gap and no impact inside."""
    breaks = np.flatnonzero(is_gap(np.diff(t), longest) | (np.diff(step) != 0)) + 1
    return [slice(first, last) for first, last in pairwise([0, *breaks, len(t)]) if first < last]


def near_impacts(step: Array) -> Mask:
    """Rows whose neighbours lie across an impact, where the state may jump."""
    return maximum_filter1d(np.diff(step, prepend=step[:1]) != 0, _IMPACT_ROWS)


def stretch_numbers(dataset: pd.DataFrame) -> np.ndarray:
    """For each row, the unbroken stretch that it is in: one step of one recording, with no gap."""
    span = np.diff(dataset["t"])
    period = dataset.groupby("segment")["t"].diff().bfill().to_numpy()[1:]
    joined = (span > 0) & (span < _LONGEST_JOIN * period)
    for name in {"step", "recording"} & set(dataset):
        joined &= np.diff(dataset[name]) == 0
    return np.append(0, np.cumsum(~joined))


def stretch_rows(numbers: np.ndarray) -> Iterator[slice]:
    """The rows of each stretch."""
    edges = [0, *np.flatnonzero(np.diff(numbers)) + 1, len(numbers)]
    return (slice(first, last) for first, last in pairwise(edges) if first < last)
