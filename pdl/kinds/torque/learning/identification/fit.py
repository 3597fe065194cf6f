"""Fit torques, then give back to the URDF whatever the data did not show.

Under feedback the torque cancels what the model lacks, so a fit of q̈ finds that torque hardly
moves the robot, and inflates its inertia. A fit of torques has no such bias. It shrinks inertias
instead when q̈ is noisy, which long windows cure, and follows its errors when the motion is too
gentle, which the two tests of significance here cure.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.dynamics.parameters import BODY_SIZE
from pdl.kinds.torque.learning.identification.bodies import ASPECTS
from pdl.kinds.torque.learning.identification.equations import (
    COUPLED,
    Equations,
    build_equations,
    likely_coupling,
)
from pdl.kinds.torque.learning.identification.posterior import JOINT_UNKNOWNS, Posterior, Prior
from pdl.kinds.torque.learning.identification.selection import helpful_terms
from pdl.kinds.torque.learning.identification.weights import weigh
from pdl.kinds.torque.scoring.motion import Motion

_ROUNDS = 2
_FIRST_ERROR = 0.1
"""Of a joint's usual torque: the error that the first round assumes."""
_BODY_SPREADS = np.array([0.7, 0.2, 0.1])
"""By `ASPECTS`. A URDF's masses are weighed, its centres drawn, and its inertias often guessed."""
_FIRST_WIDENING = 2.0
_SIGNIFICANT = 3.0
"""Standard deviations from the URDF that count as evidence against it."""
_DOUBTFUL, _REFUTING, _HELD_SPREAD = 0.05, 4.0, 0.1
"""An inertia with this relative doubt, and within so many doubts of the URDF's, is drawn back
to the URDF's with this relative spread. Otherwise other joints' errors would move it."""
_SUGGESTIVE = 2.0
"""A gain of this many doubts is drawn back less, since a payload that gravity shows gives one."""
_HIDDEN, _SHAPE_SPREAD = 0.5, 0.03
"""Above this relative doubt, the bodies' shapes may change an inertia by this share."""
_LEAST_ROTOR = 0.02
"""Of the inertia of the links that a joint moves. Less is their own error, not a rotor."""
_POSES = 20
_ROTOR = JOINT_UNKNOWNS.index("rotor")
_COUPLED = [JOINT_UNKNOWNS.index(name) for name in COUPLED]


@dataclass(frozen=True)
class Identification:
    """A fitted model, with what is needed to describe it or to fit it again to part of the data."""

    posterior: Posterior
    equations: Equations
    weights: Array
    prior: Prior
    unknowns: Array
    covariance: Array
    """With every rotor free, so that it shows what the data leaves open."""
    diagonal_rows: Array
    """Joints × inertial parameters: the diagonal of D less the rotors, averaged over the data."""

    @property
    def model(self) -> Model:
        """The fitted model."""
        return self.posterior.model(self.unknowns)

    def without(self, unseen: np.ndarray) -> Model:
        """The same form of model, fitted without the dataset's rows that `unseen` marks."""
        seen = ~unseen[self.equations.row]
        equations, weights = self.equations.where(seen), self.weights[seen]
        return self.posterior.model(
            self.posterior.solve(self.unknowns, equations, weights, self.prior)
        )


def _diagonal_rows(model: Model, q: Array) -> Array:
    poses, still = q[np.linspace(0, len(q) - 1, _POSES).astype(int)], np.zeros(model.nq)
    rows = np.zeros((model.nq, BODY_SIZE * model.body_count))

    for pose in poses:
        gravity = model.body_regressor(pose, still, still)
        for joint, push in enumerate(np.eye(model.nq)):
            rows[joint] += (model.body_regressor(pose, still, push) - gravity)[joint] / _POSES
    return rows


def diagonal(
    posterior: Posterior, unknowns: Array, covariance: Array, rows: Array
) -> tuple[Array, Array]:
    """The diagonal of D, averaged over the data, and its standard deviation."""
    bodies, joints = posterior.values(unknowns)
    gradient = np.zeros((len(rows), posterior.size))
    own = slice(posterior.body_count)
    gradient[:, own] = rows @ posterior.bodies.jacobian(unknowns[own])
    for joint, row in enumerate(gradient):
        posterior.joint_part(row)[_ROTOR, joint] = posterior.spread[_ROTOR, joint]
    spread = np.sqrt(np.einsum("ji,ik,jk->j", gradient, covariance, gradient))
    return rows @ bodies + joints["rotor"], spread


def _heavy_tailed(exponents: Array) -> Array:
    """Spreads that widen where a body has changed, as under a Cauchy prior.

    One link can then carry a payload, or have a wrong inertia, without dragging the rest along.
    """
    members = np.eye(len(_BODY_SPREADS))[ASPECTS]
    squares = exponents.reshape(-1, BODY_SIZE) ** 2 @ members
    variances = (_BODY_SPREADS**2 + squares) / (1 + members.sum(axis=0))
    return np.sqrt(np.maximum(variances, _BODY_SPREADS**2))[:, ASPECTS].ravel()


