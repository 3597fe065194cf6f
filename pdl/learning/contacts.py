"""Where in a log the robot pressed on something. That is no error of its model.

A contact shows as a load that the model does not explain, and along which the robot does not move.
A payload or a wrong model gives such a load too, but the robot then moves along it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects, label, uniform_filter1d

from pdl.arrays import MAD_TO_SPREAD, Array, Mask
from pdl.data.timing import sample_period, stretch_numbers, stretch_rows

_SMOOTHING = 0.1
"""s over which errors are averaged, to leave out noise."""
_PRESSED = 4.0
"""Spreads of the usual error, beyond dry friction, that a contact adds at some joint."""
_SHORTEST = 0.3
"""s. Briefer errors stay in the margin, since a quick motion makes such errors too."""
_MOST_TRAVEL = 0.01
"""rad or m that the robot may give along the load: the standard deviation over a contact."""
_BOUNCE = 1.5
"""s before or after a contact within which a brief error, such as its impact, belongs to it."""
_EDGES = 0.5
"""s on each side that go with a contact, for the force to grow and fade."""


class Unexplained(NamedTuple):
    """What a fit misses, as torques or as positions."""

    errors: Array
    """Rows × joints, with NaN where it is not known."""
    dry: Array
    """How much of each joint's error its dry friction can hold at rest."""


def _stands_against(load: Array, q: Array) -> bool:
    direction = load.mean(axis=0)
    return bool(np.std(q @ direction) < _MOST_TRAVEL * np.linalg.norm(direction))


def find_contacts(dataset: pd.DataFrame, q: Array, unexplained: Unexplained) -> Mask:
    """A mask over the dataset's rows, whose positions are `q`."""
    t, contact = dataset["t"].to_numpy(), np.zeros(len(dataset), dtype=bool)
    errors = pd.DataFrame(unexplained.errors).ffill().bfill().to_numpy(copy=True)
    stretches = list(stretch_rows(stretch_numbers(dataset)))
    for rows in stretches:
        if period := sample_period(t[rows]):
            errors[rows] = uniform_filter1d(errors[rows], 1 + round(_SMOOTHING / period), axis=0)
    spread = MAD_TO_SPREAD * np.median(np.abs(errors), axis=0)
    pressed = (np.abs(errors) > _PRESSED * spread + unexplained.dry).any(axis=1)
    for rows in stretches:
        times, loads, poses = t[rows], errors[rows], q[rows]
        for (run,) in find_objects(label(pressed[rows])[0]):
            first, last = times[run][[0, -1]]
            if last - first >= _SHORTEST and _stands_against(loads[run], poses[run]):
                near = (times > first - _BOUNCE) & (times < last + _BOUNCE)
                first, last = times[near & pressed[rows]][[0, -1]]
                contact[rows] |= (times > first - _EDGES) & (times < last + _EDGES)
    return contact
