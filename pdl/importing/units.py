"""Catch likely mistakes of unit. They are reported and never corrected by a guess."""

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.data.strategy import Datasets
from pdl.data.timing import sample_period
from pdl.exceptions import InputError
from pdl.systems.base import System

_SHORTEST_PERIOD = 2e-5
_LONGEST_PERIOD = 0.1
_SLOW_CLOCK = 1.25
"""A loop may run this much slower than it was meant to."""
_SETTLING = 0.02
"""s. In a longer period a position servo may do most of its moving between the samples."""
_MAX_SPEED = 50.0  # rad/s, kept up for a tenth of the log
_MAX_VIOLATION = 0.3
_LEAST_ROWS = 20
_WINDOW_ROWS, _WINDOW_SECONDS = 50, 0.05
"""Sums over at least this much rise above the encoders' quantum and the velocities' noise."""
_MOVED = 0.02  # rad or m in a window
_ALIKE = 0.7  # correlation
_RATIOS = (0.6, 1.6)
_SUSPECTS = (
    (180 / np.pi, "positions are in degrees"),
    (np.pi / 180, "velocities are in degrees per second"),
    (np.pi / 30, "velocities are in rpm"),
    (1e-3, "time is in milliseconds"),
    (1e3, "time is in seconds, not milliseconds"),
)


def check_context(dataset: pd.DataFrame, system: System, source: object) -> None:
    """A context that puts most steps far outside the safe set is the wrong column."""
    if not system.context_names or system.context_may_rest:
        return
    least = dataset.groupby("group")[system.columns("h")].min().min(axis=1).median()
    if least < -_MAX_VIOLATION:
        raise InputError(
            f"{source}: with its {', '.join(system.context_names)}, most steps violate a barrier "
            f"by {-least:.2f}. Check that column's place and unit in the mapping."
        )


def check_period(t: Array, system: System, source: object) -> None:
    """The sampling period must be a control loop's."""
    slowest = Datasets.of(system.kind).slowest_period(system)
    longest = max(_LONGEST_PERIOD, _SLOW_CLOCK * slowest)
    if len(t) <= _LEAST_ROWS:
        return  # too short to learn from, which is said later
    if (period := sample_period(t)) < 0:
        raise InputError(f"{source}: column `t` runs backwards. Sort the rows from the oldest.")
    if not _SHORTEST_PERIOD <= period <= longest:
        guess = "milliseconds (unit: ms)" if period > longest else "seconds (unit: s)"
        raise InputError(
            f"{source}: column `t`: samples are {period:.3g} s apart. Is it in {guess}? "
            "Give its unit, or the right `rate`, in the mapping. "
            f"A log of this robot needs {1 / longest:.3g} samples a second or more."
        )


def _usual_top(speeds: Array) -> float:
    return float(np.quantile(np.abs(speeds), 0.9))


def _alike(moved: Array, expected: Array) -> bool:
    return bool(abs(moved @ expected) > _ALIKE * np.linalg.norm(moved) * np.linalg.norm(expected))


def _ratio(moved: Array, expected: Array) -> float:
    """How far a joint moved over how far its velocity says; 1 where that cannot be told."""
    smaller, larger = sorted(float(np.abs(travel).max()) for travel in (moved, expected))
    if smaller < 1e-6 or larger < _MOVED:
        return 1.0
    # A joint at rest has two unrelated noises, and a slow log sums a velocity's for long.
    telling = _alike(moved, expected) or smaller > _MOVED
    return float(moved @ expected) / float(expected @ expected) if telling else 1.0


def check_units(log: pd.DataFrame, system: System, source: object) -> None:
    """q̇ must be the rate of q, and no faster than a robot's."""
    intervals = np.diff(t := log["t"].to_numpy())
    if len(intervals) < _LEAST_ROWS or not np.isfinite(log.to_numpy(dtype=float)).all():
        return  # validation says what is wrong with such a log
    check_period(t, system, source)
    period = sample_period(t)
    smooth = (np.diff(log["step"]) == 0) & (intervals < 5 * period) & (intervals > 0)
    windows = np.arange(0, max(smooth.sum(), 1), max(_WINDOW_ROWS, round(_WINDOW_SECONDS / period)))
    joints = zip(system.columns("q"), system.columns("dq"), system.speed_limit, strict=True)
    for position, velocity, limit in joints:
        speed = log[velocity].to_numpy()
        moved, expected = (
            np.add.reduceat(np.append(travel[smooth], 0), windows)
            for travel in (np.diff(log[position]), (speed[1:] + speed[:-1]) / 2 * intervals)
        )
        ratio = _ratio(moved, expected)
        if position in system.target_columns and period > _SETTLING:
            # Its sampled speeds may then fall short of any travel that is itself possible.
            possible = _usual_top(np.diff(log[position]) / period) < min(2 * limit, _MAX_SPEED)
            if possible and (ratio > 1 or not _alike(moved, expected)):
                ratio = 1.0
        if not _RATIOS[0] < ratio < _RATIOS[1]:
            causes = [cause for factor, cause in _SUSPECTS if 0.7 < ratio / factor < 1.4]
            raise InputError(
                f"{source}: `{position}` changes {ratio:.3g} times as fast as `{velocity}` "
                f"says. Most likely {(causes or ['a column, sign or unit is wrong'])[0]}. "
                "Correct the mapping."
            )
        if (fast := _usual_top(speed)) > _MAX_SPEED:
            raise InputError(
                f"{source}: `{velocity}` is often over {fast:.0f} rad/s. Is it in degrees? "
                "Give its unit in the mapping."
            )
