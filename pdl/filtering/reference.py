"""The reference tick: Pinocchio, NumPy and OSQP. It is the judge of the compiled one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.barriers.base import Barrier, CompoundBarrier, Outlook, extend, extend_parts, fold
from pdl.barriers.bodies import BodyBarrier
from pdl.dynamics.model import Dynamics
from pdl.estimators.allowance import TorqueError
from pdl.estimators.base import build_estimator
from pdl.estimators.novelty import novelty
from pdl.filtering import braking, tuning
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.motion import Instant, Motion
from pdl.filtering.qp import Box, FilterQp, inertia_root
from pdl.filtering.stopping import Bodies, plan_stop, stopping_torque
from pdl.filtering.tuning import AT_LIMIT, TOLERANCE


class _Problem(NamedTuple):
    """rows · u ≥ bounds, and an input that is known to be safe, if there is one."""

    rows: Array
    bounds: Array
    stop: Array | None = None
    lost: bool = False
    """No input is safe, whatever the rows say."""
    moving: Mask | bool = False
    """The rows of obstacles that move. The stop does not make it safe to miss those."""


def _advance(x: Array, dynamics: Dynamics, u: Array | None, seconds: float) -> Array:
    """The state `seconds` on, under u or, with none, at constant speed."""
    q, dq = x.reshape(2, -1)
    change = 0.0 if u is None else seconds * (dynamics.drift + dynamics.gain @ u)
    return np.concatenate([q + seconds * (dq + change / 2), dq + change])


class ReferenceFilter(SafetyFilter):
    """Works with any barrier and any estimator."""

    name = "reference"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system, kind = self.system, controller.document["estimator"]["kind"]
        self._estimator = build_estimator(kind, system.model, controller.arrays)
        self._braking = self.settings.get("braking", False)
        self._adapt = self.settings.get("adapt", False)
        self._long_period = 1 / self.settings["rate"] > tuning.LONG_PERIOD
        self._motion = Motion(self.strength, self.lag, self._adapt)
        self._degrees = np.array(system.barrier_degrees())
        self._rows, parts = system.part_rows, len(system.part_rows)
        rows = braking.PLACES * parts + 1 if self._braking else parts + len(system.side_bounds)
        self._qp = FilterQp(rows, system.torque_limit)
        self._torque_error = TorqueError.stored(controller.arrays, system.model.nq)
        self._cap = controller.arrays.get("allowance_cap", np.full(self.count, np.inf))
        self.allowance = np.zeros(self.count)
        self.predict(np.tile(system.home, 2), system.resting_context)

    @property
    def novelty(self) -> float:
        return self._novelty

    @property
    def unexplained(self) -> Array:
        return self._motion.estimate.copy()

    def reset(self, u: Array | None = None) -> None:
        self._motion.reset()

    def predict(self, x: Array, context: Array) -> None:
        self._x, self._context = np.array(x), np.array(context)
        q, dq = self._x.reshape(2, -1)
        self._novelty = novelty(self._estimator.arrays, x)
        self._parts = extend_parts(self.system.barriers, self.settings["alpha_e"], q, dq, context)
        self.h, self.extended, drift, jacobian = fold(self._parts, self._rows)
        self._dynamics = self._dynamics_at(self._x)
        residual = self._estimator.residual(q, dq, context, 1 - self._novelty)
        self._residual = np.broadcast_to(residual, self.count)
        self.offset = drift + jacobian @ self._dynamics.drift + self._residual
        self.gain = jacobian @ self._dynamics.gain
        self.allowance = np.minimum(self._allowance(jacobian), self._cap)

    def _allowance(self, jacobian: Array) -> Array:
        """Of rows with this ∂ḣ_e/∂q̈, at the latest state and before the cap."""
        if "torque_error" not in self._estimator.arrays:
            return np.zeros(len(jacobian))
        (q, dq), model = self._x.reshape(2, -1), self._estimator.model
        sensitivity = np.linalg.solve(model.mass_matrix(q), jacobian.T).T
        return self._torque_error.allowance(sensitivity, dq, model.load(q, dq))

    def _dynamics_at(self, x: Array) -> Dynamics:
        q, dq = x.reshape(2, -1)
        return self._estimator.dynamics(q, dq, self._context, 1 - self._novelty)

    def _instant(self, x: Array, dynamics: Dynamics) -> Instant:
        (q, dq), model = x.reshape(2, -1), self._estimator.model
        load = model.load(q, dq)
        squared_axes = self._torque_error.squared_axes(dq, load)
        return Instant(x, dynamics.drift, dynamics.gain, model.mass_matrix(q), load, squared_axes)

    def constraints(self, now: Instant | None = None) -> tuple[Array, Array]:
        """A and b of the latest prediction's linear conditions, with A u ≥ b."""
        system, alpha_e, (q, dq) = self.system, self.settings["alpha_e"], self._x.reshape(2, -1)
        parts, allowance = self._parts, self.allowance
        if len(self._rows) > self.count:
            allowance = np.minimum(self._allowance(parts.jacobian), self._cap[self._rows])
        barrier = (self.margin + self._novelty * self.caution - self._residual)[self._rows]
        barrier += allowance
        barrier -= self.settings["alpha"] * parts.extended
        barrier -= parts.drift + parts.jacobian @ self._dynamics.drift
        if now is not None:
            barrier += self._motion.tightening(np.linalg.solve(now.mass, parts.jacobian.T).T)
        base = system.base_force_bounds - system.base_force_rows @ self._dynamics.force
        base_rows = system.base_force_rows @ self._dynamics.force_gain
        rows = np.vstack([parts.jacobian @ self._dynamics.gain, base_rows])
        bounds = np.concatenate([barrier, base])
        if system.guards:
            guard = extend(system.guards, alpha_e, q, dq, self._context)
            unforced = guard.drift + guard.jacobian @ self._dynamics.drift
            rows = np.vstack([rows, guard.jacobian @ self._dynamics.gain])
            bounds = np.concatenate([bounds, -alpha_e * guard.extended - unforced])
        return rows, bounds

    def _moving(self) -> Mask:
        """Which parts are against an obstacle that moves."""
        system, context = self.system, self._context
        moves = [isinstance(b, CompoundBarrier) and b.moves(context) for b in system.barriers]
        return np.repeat(moves, system.row_counts)[self._rows]

    def _given(self, begin: float | None, seconds: float) -> Array | None:
        """The mean command over `seconds` from `begin`, if it is known."""
        if begin is None or not self._motion.calls or not begin + seconds > begin:
            return None
        return self._motion.mean_command(begin, begin + seconds)

    def _cross_lag(self, t: float | None, guess: Array | None) -> tuple[Array, Array]:
        """The state at which this tick's input takes effect, and the one half a period later.

        That input is taken to be `guess` or, with none, the last one.
        """
        x, dynamics, period = self._x, self._dynamics, 1 / self.settings["rate"]
        steps = min(math.ceil(self.lag / tuning.LAG_STEP), tuning.LAG_STEPS)
        for index in range(steps):
            step = self.lag / steps
            begin = None if t is None else t - self.lag + index * step
            middle = _advance(x, dynamics, self._given(begin, step / 2), step / 2)
            dynamics = self._dynamics_at(middle)
            x = _advance(x, dynamics, self._given(begin, step), step)
        u = self._given(t, period) if guess is None else guess
        return x, _advance(x, dynamics, u, period / 2)

    def _braking_problem(
        self, t: float | None, box: Box, guess: Array | None, outlook: Outlook
    ) -> _Problem:
        """The barriers where this input takes effect, and the model in the middle of its hold."""
        system, model = self.system, self._estimator.model
        gain = self.braking_gain * (1 if t is None else 1 - self._motion.softness)
        x, middle = self._cross_lag(t, guess)
        (q, dq), held = x.reshape(2, -1), self._instant(middle, self._dynamics_at(middle))
        gravity = model.gravity(middle[: len(q)])
        bodies = Bodies(held.mass, -held.mass @ held.drift, held.load, gravity)
        motors = np.diag(model.actuation)
        limit = motors * system.torque_limit
        unexplained = np.zeros(len(q)) if t is None else self._motion.estimate
        plan = plan_stop(
            bodies, lambda s: Bodies.at(model, q + s * dq, dq), dq, limit, unexplained, gain
        )
        caution = self._novelty * self.caution / self.settings["alpha"] ** self._degrees
        positional, adapting = self._degrees == 2, self._adapt and t is not None
        of, degrees = self._rows, self._degrees[self._rows]
        clearance = (caution + positional * self.standoff)[of]
        found = braking.conditions(
            system.barriers,
            positional[of],
            x,
            self._context,
            plan,
            gain,
            clearance,
            adapting,
            outlook,
        )

        sensitivity = found.jacobian @ np.linalg.inv(held.mass)
        allowance = self._torque_error.allowance(sensitivity, dq, held.load)
        bounds = found.bound - found.jacobian @ held.drift + (self.margin - self._residual)[of]
        bounds += np.minimum(allowance, self._cap[of])
        if t is not None:
            # The lag is crossed without the estimate, so the speed that it adds is made up here.
            lead = 1 + degrees * gain * self.lag
            bounds += lead * np.array([self._motion.tightening(part) for part in sensitivity])
        rows = np.zeros((found.used.size + 1, model.nu))
        rows[:-1] = (found.used[..., None] * found.jacobian @ held.gain).reshape(-1, model.nu)
        bounds = np.append(np.where(found.used, bounds, -1), -1)

        wanted = stopping_torque(bodies, dq, limit, gain) / motors
        stop = np.clip(wanted, *box)
        if plan.strain > TOLERANCE:
            jacobian, bound = braking.slowing(held.mass @ dq, dq, plan.strain, gain)
            rows[-1] = jacobian @ held.gain
            bounds[-1] = bound - jacobian @ held.drift
        moving = self._moving()
        can_stop = (found.lowest[~moving] >= 0).all() and np.abs(wanted - stop).max() <= AT_LIMIT
        lost, of_rows = (
            plan.strain > tuning.LOST_STRAIN,
            np.append(np.tile(moving, braking.PLACES), False),
        )
        return _Problem(rows, bounds, stop if can_stop else None, lost, of_rows)

    def _box(self, t: float | None) -> Box:
        """The least and the most that each input may be."""
        limit = self.system.torque_limit
        if t is None or not self._motion.calls or "torque_rate" not in self.settings:
            return -limit, limit
        then, last = self._motion.calls[0]
        change = (t - then) * self.torque_rate
        return np.maximum(last - change, -limit), np.minimum(last + change, limit)

    def _cost_root(self) -> Array | None:
        """R of the latest prediction, or None for the identity."""
        if not self.system.inertia_weighted:
            return None
        return inertia_root(self._estimator.model.actuation.T @ self._dynamics.gain)

    def _choose(self, problem: _Problem, nominal: Array, box: Box) -> tuple[Array, bool] | None:
        """The input and whether it is safe, or None if the problem is not finite."""
        rows, bounds, stop, lost, moving = problem
        if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
            return None
        if not self.settings["enabled"]:
            return np.clip(nominal, *box), True
        u, met = self._qp.solve(rows, bounds, nominal, self._cost_root(), box, stop)
        stopping = stop is not None and not ((self._qp.shortfall(u) > AT_LIMIT) & moving).any()
        return u, (met or stopping) and not lost

    def _escapes(self, x: Array, outlook: Outlook) -> Iterator[dict[Barrier, Array]]:
        """For each ball that has spheres in its path: one way out, and then the two beside it."""
        (q, dq), context = x.reshape(2, -1), self._context
        ahead: dict[Barrier, Array] = {}
        beside: dict[Barrier, Array] = {}
        for barrier in self.system.barriers:
            if not isinstance(barrier, BodyBarrier):
                continue
            if (escape := barrier.escape(q, dq, context, outlook)) is not None:
                own = barrier.state(context)[1]
                ahead[barrier], beside[barrier] = (
                    escape,
                    np.cross(own, escape) / np.linalg.norm(own),
                )
        if ahead:
            yield from (ahead, beside, {barrier: -way for barrier, way in beside.items()})

    def _brake(
        self, t: float | None, nominal: Array, box: Box, guess: Array | None
    ) -> tuple[Array, bool] | None:
        """`_choose` for a braking filter. If no input is safe, it tries each escape from a ball."""
        outlook = Outlook(self.lag, tuning.DODGE_SPEED)
        best = self._choose(self._braking_problem(t, box, guess, outlook), nominal, box)
        if best is None or best[1]:
            return best
        lowest = np.inf
        for turn, escapes in enumerate(self._escapes(self._cross_lag(t, guess)[0], outlook)):
            problem = self._braking_problem(t, box, guess, outlook._replace(escapes=escapes))
            if (chosen := self._choose(problem, nominal, box)) is None or chosen[1]:
                return chosen
            missed = self._qp.shortfall(chosen[0])
            cost = float(missed @ missed) * (tuning.RELUCTANCE if turn else 1)
            if cost < lowest:
                lowest, best = cost, chosen
        return best

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        self.flags, limit = Flag.NON_FINITE.value, self.system.torque_limit
        x, u_nominal = np.asarray(x, dtype=float), np.asarray(u_nominal, dtype=float)
        if not np.isfinite(np.concatenate([x, u_nominal, context, [t or 0]])).all():
            return np.zeros(len(limit))
        now = None
        with np.errstate(all="ignore"):
            self.predict(x, context)
            if t is not None and (self._braking or self._adapt):
                self._motion.follow(t, now := self._instant(self._x, self._dynamics))
            box = self._box(t)
            if not self._braking:
                chosen = self._choose(_Problem(*self.constraints(now)), u_nominal, box)
            elif (chosen := self._brake(t, u_nominal, box, None)) and self._long_period:
                chosen = self._brake(t, u_nominal, box, chosen[0])
        if chosen is None:
            if t is not None:
                self.reset()
            return np.zeros(len(limit))
        (u, feasible), clipped = chosen, np.clip(u_nominal, *box)
        if t is not None and now is not None:
            self._motion.remember(t, now, u)
        self.flags = (
            Flag.ACTIVE.value * (not feasible or bool((u != clipped).any()))
            | Flag.SATURATED.value * bool((abs(u) >= limit - AT_LIMIT).any())
            | Flag.INFEASIBLE.value * (not feasible)
            | Flag.NOVEL.value * (self._novelty > 0)
            | Flag.DRIFT.value * (t is not None and self._motion.drifted)
        )
        return u
