"""Identify inertias and friction from Pinocchio's regressor, keeping them physical.

Each body's pseudo-inertia is J = L exp(X) Lᵀ, where L Lᵀ is the nominal one and X is symmetric.
The mass matrix is linear and monotone in the J's, so bounding exp(X) below by MIN_RATIO gives
D̂(q) ⪰ MIN_RATIO · D(q) at every q. With the upper bound, the learned input gain can neither
blow up, vanish nor change sign. The prior X = 0 settles whatever the data leaves open.
"""

import numpy as np
from scipy.optimize import least_squares

from pdl.arrays import Array
from pdl.dynamics.model import Model

MIN_RATIO = 0.05
MAX_RATIO = 1e4
_INDEPENDENT_SAMPLES = 400
"""The data's weight against the prior. Neighbouring ticks are far from independent."""
_MASS_SPREAD = 0.25
_LAG_SCALE = 0.005
_ROUNDS = 8
_ROWS, _COLUMNS = np.array([0, 0, 1, 0, 1, 2]), np.array([0, 1, 1, 2, 2, 2])
_UPPER = np.triu_indices(4)


def pseudo_inertias(bodies: Array) -> Array:
    """∫ [r; 1][r; 1]ᵀ dm for each row of ten inertial parameters."""
    pseudo = np.zeros((len(bodies), 4, 4))
    pseudo[:, _ROWS, _COLUMNS] = pseudo[:, _COLUMNS, _ROWS] = -bodies[:, 4:]
    pseudo[:, :3, :3] += bodies[:, [4, 6, 9]].sum(axis=1)[:, None, None] / 2 * np.eye(3)
    pseudo[:, 3, :] = pseudo[:, :, 3] = bodies[:, [1, 2, 3, 0]]
    return pseudo


def _bodies(pseudo: Array) -> Array:
    second = pseudo[:, :3, :3]
    inertia = np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) - second
    return np.hstack([pseudo[:, 3, [3, 0, 1, 2]], inertia[:, _ROWS, _COLUMNS]])


class _Parameterisation:
    """Maps unknowns of order one to θ."""

    def __init__(self, model: Model, q: Array, torque: Array) -> None:
        self.split = 10 * model.nq
        values, vectors = np.linalg.eigh(
            pseudo_inertias(model.parameters[: self.split].reshape(-1, 10))
        )
        floor = 1e-6 * values.max(axis=1, keepdims=True) + 1e-9  # flat or massless bodies
        self._root = vectors * np.sqrt(np.maximum(values, floor))[:, None]
        motor = model.input_matrix.sum(axis=1)
        typical = 0.2 * (np.abs(torque).mean(axis=0) + 1)
        rotor = np.minimum(np.diag(model.mass_matrix(q)), 1.0) + 0.1
        self._scale = np.concatenate([rotor * motor, typical * motor, typical * motor])
        self._joints = model.parameters[self.split :]
        rotors = -self._joints[: model.nq] * (1 - MIN_RATIO) / rotor
        self.lower = np.concatenate([np.full(self.split, -np.inf), rotors, np.zeros(2 * model.nq)])

    def __call__(self, unknowns: Array) -> Array:
        exponent = np.zeros_like(self._root)
        exponent[:, _UPPER[0], _UPPER[1]] = unknowns[: self.split].reshape(-1, 10)
        values, vectors = np.linalg.eigh(exponent, UPLO="U")
        ratios = np.exp(np.clip(values, np.log(MIN_RATIO), np.log(MAX_RATIO)))
        root = self._root @ vectors * np.sqrt(ratios)[:, None]
        bodies = _bodies(root @ root.transpose(0, 2, 1))
        return np.concatenate([bodies.ravel(), self._joints + self._scale * unknowns[self.split :]])


def _update(theta: _Parameterisation, unknowns: Array, rows: Array) -> Array:
    """Minimise ‖rows · [θ, lag, −1]‖² and the priors."""
    factor = np.linalg.qr(rows.reshape(-1, rows.shape[2]), mode="r")
    masses = theta(np.zeros(len(unknowns) - 1))[: theta.split : 10]

    def misfit(x: Array) -> Array:
        parameters = theta(x[:-1])
        data = factor @ np.append(parameters, [_LAG_SCALE * x[-1], -1])
        return np.concatenate(
            [data, x, np.log(parameters[: theta.split : 10] / masses) / _MASS_SPREAD]
        )

    bounds = np.append(theta.lower, -np.inf), np.inf
    return least_squares(misfit, unknowns, bounds=bounds, max_nfev=15, ftol=1e-4).x


def identify(model: Model, q: Array, dq: Array, ddq: Array, u: Array, du: Array) -> Array:
    """θ whose predicted q̈ best matches the samples, with outliers discounted.

    The first round fits torques, which is linear in θ. Noise in q̈ biases that towards zero
    inertia, so the later rounds are Gauss–Newton steps on the error in q̈ itself. The lag of the
    sensors behind the input is fitted through `du`, the input's rate, so that it biases nothing.
    """
    torque, torque_rate = u @ model.input_matrix.T, du @ model.input_matrix.T
    theta = _Parameterisation(model, q[0], torque)
    unknowns = np.append(np.where(np.isfinite(theta.lower), 0.01, 0.0), 0.0)
    weight = np.sqrt(_INDEPENDENT_SAMPLES / len(q))

    def equations(accelerations: Array) -> Array:
        regressor = np.array([model.regressor(*x) for x in zip(q, dq, accelerations, strict=True)])
        return np.concatenate([regressor, torque_rate[..., None], torque[..., None]], axis=2)

    unknowns = _update(
        theta, unknowns, equations(ddq) * weight / (0.2 * np.abs(torque).mean() + 1e-3)
    )
    for _ in range(_ROUNDS):
        fitted = model.with_parameters(theta(unknowns[:-1]))
        inverse = np.linalg.inv([fitted.mass_matrix(position) for position in q])
        force = torque - _LAG_SCALE * unknowns[-1] * torque_rate
        force -= [fitted.bias(*x) for x in zip(q, dq, strict=True)]
        predicted = np.einsum("nij,nj->ni", inverse, force)
        rows, error = inverse @ equations(predicted), ddq - predicted
        rows[..., -1] -= error
        spread = 1.5 * np.median(np.abs(error), axis=0) + 1e-3 * (np.abs(ddq).mean(axis=0) + 1)
        # A slipping foot or a sticking joint breaks the model in every row at once.
        outlier = np.abs(error / spread).max(axis=1, keepdims=True) / 3
        unknowns = _update(
            theta, unknowns, rows * (weight / spread / np.hypot(1, outlier))[..., None]
        )
    return theta(unknowns[:-1])
