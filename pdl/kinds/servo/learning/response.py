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
from pdl.dynamics.model import GRAVITY
from pdl.kinds.servo.model import MOMENTS, Response
from pdl.kinds.servo.stretches import Equation, Stretch
from pdl.systems.kind import LONGEST_DELAY

MAX_LAG = 1.0
GAINS = (0.5, 2.0)
_FIRST_GUESSES = list(product((0.005, 0.03, 0.09), (0.01, 0.05, 0.2)))
"""Delays and lags, in seconds. The search starts from the best."""
_SAG_RIDGE, _OFFSET_RIDGE, _FRICTION_RIDGE = 0.04, 0.2, 0.02
"""Each of these terms costs as much as an error of this share of its size."""
_GAIN_RIDGE = {"position": 0.3, "velocity": 0.001}
"""Likewise for the gain's distance from one. In a position servo it mostly mimics sag."""
_INERTIA_RIDGE = 0.2
"""rad/s², likewise. Under a single slow tone, inertia mimics sag too."""
_TYPICAL = {"delay": 0.01, "lag": 0.01, "gain": 0.01, "inertia": 1e-3}
"""What is searched, and a telling change in each."""
_DELAY_SPREAD = {"position": 0.04, "velocity": 0.015}
"""s from the joints' median delay that cost as much as a joint's whole error. Smooth motion hardly
tells delay from lag, and joints mostly share a bus."""
_DRIFT_HORIZON = 0.1
"""s over which a velocity servo's misses add up, while its delay is not known."""
_DRIFT_PERIODS = 2
"""And at least so many periods, or the gain would be fitted to single samples."""
_DRIFT_SHOWN = 0.6
"""A velocity servo is taken to drift only if that leaves this share of its error, or less. Most
have an integral and do not, and a drift that was fitted to their noise would move the boundary."""
_TOLERANCE = 1e-3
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
        self._carries = True
        self._horizon = max(_DRIFT_HORIZON, _DRIFT_PERIODS * stretches[0].period)

    def project(self, values: Array) -> tuple[Array, Array]:
        """The residuals, and the dead band, the offset and the sag's weights behind them."""
        named = dict(zip(self.names, values, strict=True))
        changes = {name: np.full(self._joints, value) for name, value in named.items()}
        if self._stretches[0].unit_gain[self._joint]:
            del changes["gain"]
        response = Response.perfect(self._joints)._replace(**changes)
        parts = (
            stretch.equation(self._joint, response, self._horizon) for stretch in self._stretches
        )
        whole = Equation(*(np.concatenate(part)[self._chosen] for part in zip(*parts, strict=True)))
        scale = len(whole.miss) ** -0.5
        columns, miss = scale * np.column_stack([whole.friction, whole.carried]), scale * whole.miss
        ridge = np.full(columns.shape[1], _SAG_RIDGE * GRAVITY)
        ridge[:2] = _FRICTION_RIDGE, _OFFSET_RIDGE
        ridge *= np.linalg.norm(columns[:, 1])  # the error that a unit of offset makes
        columns[:, 1:] *= self._carries
        linear = np.linalg.solve(columns.T @ columns + np.diag(ridge**2), -columns.T @ miss)
        priors = [
            _GAIN_RIDGE[self._command] * (named["gain"] - 1),
            _INERTIA_RIDGE * named.get("inertia", 0.0),
        ]
        return np.concatenate([miss + columns @ linear, ridge * linear, priors]), linear

    def choose_terms(self, values: Array) -> None:
        """Drop a velocity servo's offset and sag, unless the data shows them plainly."""
        if self._command == "velocity":
            with_them = np.linalg.norm(self.project(values)[0])
            self._carries = False
            self._carries = bool(with_them < _DRIFT_SHOWN * np.linalg.norm(self.project(values)[0]))

    def first_guess(self) -> Array:
        """The best of a few typical servos."""
        guesses = [np.array([delay, lag, 1.0, lag**2 / 8]) for delay, lag in _FIRST_GUESSES]
        guesses = [guess[: len(self.names)] for guess in guesses]
        return min(guesses, key=lambda guess: np.square(self.project(guess)[0]).sum())

    def search(self, start: Array, usual_delay: float | None = None) -> Array:
        """The values of `names` that predict best, leaning to a delay if one is given."""
        count = len(self.names)
        pull = np.linalg.norm(self.project(start)[0]) / _DELAY_SPREAD[self._command]

        def residuals(values: Array) -> Array:
            leaning = 0.0 if usual_delay is None else pull * (values[0] - usual_delay)
            return np.append(self.project(values)[0], leaning)

        lower, upper = [0, 0, GAINS[0], 0], [LONGEST_DELAY, MAX_LAG, GAINS[1], MAX_LAG**2]
        scale, bounds = [_TYPICAL[name] for name in self.names], (lower[:count], upper[:count])
        return least_squares(
            residuals, start, bounds=bounds, x_scale=scale, ftol=_TOLERANCE, gtol=None
        ).x


def fit_servos(
    stretches: Sequence[Stretch], chosen: Mask, near: Response | None = None
) -> ServoModel:
    """`chosen` marks ticks of the stretches, end to end. The search may start `near` an answer.

    A joint that hardly moves is given the median delay, lag and inertia of the others.
    """
    q = np.vstack([stretch.q for stretch in stretches])[chosen]
    count, determined = q.shape[1], q.std(axis=0) > _LEAST_TRAVEL
    response, weights = Response.perfect(count), []
    problems = [_Joint(joint, stretches, chosen) for joint in range(count)]
    names = problems[0].names
    found = np.array([getattr(near or response, name) for name in names]).T
    moving = np.flatnonzero(determined).tolist()
    if near is None:
        for joint in moving:
            found[joint] = problems[joint].search(problems[joint].first_guess())
    delays = found[determined, 0]
    for joint in moving:
        problems[joint].choose_terms(found[joint])
        found[joint] = problems[joint].search(found[joint], float(np.median(delays)))
    if determined.any():
        found[~determined] = np.median(found[determined], axis=0)
        found[~determined, names.index("gain")] = 1
    found[stretches[0].unit_gain, names.index("gain")] = 1
    for joint, problem in enumerate(problems):
        dead_band, response.offset[joint], *sag = problem.project(found[joint])[1]
        response.dead_band[joint] = max(dead_band, 0)
        weights.append(np.reshape(sag, (-1, MOMENTS)))
    return ServoModel(
        response._replace(**dict(zip(names, found.T, strict=True))), np.array(weights), determined
    )
