"""Catch likely mistakes of unit. They are reported and never corrected by a guess."""

import numpy as np
import pandas as pd

from pdl.exceptions import InputError
from pdl.systems.base import System

_PERIODS = (2e-5, 0.1)
_MAX_SPEED = 50.0  # rad/s, kept up for a tenth of the log
_MAX_VIOLATION = 0.3
_SUSPECTS = (
    (180 / np.pi, "positions are in degrees"),
    (np.pi / 180, "velocities are in degrees per second"),
    (np.pi / 30, "velocities are in rpm"),
    (1e-3, "time is in milliseconds"),
    (1e3, "time is in seconds, not milliseconds"),
)


def check_context(dataset: pd.DataFrame, system: System, source: object) -> None:
    """A context that puts most steps far outside the safe set is the wrong column."""
    least = dataset.groupby("group")[system.columns("h")].min().min(axis=1).median()
    if system.context_names and least < -_MAX_VIOLATION:
        raise InputError(
            f"{source}: with its {', '.join(system.context_names)}, most steps violate a barrier "
            f"by {-least:.2f}. Check that column's place and unit in the mapping."
        )


def check_units(log: pd.DataFrame, system: System, source: object) -> None:
    """The sampling period must be a control loop's, and q̇ must be the rate of q."""
    intervals = np.diff(log["t"])
    if len(intervals) < 20 or not np.isfinite(log.to_numpy(dtype=float)).all():
        return  # validation says what is wrong with such a log
    if (period := float(np.median(intervals))) < 0:
        raise InputError(f"{source}: column `t` runs backwards. Sort the rows from the oldest.")
    if not _PERIODS[0] <= period <= _PERIODS[1]:
        guess = "milliseconds (unit: ms)" if period > _PERIODS[1] else "seconds (unit: s)"
        raise InputError(
            f"{source}: column `t`: samples are {period:.3g} s apart. Is it in {guess}? "
            "Give its unit in the mapping."
        )
    smooth = (np.diff(log["step"]) == 0) & (intervals < 5 * period) & (intervals > 0)
    for position, velocity in zip(system.columns("q"), system.columns("dq"), strict=True):
        speed = log[velocity].to_numpy()
        expected = (speed[1:] + speed[:-1]) / 2 * intervals
        # Sums over 50 samples rise above the encoders' quantum and the velocities' noise.
        windows = np.arange(0, max(smooth.sum(), 1), 50)
        moved, expected = (
            np.add.reduceat(np.append(v[smooth], 0), windows)
            for v in (np.diff(log[position]), expected)
        )
        if (
            min(np.abs(moved).max(), np.abs(expected).max()) > 1e-6
            and np.abs(np.c_[moved, expected]).max() > 0.02
        ):
            ratio = float(moved @ expected / (expected @ expected))
            if not 0.6 < ratio < 1.6:
                causes = [cause for factor, cause in _SUSPECTS if 0.7 < ratio / factor < 1.4]
                raise InputError(
                    f"{source}: `{position}` changes {ratio:.3g} times as fast as `{velocity}` "
                    f"says. Most likely {(causes or ['a column, sign or unit is wrong'])[0]}. "
                    "Correct the mapping."
                )
        if (fast := np.quantile(np.abs(speed), 0.9)) > _MAX_SPEED:
            raise InputError(
                f"{source}: `{velocity}` is often over {fast:.0f} rad/s. Is it in degrees? "
                "Give its unit in the mapping."
            )
