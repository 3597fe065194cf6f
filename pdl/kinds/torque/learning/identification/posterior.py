"""The most probable model, given weighted equations and a prior centred on the URDF."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pdl.arrays import Array
from pdl.dynamics.drive import Drive
from pdl.dynamics.model import Model
from pdl.dynamics.parameters import Theta
from pdl.kinds.torque.learning.identification.bodies import ASPECTS, MIN_RATIO, Bodies
from pdl.kinds.torque.learning.identification.equations import COUPLED, TERMS, Equations

JOINT_UNKNOWNS = (*TERMS, "gain_error")
_FRICTIONS = ("viscous", "coulomb", "load_friction", "curved_friction", "breakaway", *COUPLED)
_GAIN_SPREAD = 0.1
_MEAN_GAIN_SPREAD = 0.01
"""Torques cannot tell weak motors from a heavy robot, so the motors are right on average."""
_LEAST_GAIN_ERROR = -0.7
_LAG_SPREAD = 0.005
"""Seconds, for the lag that all joints share and again for each joint's own and its friction's."""
_FRICTION_SHARE = 0.5
"""Of a joint's usual torque: the spread of its friction."""
_OFFSET_SHARE = 0.5
_LOAD_FRICTION_SPREAD, _LOAD_FRICTION_SCATTER = 0.1, 0.03
"""One robot's gears are much alike, so a joint that was hardly loaded borrows from the rest."""
_EVALUATIONS = 25
_TOLERANCE = 1e-3


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))


@dataclass(frozen=True)
class Prior:
    """What is believed beyond the data."""

    free: np.ndarray
    """JOINT_UNKNOWNS × joints. The others stay at the URDF's value."""
    body_spread: Array
    """Of each entry of each body's X."""
    holds: Array
    """Rows, over the inertial parameters, whose change from the URDF has a spread of one."""
    shape_holds: Array
    """Likewise, for the part of the change that the bodies' shapes make."""


