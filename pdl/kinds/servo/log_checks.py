"""Whether logged commands can be what a servo was sent: no copies, and not late."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pdl.arrays import Array, Indices
from pdl.data.timing import sample_period
from pdl.evaluation.wording import listed
from pdl.systems.base import System, stack

_LEAST_TRAVEL = 0.02
"""rad or m of standard deviation. A joint that moves less says nothing of its commands."""
_FURTHEST_SECONDS, _FURTHEST_ROWS = 1.0, 1000
"""How far commands and measurements are shifted against each other."""
_LEAST_ROWS, _SAMPLED_ROWS = 20, 2000
_COPY_ROWS = 200
_ROUNDING = 1e-6
"""rad or m: single precision, and far finer than any encoder."""
_COUNT_SHARE = 0.1
"""Of an encoder's step. A command of its own seldom lies so near a count."""
_BEND_SHARE = 0.1
"""Of a signal's second difference. Smooth motion through a real lag is further from a copy."""
_COPIED = 0.8
"""The share of changing commands that equal a measurement, from which they are copies."""
_ALIGNED = 0.2
"""The share of a command's variance that its motion may leave unexplained at the best shift."""
_CLEARLY_BETTER = 0.7
"""The share of the unexplained variance that a shift must leave, at most, to be believed."""


def _sampled(rows: Indices, most: int) -> Indices:
    return rows[:: len(rows) // most + 1]


def _reach(period: float) -> int:
    return min(int(np.ceil(_FURTHEST_SECONDS / period)), _FURTHEST_ROWS)


def _is_copy(commands: Array, measured: Array, rounding: float, reach: int) -> bool:
    """Whether, at one shift, the measurement equals each new command and the one before it.

    The one before tells a copy from a servo that has merely settled on a command.
    """
    changing = np.flatnonzero(np.abs(np.diff(commands)) > 10 * rounding) + 1
    if len(changing) < _LEAST_ROWS:
        return False
    rows, shifts = _sampled(changing, _COPY_ROWS)[:, None], np.arange(-reach, reach + 1)
    bend = np.median(np.abs(np.diff(commands, 2))[changing[:-1] - 1])
    tolerance = min(rounding, _BEND_SHARE * bend)
    padded = np.pad(measured, reach, constant_values=np.nan)
    new, old = (np.abs(padded[reach + each + shifts] - commands[each]) for each in (rows, rows - 1))
    error = np.maximum(new, old)
    compared = np.maximum(np.isfinite(error).sum(axis=0), _LEAST_ROWS)
    return bool(((error <= tolerance).sum(axis=0) >= _COPIED * compared).any())


def _originals(command: str, t: Array, q: Array, dq: Array) -> Iterator[tuple[Array, float]]:
    """What a command of this kind could have been copied from, each with its rounding."""
    rounding = _ROUNDING * max(1.0, np.abs(q).max())
    if command == "position":
        counts = np.diff(np.unique(q))
        yield q, max(rounding, _COUNT_SHARE * counts.min()) if len(counts) else rounding
        return
    period, steps = sample_period(t), np.diff(q, append=np.nan)
    differences = steps / period, steps / np.diff(t, append=np.nan), np.gradient(q, t)
    for speed in (dq, *differences, np.gradient(q, period)):
        yield speed, rounding / period


def _copied_joints(log: pd.DataFrame, system: System) -> list[str]:
    """The joints whose commands, in one recording, repeat their measurements at some shift."""
    if len(t := log["t"].to_numpy()) < _LEAST_ROWS:
        return []
    reach, copied = _reach(sample_period(t)), []
    for joint in system.model.joints:
        u, q, dq = (log[f"{group}_{joint}"].to_numpy() for group in ("u", "q", "dq"))
        originals = _originals(system.command, t, q, dq)
        if any(_is_copy(u, *original, reach) for original in originals):
            copied.append(joint)
    return copied


def copy_problems(recordings: Iterable[pd.DataFrame], system: System) -> list[str]:
    """A sentence if any of the recordings has commands that are copies, else none."""
    copied = {joint for log in recordings for joint in _copied_joints(log, system)}
    names = listed([f"`{joint}`" for joint in system.model.joints if joint in copied])
    sentence = (
        f"the commands of {names} are copies of the measurements, from the same sample or "
        "another, so they show nothing of the servos. Log what was sent to the robot"
    )
    return [sentence] if copied else []


def _unexplained(commands: Array, answers: Array) -> float:
    """1 − ρ², as the joints' geometric mean: it is blind to a gain, an offset and most of a sag."""
    commands, answers = commands - commands.mean(axis=0), answers - answers.mean(axis=0)
    product = np.maximum((commands * answers).sum(axis=0), 0)
    scale = np.square(commands).sum(axis=0) * np.square(answers).sum(axis=0)
    shares = 1 - product**2 / np.maximum(scale, np.finfo(float).tiny)
    return float(np.exp(np.log(np.maximum(shares, np.finfo(float).eps)).mean()))


def late_rows(log: pd.DataFrame, system: System) -> int:
    """By how many rows, at least, a recording's commands come after the motion that they caused.

    The best of servos answers a command by the next sample. From there the commands are moved
    earlier for as long as they then match the motion better.
    """
    if len(t := log["t"].to_numpy()) < 2 * _LEAST_ROWS:
        return 0
    q, u = stack(log, system.columns("q")), stack(log, system.columns("u"))
    if not (moving := q.std(axis=0) > _LEAST_TRAVEL).any():
        return 0
    q, u = q[:, moving], u[:, moving]
    answers = q[1:] if system.command == "position" else np.diff(q, axis=0) / np.diff(t)[:, None]
    reach = min(_reach(sample_period(t)), len(t) // 4)
    rows = _sampled(np.arange(len(answers) - reach), _SAMPLED_ROWS)
    errors = [_unexplained(u[rows], answers[rows])]
    for shift in range(1, reach + 1):
        if (error := _unexplained(u[rows + shift], answers[rows])) >= errors[-1]:
            break
        errors.append(error)
    believed = errors[-1] < min(_ALIGNED, _CLEARLY_BETTER * errors[0])
    return len(errors) - 1 if believed and not _copied_joints(log, system) else 0
