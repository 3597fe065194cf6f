"""The reference tick: Pinocchio, NumPy and OSQP. It is the judge of the compiled one."""

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import extend
from pdl.estimators.allowance import TorqueError
from pdl.estimators.base import build_estimator
from pdl.estimators.novelty import novelty
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.qp import FilterQp, inertia_root


class ReferenceFilter(SafetyFilter):
    """Works with any barrier and any estimator."""

    name = "reference"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        kind = controller.document["estimator"]["kind"]
        self._estimator = build_estimator(kind, self.system.model, controller.arrays)
        self._qp = FilterQp(self.count + len(self.system.base_force_rows), self.system.torque_limit)
        self._torque_error = TorqueError.stored(controller.arrays, self.system.model.nq)
        self._cap = controller.arrays.get("allowance_cap", np.inf)
        self.allowance = np.zeros(self.count)
        self.predict(np.tile(self.system.home, 2), np.zeros(self.shapes[2]))

    @property
    def novelty(self) -> float:
        return self._novelty

    def predict(self, x: Array, context: Array) -> None:
        q, dq = x[: len(x) // 2], x[len(x) // 2 :]
        self._novelty = novelty(self._estimator.arrays, x)
        trust = 1 - self._novelty
        self.h, self.extended, drift, jacobian = extend(
            self.system.barriers, self.settings["alpha_e"], q, dq, context
        )
        self._dynamics = self._estimator.dynamics(q, dq, context, trust)
        residual = self._estimator.residual(q, dq, context, trust)
        self.offset = drift + jacobian @ self._dynamics.drift + residual
        self.gain = jacobian @ self._dynamics.gain
        if "torque_error" in self._estimator.arrays:
            model = self._estimator.model
            sensitivity = np.linalg.solve(model.mass_matrix(q), jacobian.T).T
            allowance = self._torque_error.allowance(sensitivity, dq, model.load(q, dq))
            self.allowance = np.minimum(allowance, self._cap)

    def constraints(self) -> tuple[Array, Array]:
        """A and b of the latest prediction, with A u ≥ b."""
        system = self.system
        tightening = self.margin + self.allowance + self._novelty * self.caution
        barrier = tightening - self.settings["alpha"] * self.extended - self.offset
        base = system.base_force_bounds - system.base_force_rows @ self._dynamics.force
        rows = np.vstack([self.gain, system.base_force_rows @ self._dynamics.force_gain])
        return rows, np.concatenate([barrier, base])

    def _cost_root(self) -> Array | None:
        """R of the latest prediction, or None for the identity."""
        if not self.system.inertia_weighted:
            return None
        return inertia_root(self._estimator.model.actuation.T @ self._dynamics.gain)

    def __call__(self, x: Array, u_nominal: Array, context: Array) -> Array:
        self.flags, limit = Flag.NON_FINITE.value, self.system.torque_limit
        x, u_nominal = np.asarray(x, dtype=float), np.asarray(u_nominal, dtype=float)
        if not np.isfinite(np.concatenate([x, u_nominal, context])).all():
            return np.zeros(len(limit))
        with np.errstate(all="ignore"):
            self.predict(x, context)
            rows, bounds = self.constraints()
        if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
            return np.zeros(len(limit))
        u = clipped = np.clip(u_nominal, -limit, limit)
        feasible = True
        if self.settings["enabled"]:
            u, feasible = self._qp.solve(rows, bounds, u_nominal, self._cost_root())
        self.flags = (
            Flag.ACTIVE.value * (not feasible or bool((u != clipped).any()))
            | Flag.SATURATED.value * bool((abs(u) >= limit - 1e-6).any())
            | Flag.INFEASIBLE.value * (not feasible)
            | Flag.NOVEL.value * (self._novelty > 0)
        )
        return u
