"""Fit each joint's response by its error of prediction over whole stretches.

The delay, lag and inertia are searched. For each choice, friction, the offset and the sag follow
by linear least squares (variable projection).
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pdl.arrays import Array, Mask
from pdl.data.servo import Equation, Stretch
from pdl.dynamics.model import GRAVITY
from pdl.estimators.servo import MAX_DELAY, MOMENTS, Response

MAX_LAG = 1.0
GAINS = (0.5, 2.0)
_FIRST_GUESSES = list(product((0.005, 0.03, 0.09), (0.01, 0.05, 0.2)))
"""Delays and lags, in seconds. The search starts from the best."""
_RIDGE = 0.02
"""A term of the sag, or the offset, costs as much as an error of this share of its size."""
_GAIN_RIDGE = {"position": 0.3, "velocity": 0.001}
"""Likewise for the gain's distance from one. In a position servo it mostly mimics sag."""
_TYPICAL = {"delay": 0.01, "lag": 0.01, "gain": 0.01, "inertia": 1e-3}
"""What is searched, and a telling change in each."""
_TOLERANCE = 1e-4
_LEAST_TRAVEL = 0.02
"""rad or m of standard deviation. A joint that moves less does not show its response."""


class ServoModel(NamedTuple):
    """A response with no margin yet."""

    response: Response
    weights: Array
    determined: Mask


class _Joint:
    """One joint's least-squares problem, on the chosen ticks of each stretch."""

    def __init__(self, joint: int, stretches: Sequence[Stretch], chosen: Mask) -> None:
        self._joint, self._stretches, self._chosen = joint, stretches, chosen
        self._joints, self._command = len(stretches[0].paths), stretches[0].command
        self.names = [n for n in _TYPICAL if n != "inertia" or self._command == "position"]

    def project(self, values: Array) -> tuple[Array, Array]:
        """The residuals, and the dead band, the offset and the sag's weights behind them."""
        named = dict(zip(self.names, values, strict=True))
        changes = {name: np.full(self._joints, value) for name, value in named.items()}
        response = Response.perfect(self._joints)._replace(**changes)
        parts = (stretch.equation(self._joint, response) for stretch in self._stretches)
        whole = Equation(*(np.concatenate(part)[self._chosen] for part in zip(*parts, strict=True)))
        scale = len(whole.miss) ** -0.5
        columns, miss = scale * np.column_stack([whole.friction, whole.carried]), scale * whole.miss
        ridge = _RIDGE * np.linalg.norm(columns[:, 1]) * np.full(columns.shape[1], GRAVITY)
        ridge[:2] /= GRAVITY
        linear = np.linalg.solve(columns.T @ columns + np.diag(ridge**2), -columns.T @ miss)
        prior = _GAIN_RIDGE[self._command] * (named["gain"] - 1)
        return np.concatenate([miss + columns @ linear, ridge * linear, [prior]]), linear

    def search(self, start: Array | None) -> Array:
        """The values of `names` that predict best."""
        count = len(self.names)
        if start is None:
            guesses = [
                np.array([delay, lag, 1.0, lag**2 / 8])[:count] for delay, lag in _FIRST_GUESSES
            ]
            start = min(guesses, key=lambda guess: np.square(self.project(guess)[0]).sum())
        lower, upper = [0, 0, GAINS[0], 0], [MAX_DELAY, MAX_LAG, GAINS[1], MAX_LAG**2]
        return least_squares(
            lambda values: self.project(values)[0],
            start,
            bounds=(lower[:count], upper[:count]),
            x_scale=[_TYPICAL[name] for name in self.names],
            ftol=_TOLERANCE,
            gtol=None,
        ).x


def fit_servos(
    stretches: Sequence[Stretch], chosen: Mask, near: Response | None = None
) -> ServoModel:
    """`chosen` marks ticks of the stretches, end to end. The search may start `near` an answer.

    A joint that hardly moves is given the median delay, lag and inertia of the others.
    """
    q = np.vstack([stretch.q for stretch in stretches])[chosen]
    count, determined = q.shape[1], q.std(axis=0) > _LEAST_TRAVEL
    response, weights = Response.perfect(count), np.zeros((count, count, MOMENTS))
    problems = [_Joint(joint, stretches, chosen) for joint in range(count)]
    names = problems[0].names
    found = np.array([getattr(response, name) for name in names]).T
    for joint in np.flatnonzero(determined).tolist():
        start = None if near is None else np.array([getattr(near, name)[joint] for name in names])
        found[joint] = problems[joint].search(start)
    if determined.any():
        found[~determined] = np.median(found[determined], axis=0)
        found[~determined, names.index("gain")] = 1
    for joint, problem in enumerate(problems):
        dead_band, response.offset[joint], *sag = problem.project(found[joint])[1]
        response.dead_band[joint], weights[joint] = max(dead_band, 0), np.reshape(sag, (count, -1))
    return ServoModel(
        response._replace(**dict(zip(names, found.T, strict=True))), weights, determined
    )