class _Fitting:
    """The state of a fit, as its weights and its prior are refined."""

    def __init__(self, nominal: Model, motion: Motion) -> None:
        self.motion, self.equations = motion, build_equations(nominal, motion)
        self.posterior = Posterior(nominal, self.equations)
        self.unknowns: Array = np.zeros(self.posterior.size)
        self.driven = driven = np.isin(nominal.joints, nominal.actuated)
        free = np.tile(driven, (len(JOINT_UNKNOWNS), 1))
        free[_COUPLED] = False
        spread = np.tile(_FIRST_WIDENING * _BODY_SPREADS[ASPECTS], nominal.body_count)
        none = np.zeros((0, self.posterior.body_count))
        self.prior = Prior(free, spread, holds=none, shape_holds=none)
        errors = _FIRST_ERROR * self.equations.torque.std(axis=0)
        errors = np.tile(np.where(driven, errors, errors.max()), (len(self.equations.row), 1))
        self.weights = weigh(self.equations, errors, 0 * errors)

    def solve(self, **changes: Any) -> None:
        """Solve again, after any changes to the prior."""
        self.prior = replace(self.prior, **changes)
        self.unknowns = self.posterior.solve(
            self.unknowns, self.equations, self.weights, self.prior
        )

    def covariance(self) -> Array:
        return self.posterior.covariance(self.unknowns, self.equations, self.weights, self.prior)

    def errors(self) -> Array:
        return self.equations.torque - self.posterior.predict(self.unknowns, self.equations)

    def reweigh(self) -> None:
        """Weigh the windows by their errors, and the bodies by how far they have moved."""
        joints = self.posterior.values(self.unknowns)[1]
        dry = joints["coulomb"] + joints["breakaway"] + joints["curved_friction"]
        dry = dry + joints["load_friction"] * np.abs(self.equations.torque)
        self.weights = weigh(self.equations, self.errors(), dry)
        self.solve(body_spread=_heavy_tailed(self.unknowns[: self.posterior.body_count]))

    def rebuild(self) -> None:
        """Use the load and the coupling that a first fit suggests."""
        neighbours = self.driven & np.append(False, self.driven[:-1])
        self.posterior.coupling = neighbours * likely_coupling(self.equations, self.errors())
        self.equations = build_equations(self.posterior.model(self.unknowns), self.motion)
        self.prior.free[_COUPLED] = neighbours

    def keep_significant(self, terms: list[int], least: Array | float = 0.0) -> None:
        """Take these terms from each joint at which the data shows none of them clearly.

        They are either absent or large, and no one prior suits both.
        """
        spread = self.posterior.joint_part(np.sqrt(self.covariance().diagonal()))[terms]
        found = self.posterior.joint_part(self.unknowns)[terms]
        free = self.prior.free.copy()
        needed = np.maximum(_SIGNIFICANT * spread, least / self.posterior.spread[terms])
        free[terms] &= (np.abs(found) > needed).any(axis=0)
        self.solve(free=free)

    def keep_helpful(self) -> None:
        """Drop the terms that fail cross-validation."""
        arguments = self.unknowns, self.equations, self.weights, self.prior
        self.solve(free=helpful_terms(self.posterior, *arguments))

    def hold_shapes(self, rows: Array, covariance: Array) -> None:
        """Where a joint's own torque hides its inertia, let only mass and centre change it.

        Gravity shows those two clearly. A body's shape would follow other joints' errors.
        """
        found, spread = diagonal(self.posterior, self.unknowns, covariance, rows)
        if (hidden := spread > _HIDDEN * found).any():
            self.solve(shape_holds=(rows / (_SHAPE_SPREAD * found[:, None]))[hidden])

    def hold_undetermined(self, rows: Array) -> None:
        """Keep the URDF's inertia at each joint where the data neither fixes nor refutes it."""
        nominal = self.posterior.nominal.theta
        found, spread = diagonal(self.posterior, self.unknowns, self.covariance(), rows)
        given = rows @ nominal.bodies + nominal.rotor
        doubt, change = spread / found, np.log(found / given)
        held = (doubt > _DOUBTFUL) & (np.abs(change) < _REFUTING * doubt)
        loosely = np.hypot(_HELD_SPREAD, doubt) * (change > _SUGGESTIVE * doubt)
        allowed = given * np.maximum(_HELD_SPREAD, loosely)
        if held.any():
            self.solve(holds=(rows / allowed[:, None])[held])


def identify(nominal: Model, motion: Motion) -> Identification:
    """The model that best explains the torques of a motion."""
    fit = _Fitting(nominal, motion)
    fit.solve()
    fit.rebuild()
    for _ in range(_ROUNDS):
        fit.reweigh()
    fit.keep_significant(_COUPLED)
    fit.keep_helpful()
    fit.reweigh()
    covariance, rows = fit.covariance(), _diagonal_rows(nominal, motion.q)
    fit.keep_significant([_ROTOR], _LEAST_ROTOR * rows @ nominal.theta.bodies)
    fit.hold_shapes(rows, covariance)
    fit.hold_undetermined(rows)
    fit.posterior.coupling *= fit.prior.free[_COUPLED[0]]
    state = fit.equations, fit.weights, fit.prior, fit.unknowns
    return Identification(fit.posterior, *state, covariance, rows)
