"""The filter's QP on OSQP.

The cost is ½‖R (u − u_nominal)‖², so the QP is a projection in z = R u. R is the identity in
the paper's QP. Rows are scaled to unit length, so that a violation is a distance. If no input meets
them all, the QP is solved again with a slack on each row,

    min ½‖z − z_nominal‖² + ½‖s‖²   subject to   A z + SLACK · s ≥ b,  |u| ≤ limit,

which weighs violation 10⁴ times more than distance from the nominal input.

A robot with a motor at every joint has a stop. Each row then also has a floor, which no slack may
take it below: the value that the stop gives it. Without floors, the cheapest rows to give up are a
light joint's speed limits, as a small distance in z is a great acceleration of that joint.
"""

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import lsq_linear, nnls

from pdl.arrays import Array
from pdl.filtering.tuning import AT_LIMIT, FLOOR_GAP, MAX_BOUND, MIN_ROW_NORM, SLACK, TOLERANCE

_MOST_FOR_OSQP = 32
"""Rows. Its matrix has a slack for each, so more are solved a few at a time."""
_ADDED_AT_ONCE = 16
_NO_RESIDUAL = 1e-7

Box = tuple[Array, Array]
"""The least and the most that each input may be."""


def scale_rows(rows: Array, bounds: Array, limit: Array) -> tuple[Array, Array]:
    """A and b with unit rows."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), MIN_ROW_NORM)
    reach = MAX_BOUND * np.linalg.norm(limit)
    return rows / norms[:, None], np.clip(bounds / norms, -reach, reach)


def inertia_root(response: Array) -> Array:
    """Upper triangular R of unit norm, with RᵀR proportional to `response`, Bᵀ D⁻¹ B."""
    return np.linalg.cholesky(response / np.trace(response)).T


def nearest_within(box: Box, u: Array, root: Array | None) -> Array:
    """The input in the box that is nearest u.

    By the inertia's metric, only joints whose motors are at a limit then accelerate otherwise.
    """
    lower, upper = box
    if root is None or np.abs(u - np.clip(u, lower, upper)).max() <= AT_LIMIT:
        return np.clip(u, lower, upper)
    inverse = np.linalg.inv(root)
    norms = np.tile(np.linalg.norm(inverse, axis=1), 2)
    faces, needed = np.vstack([inverse, -inverse]), np.concatenate([lower - u, u - upper])
    step = _least_distance(faces / norms[:, None], needed / norms)
    return np.clip(u if step is None else u + inverse @ step, lower, upper)


class FilterQp:
    """One OSQP problem, set up once and warm-started from tick to tick."""

    def __init__(self, count: int, limit: Array) -> None:
        self._limit, self._count, inputs = limit, count, len(limit)
        if count > _MOST_FOR_OSQP:
            return
        box = [np.triu(np.ones((inputs, inputs))), np.zeros((inputs, count))]
        pattern = np.block([[np.ones((count, inputs)), np.eye(count)], box])
        self._matrix, self._entries = pattern.copy(), pattern.T != 0
        self._upper = np.concatenate([np.full(count, np.inf), limit])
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

    def solve(
        self,
        rows: Array,
        bounds: Array,
        nominal: Array,
        root: Array | None = None,
        box: Box | None = None,
        stop: Array | None = None,
        from_stop: bool = False,
    ) -> tuple[Array, bool]:
        """The input nearest `nominal` with rows · u ≥ bounds, and whether there is one.

        Given R as `root`, the distance is from the clipped nominal input, so that a saturated
        motor disturbs no other. `box` narrows the limits. If there is no such input, `from_stop`
        takes the distance from the stop.
        """
        inputs, (lower, upper) = len(nominal), box or (-self._limit, self._limit)
        clipped = np.clip(nominal, lower, upper)
        inverse = np.eye(inputs) if root is None else np.linalg.inv(root)
        start, held = (nominal, clipped) if root is None else (root @ clipped,) * 2
        rows, bounds = scale_rows(rows @ inverse, bounds, self._limit)
        self._scaled = rows if root is None else rows @ root, bounds
        if (rows @ held >= bounds - TOLERANCE).all():
            return clipped, True
        norms = np.linalg.norm(inverse, axis=1)
        self._faces = np.triu(inverse) / norms[:, None]
        self._lowest, self._highest = lower / norms, upper / norms
        point = self._project(rows, bounds, start, 0.0)
        met = point is not None
        if point is None and stop is not None:
            clipped, stopped = stop, stop if root is None else root @ stop
            floors = np.minimum(bounds, rows @ stopped) - FLOOR_GAP
            start = stopped if from_stop else start
            point = self._project_in_turns(rows, bounds, start, SLACK, floors)
        elif point is None:
            point = self._project(rows, bounds, start, SLACK)
        return clipped if point is None else np.clip(inverse @ point[:inputs], lower, upper), met

    def shortfall(self, u: Array) -> Array:
        """By how much an input misses each scaled row of the latest problem."""
        rows, bounds = self._scaled
        return np.maximum(bounds - rows @ u, 0)

    def _project(self, rows: Array, bounds: Array, nominal: Array, slack: float) -> Array | None:
        count, inputs, limit = self._count, len(nominal), self._highest
        if count > _MOST_FOR_OSQP:
            return self._project_in_turns(rows, bounds, nominal, slack)
        self._matrix[count:, :inputs], self._upper[count:] = self._faces, limit
        self._matrix[:count] = np.hstack([rows, slack * np.eye(count)])
        start = np.concatenate([nominal, np.zeros(count)])
        lower = np.concatenate([bounds, self._lowest])
        self._solver.update(q=-start, l=lower, u=self._upper, Ax=self._matrix.T[self._entries])
        duals = self._solver.solve(raise_error=False).y
        normals = np.vstack([self._matrix, -self._matrix[count:]])
        needed = np.concatenate([lower, -limit]) - normals @ start
        active = np.concatenate([duals < -1e-6, duals[count:] > 1e-6])
        step = _certified_step(normals, needed, active)
        if step is None:
            self._solver.warm_start(np.zeros(inputs + count), np.zeros(inputs + count))
            step = _least_distance(normals, needed)
        return None if step is None else start + step

    def _project_in_turns(
        self, rows: Array, bounds: Array, nominal: Array, slack: float, floors: Array | None = None
    ) -> Array | None:
        """Solve with the rows that were most violated, until no other is violated."""
        chosen, faces = np.zeros(0, dtype=int), np.vstack([self._faces, -self._faces])
        while True:
            normals = np.vstack([rows[chosen], faces])
            needed = np.concatenate([bounds[chosen], self._lowest, -self._highest])
            if floors is not None:
                normals = np.vstack([normals, rows[chosen]])
                needed = np.append(needed, floors[chosen])
            needed -= normals @ nominal
            with_slack = np.hstack(
                [normals, slack * np.eye(len(normals), len(chosen) if slack else 0)]
            )
            if (step := _least_distance(with_slack, needed)) is None:
                return None
            point = nominal + step[: len(nominal)]
            missing = bounds - rows @ point
            missing[chosen] = 0
            worst = np.argsort(-missing)[:_ADDED_AT_ONCE]
            if missing[worst[0]] <= TOLERANCE:
                return point
            chosen = np.append(chosen, worst[missing[worst] > TOLERANCE])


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
    last = np.eye(len(system))[-1]
    weights, residual = nnls(system, last, maxiter=50 * len(needed))
    if abs(np.linalg.norm(system @ weights - last) - residual) > _NO_RESIDUAL:
        # SciPy's NNLS can fail on dependent columns, and still report that nothing is left.
        weights = lsq_linear(system, last, (0, np.inf), "bvls", tol=1e-14).x
        residual = np.linalg.norm(system @ weights - last)
    if residual < _NO_RESIDUAL:
        return None
    return np.linalg.lstsq(normals[weights > 0], needed[weights > 0], rcond=None)[0]