class Posterior:
    """Unknowns are each body's X, then JOINT_UNKNOWNS × joints, then the shared lag.

    All but X are scaled so that their prior is a standard normal.
    """

    def __init__(self, nominal: Model, equations: Equations) -> None:
        self.nominal, self.bodies = nominal, Bodies(nominal.theta.bodies)
        self.coupling = np.zeros(nominal.nq)
        """As in `Drive`. It is chosen, not solved for."""
        self.body_count = len(nominal.theta.bodies)
        self.size = self.body_count + len(JOINT_UNKNOWNS) * nominal.nq + 1
        self._start = self.bodies(np.zeros(self.body_count))
        self._not_shape = np.tile(ASPECTS != 0, nominal.body_count)
        usual = _rms(equations.torque) + 1e-9
        # A joint that hardly moved says nothing of its rotor or its viscous friction.
        speed, acceleration = (
            np.maximum(_rms(equations.term(n)), 0.3) for n in ("viscous", "rotor")
        )
        spreads = {
            "rotor": usual / acceleration,
            "viscous": _FRICTION_SHARE * usual / speed,
            "coulomb": _FRICTION_SHARE * usual,
            "offset": _OFFSET_SHARE * usual,
            "load_friction": _LOAD_FRICTION_SPREAD,
            "curved_friction": _FRICTION_SHARE * usual,
            "breakaway": _FRICTION_SHARE * usual,
            "coupled_viscous": _FRICTION_SHARE * usual / speed,
            "coupled_coulomb": _FRICTION_SHARE * usual,
            "lag": _LAG_SPREAD,
            "friction_lag": _LAG_SPREAD,
            "gain_error": _GAIN_SPREAD,
        }
        least = {
            "rotor": (MIN_RATIO - 1) * nominal.theta.rotor,
            **dict.fromkeys(_FRICTIONS, 0.0),
            "gain_error": _LEAST_GAIN_ERROR,
        }
        self.spread = self._table(spreads, 0.0)
        self._centre = self._table({"rotor": nominal.theta.rotor}, 0.0)
        self._lower = self._join(-np.inf, self._table(least, -np.inf) / self.spread, -np.inf)

    def _table(self, values: dict[str, Array | float], default: float) -> Array:
        rows = [values.get(name, default) for name in JOINT_UNKNOWNS]
        return np.array([np.broadcast_to(row, self.nominal.nq) for row in rows])

    def _join(self, bodies: float, joints: np.ndarray, lag: float) -> np.ndarray:
        return np.concatenate([np.full(self.body_count, bodies), joints.ravel(), [lag]])

    def joint_part(self, unknowns: Array) -> Array:
        """JOINT_UNKNOWNS × joints, from a vector with an entry for each unknown."""
        return unknowns[self.body_count : -1].reshape(self.spread.shape)

    def values(self, unknowns: Array) -> tuple[Array, dict[str, Array]]:
        """The inertial parameters, and each of JOINT_UNKNOWNS in SI units."""
        table = self._centre + self.spread * self.joint_part(unknowns)
        joints = dict(zip(JOINT_UNKNOWNS, table, strict=True))
        joints["lag"] = joints["lag"] + _LAG_SPREAD * unknowns[-1]
        return self.bodies(unknowns[: self.body_count]), joints

    def model(self, unknowns: Array) -> Model:
        """The model that these unknowns stand for."""
        bodies, joints = self.values(unknowns)
        joints["coulomb"] = joints["coulomb"] + joints["breakaway"]
        joints["curved_friction"] = joints["curved_friction"] - joints["breakaway"]
        theta = Theta(bodies, *(joints[name] for name in Theta._fields[1:]))
        joints["coupling"] = self.coupling
        drive = Drive(*(joints[name] for name in Drive._fields))
        return self.nominal.with_parameters(theta.flat()).with_drive(drive)

    def predict(self, unknowns: Array, equations: Equations) -> Array:
        """Windows × joints: the torque that would have been commanded."""
        bodies, joints = self.values(unknowns)
        terms = np.tensordot(equations.terms, [joints[name] for name in TERMS])
        return (equations.bodies @ bodies + terms) / (1 + joints["gain_error"])

    def sensitivity(self, unknowns: Array, equations: Equations) -> Array:
        """Windows × joints × unknowns: the derivative of `predict`."""
        windows, joints = equations.torque.shape
        by_gain = -self.predict(unknowns, equations)[..., None, None] * np.eye(joints)[:, None]
        own = np.concatenate([equations.terms, by_gain], axis=2) * self.spread
        parts = [
            equations.bodies @ self.bodies.jacobian(unknowns[: self.body_count]),
            own.reshape(windows, joints, -1),
            _LAG_SPREAD * equations.term("lag")[..., None],
        ]
        gain = 1 + self.values(unknowns)[1]["gain_error"]
        return np.concatenate(parts, axis=-1) / gain[:, None]

    def beliefs(self, unknowns: Array, prior: Prior) -> Array:
        """The prior's residuals."""
        own = unknowns[: self.body_count]
        bodies, unshaped = self.bodies(own), self.bodies(own * self._not_shape)
        held = [prior.holds @ (bodies - self._start), prior.shape_holds @ (bodies - unshaped)]
        return np.concatenate([self._linear_beliefs(prior) @ unknowns, *held])

    def belief_rows(self, unknowns: Array, prior: Prior) -> Array:
        """The derivative of `beliefs`."""
        own = unknowns[: self.body_count]
        bodies = self.bodies.jacobian(own)
        unshaped = self.bodies.jacobian(own * self._not_shape) * self._not_shape
        held = np.vstack([prior.holds @ bodies, prior.shape_holds @ (bodies - unshaped)])
        held = np.pad(held, ((0, 0), (0, self.size - self.body_count)))
        return np.vstack([self._linear_beliefs(prior), held])

    def _linear_beliefs(self, prior: Prior) -> Array:
        own = np.eye(self.size)
        own[: self.body_count] /= prior.body_spread[:, None]
        # For each term, the matrix that picks its value at each motor.
        driven = np.isin(self.nominal.joints, self.nominal.actuated)
        picks = own[self.body_count : -1].reshape(*self.spread.shape, -1)[:, driven]
        gain, load = (picks[JOINT_UNKNOWNS.index(name)] for name in ("gain_error", "load_friction"))
        mean_gain = gain.mean(axis=0) * _GAIN_SPREAD / _MEAN_GAIN_SPREAD
        alike = (load - load.mean(axis=0)) * _LOAD_FRICTION_SPREAD / _LOAD_FRICTION_SCATTER
        return np.vstack([own, mean_gain, alike])

    def free(self, prior: Prior) -> np.ndarray:
        """A mask over the unknowns."""
        return self._join(True, prior.free, True)

    def solve(self, start: Array, equations: Equations, weights: Array, prior: Prior) -> Array:
        """The unknowns that minimise the weighted error in torque, plus the prior."""
        few, free = _compressed(equations, weights), self.free(prior)

        def whole(part: Array) -> Array:
            unknowns = np.zeros(self.size)
            unknowns[free] = part
            return unknowns

        def misfit(part: Array) -> Array:
            errors = self.predict(whole(part), few) - few.torque
            return np.concatenate([errors.ravel(), self.beliefs(whole(part), prior)])

        def jacobian(part: Array) -> Array:
            data = self.sensitivity(whole(part), few).reshape(-1, self.size)
            return np.vstack([data, self.belief_rows(whole(part), prior)])[:, free]

        inside = np.maximum(start, self._lower + _TOLERANCE)[free]
        bounds = self._lower[free], np.inf
        found = least_squares(
            misfit, inside, jacobian, bounds, max_nfev=_EVALUATIONS, ftol=_TOLERANCE
        )
        return whole(found.x)

    def covariance(
        self, unknowns: Array, equations: Equations, weights: Array, prior: Prior
    ) -> Array:
        """Laplace's approximation."""
        data = self.sensitivity(unknowns, _compressed(equations, weights)).reshape(-1, self.size)
        free = self.free(prior)
        rows = np.vstack([data, self.belief_rows(unknowns, prior)])[:, free]
        covariance = np.zeros((self.size, self.size))
        covariance[np.ix_(free, free)] = np.linalg.inv(rows.T @ rows)
        return covariance


def _compressed(equations: Equations, weights: Array) -> Equations:
    """As few unweighted windows as give the same sum of squares, by a QR for each joint."""
    windows, joints = equations.torque.shape
    terms = equations.terms.reshape(windows, joints, -1)
    weighted = np.dstack([equations.bodies, terms, equations.torque]) * weights[..., None]
    used = np.asarray(weighted.any(axis=0))
    factor = np.zeros((used.sum(axis=1).max(), *used.shape))
    for joint, columns in enumerate(used):
        triangle = np.linalg.qr(weighted[:, joint, columns], mode="r")
        factor[: len(triangle), joint, columns] = triangle
    bodies, terms, torque = np.split(factor, [equations.bodies.shape[-1], -1], axis=-1)
    terms, unused = terms.reshape(-1, *equations.terms.shape[1:]), np.zeros(len(factor), dtype=int)
    return Equations(bodies, terms, torque[..., 0], 0 * torque[..., 0], unused)
