"""The filter's QP on OSQP.

Each input is first scaled so that all have the largest one's limit: a light wrist with a weak
motor is then not handed the whole correction. With equal limits this changes nothing.
Rows are scaled to unit length, so that a violation is a distance in N m. If no input meets
them all, the QP is solved again with a slack on each row,

    min ½‖u − u_nominal‖² + ½‖s‖²   subject to   A u + SLACK · s ≥ b,  |u| ≤ limit,

which weighs violation 10⁴ times more than distance from the nominal input.
"""

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import nnls

from pdl.arrays import Array

SLACK = 1e-2
MIN_ROW_NORM = 1e-9
MAX_BOUND = 2.0
"""Bounds are clipped to this many radii of the box, so a row with no gain stays well scaled."""
TOLERANCE = 1e-9


def scale_rows(rows: Array, bounds: Array, limit: Array) -> tuple[Array, Array]:
    """A and b with unit rows."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), MIN_ROW_NORM)
    reach = MAX_BOUND * limit.max() * np.sqrt(len(limit))
    return rows / norms[:, None], np.clip(bounds / norms, -reach, reach)


class FilterQp:
    """One OSQP problem, set up once and warm-started from tick to tick."""

    def __init__(self, count: int, limit: Array) -> None:
        self._share, self._count, inputs = limit / limit.max(), count, len(limit)
        self._true_limit, self._limit = limit, np.full(inputs, limit.max())
        pattern = np.block(
            [[np.ones((count, inputs)), np.eye(count)], [np.eye(inputs), np.zeros((inputs, count))]]
        )
        self._matrix, self._entries = pattern.copy(), pattern.T != 0
        self._upper = np.concatenate([np.full(count, np.inf), self._limit])
        self._solver = osqp.OSQP()
        self._solver.setup(
            sparse.identity(inputs + count, format="csc"),
            np.zeros(inputs + count),
            sparse.csc_matrix(pattern),
            -self._upper,
            self._upper,
            verbose=False,
            eps_abs=1e-6,
            eps_rel=1e-6,
            max_iter=400,
            scaling=0,
            adaptive_rho_interval=25,  # OSQP may otherwise adapt by the clock, and not repeat
        )

    def solve(self, rows: Array, bounds: Array, nominal: Array) -> tuple[Array, bool]:
        """The input nearest `nominal` with rows · u ≥ bounds, and whether one exists."""
        rows, bounds = scale_rows(rows * self._share, bounds, self._limit)
        limit = self._true_limit
        clipped = np.clip(nominal, -limit, limit)
        if (rows @ (clipped / self._share) >= bounds - TOLERANCE).all():
            return clipped, True
        for slack in (0.0, SLACK):
            if (point := self._project(rows, bounds, nominal / self._share, slack)) is not None:
                return np.clip(point[: len(nominal)] * self._share, -limit, limit), not slack
        return clipped, False

    def _project(self, rows: Array, bounds: Array, nominal: Array, slack: float) -> Array | None:
        count, inputs = self._count, len(nominal)
        self._matrix[:count] = np.hstack([rows, slack * np.eye(count)])
        start = np.concatenate([nominal, np.zeros(count)])
        lower = np.concatenate([bounds, -self._limit])
        self._solver.update(q=-start, l=lower, Ax=self._matrix.T[self._entries])
        duals = self._solver.solve(raise_error=False).y
        normals = np.vstack([self._matrix, -self._matrix[count:]])
        needed = np.concatenate([lower, -self._limit]) - normals @ start
        active = np.concatenate([duals < -1e-6, duals[count:] > 1e-6])
        step = _certified_step(normals, needed, active)
        if step is None:
            self._solver.warm_start(np.zeros(inputs + count), np.zeros(inputs + count))
            step = _least_distance(normals, needed)
        return None if step is None else start + step


def _certified_step(normals: Array, needed: Array, active: np.ndarray) -> Array | None:
    """The exact solution for a guessed active set, if it meets the KKT conditions."""
    if not active.any():
        return None
    step = np.linalg.lstsq(normals[active], needed[active], rcond=None)[0]
    multipliers = np.linalg.lstsq(normals[active].T, step, rcond=None)[0]
    surplus = normals @ step - needed
    tight = np.abs(surplus[active]).max() <= 10 * TOLERANCE
    optimal = tight and surplus.min() >= -10 * TOLERANCE and multipliers.min() >= -TOLERANCE
    return step if optimal else None


def _least_distance(normals: Array, needed: Array) -> Array | None:
    """Lawson and Hanson's exact method, for the ticks that ADMM leaves undecided."""
    scale = 100 * max(float(needed.max()), 1.0)
    system = np.vstack([normals.T, needed / scale])
    weights, residual = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(needed))
    if residual < 1e-7:
        return None
    return np.linalg.lstsq(normals[weights > 0], needed[weights > 0], rcond=None)[0]
