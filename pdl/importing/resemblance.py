"""Which kind of command a recording's `u` looks like."""

import numpy as np
import pandas as pd

from pdl.arrays import Array, Mask
from pdl.data.timing import sample_period
from pdl.systems.base import System, stack

_LEAST_ROWS = 20
_LEAST_TRAVEL = 0.02
"""rad or m of standard deviation. A joint that moves less says nothing of its commands."""
_RESEMBLES = 0.3
"""The error, as a share of a signal's spread, within which commands are of that signal's kind."""
_RESPONSE_SECONDS = np.linspace(0, 0.4, 21)


def _resembles(t: Array, commands: Array, signal: Array) -> Mask:
    """For each joint, whether the signal follows the commands, soon and in their own unit."""
    later = (np.minimum(np.searchsorted(t, t + wait), len(t) - 1) for wait in _RESPONSE_SECONDS)
    errors = [np.mean(np.abs(signal[rows] - commands), axis=0) for rows in later]
    spread = np.mean(np.abs(signal - np.median(signal, axis=0)), axis=0)
    return np.min(errors, axis=0) < _RESEMBLES * spread


def apparent_kinds(log: pd.DataFrame, system: System) -> set[str]:
    """`position` or `velocity`, if most moving joints follow `u` as that. Rows may be uncleaned."""
    names = [f"q_{joint}" for joint in system.model.actuated], system.columns("u")
    log = log[np.isfinite(log[["t", *names[0], *names[1]]]).all(axis=1)]
    log = log.sort_values("t").drop_duplicates("t")
    if len(t := log["t"].to_numpy()) < _LEAST_ROWS:
        return set()
    spacing = max(_RESPONSE_SECONDS[1], sample_period(t))  # differences over less are noisy
    log = log[np.diff(t // spacing, prepend=-np.inf) > 0]
    t, q, u = log["t"].to_numpy(), stack(log, names[0]), stack(log, names[1])
    if len(t) < _LEAST_ROWS or not (moving := q.std(axis=0) > _LEAST_TRAVEL).any():
        return set()
    signals = {"position": q, "velocity": np.gradient(q, t, axis=0)}
    return {
        kind for kind, signal in signals.items() if _resembles(t, u, signal)[moving].mean() > 0.5
    }
