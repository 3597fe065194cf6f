"""The reference tick: Pinocchio, NumPy and OSQP. It is the judge of the compiled one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.barriers.base import Barrier, CompoundBarrier, Outlook, extend, extend_components, fold
from pdl.barriers.bodies import BodyBarrier
from pdl.dynamics.model import Dynamics
from pdl.estimators.base import build_estimator
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.qp import Box, FilterQp, inertia_root, nearest_within
from pdl.filtering.tuning import AT_LIMIT, TOLERANCE
from pdl.kinds.torque.estimators.allowance import TorqueError
from pdl.kinds.torque.estimators.novelty import novelty
from pdl.kinds.torque.filtering import braking, tuning
from pdl.kinds.torque.filtering.base import TorqueFilter
from pdl.kinds.torque.filtering.gains import can_brake
from pdl.kinds.torque.filtering.lightness import planning_arrays
from pdl.kinds.torque.filtering.motion import Instant, Motion
from pdl.kinds.torque.filtering.stopping import (
    Bodies,
    dissipating,
    plan_stop,
    power,
    stopping_torque,
)
from pdl.kinds.torque.filtering.waiting import Components, Waits, wait_inside


class _Stop(NamedTuple):
    """The hardest braking from one state."""

    u: Array
    """Within the limits."""
    safe: bool
    """Whether it leaves the robot safe, so that the nominal input still counts."""
    bodies: Bodies
    dq: Array
    gain: float


class _Problem(NamedTuple):
    """rows · u ≥ bounds, and the stop, if the robot has one."""

    rows: Array
    bounds: Array
    stop: _Stop | None = None
    lost: bool = False
    """No input is safe, whatever the rows say."""
    moving: Mask | bool = False
    """The rows of obstacles that move. The stop does not make it safe to miss those."""


def _advance(x: Array, dynamics: Dynamics, u: Array | None, seconds: float) -> Array:
    """The state `seconds` on, under u or, with none, at constant speed."""
    q, dq = x.reshape(2, -1)
    change = 0.0 if u is None else seconds * (dynamics.drift + dynamics.gain @ u)
    return np.concatenate([q + seconds * (dq + change / 2), dq + change])


class ReferenceFilter(TorqueFilter):
    """Works with any barrier and any estimator."""

    name = "reference"
    memory = ("_motion", "h")

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system, kind = self.system, controller.document["estimator"]["kind"]
        self._learned = self._estimator = build_estimator(kind, system.model, controller.arrays)
        if (planning := planning_arrays(controller, self.braking_gain)) is not controller.arrays:
            self._estimator = build_estimator(kind, system.model, planning)
        self._braking = self.settings.get("braking", False)
        self._adapt = self.settings.get("adapt", False)
        self._stops, self._period = can_brake(system), 1 / self.settings["rate"]
        self._motion = Motion(self.strength, self.lag, self._period, self._adapt)
        self._added: Array = np.zeros(system.model.nu)
        self._waits: Waits | None = None
        self._degrees = np.array(system.barrier_degrees())
        self._size_for_components()
        self._torque_error = TorqueError.stored(controller.arrays, system.model.nq)
        self._cap = controller.arrays.get("allowance_cap", np.full(self.count, np.inf))
        self.allowance = np.zeros(self.count)
        self.predict(np.tile(system.home, 2), system.resting_context)

    def _size_for_components(self) -> None:
        system = self.system
        self._rows, components = system.component_rows, len(system.component_rows)
        rows = (
            braking.PLACES * components + 1
            if self._braking
            else components + len(system.side_bounds)
        )
        self._qp = FilterQp(rows, system.torque_limit)

    def take_up_scene(self, regrasped: bool) -> None:
        if regrasped:
            self._size_for_components()
            self._motion.waits = None

    @property
    def novelty(self) -> float:
        return self._novelty

    @property
    def unexplained(self) -> Array:
        return self._motion.estimate.copy()

    def reset(self, u: Array | None = None) -> None:
        self._motion.reset(None if u is None else np.array(u, dtype=float))

    def compensate(self, added: Array) -> None:
        self._added = added

    def predict(self, x: Array, context: Array) -> None:
        self._x, self._context = np.array(x), np.array(context)
        q, dq = self._x.reshape(2, -1)
        self._novelty = novelty(self._estimator.arrays, x)
        self._components = extend_components(
            self.system.barriers, self.settings["alpha_e"], q, dq, context
        )
        self.h, self.extended, drift, jacobian = fold(self._components, self._rows)
        self._dynamics = learned = self._dynamics_at(self._x)
        if self._learned is not self._estimator:
            learned = self._learned.dynamics(q, dq, self._context, 1 - self._novelty)
        residual = self._estimator.residual(q, dq, context, 1 - self._novelty)
        self._residual = np.broadcast_to(residual, self.count)
        self.offset = drift + jacobian @ learned.drift + self._residual
        self.gain = jacobian @ learned.gain
        self.allowance = np.minimum(self._allowance(jacobian), self._cap)

    def _allowance(self, jacobian: Array) -> Array:
        """Of rows with this ∂ḣ_e/∂q̈, at the latest state and before the cap."""
        if "torque_error" not in self._estimator.arrays:
            return np.zeros(len(jacobian))
        (q, dq), model = self._x.reshape(2, -1), self._learned.model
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
        components, allowance = self._components, self.allowance
        if len(self._rows) > self.count:
            allowance = np.minimum(self._allowance(components.jacobian), self._cap[self._rows])
        barrier = (self.margin + self._novelty * self.caution - self._residual)[self._rows]
        barrier += allowance
        if now is not None:
            sensitivity = np.linalg.solve(now.mass, components.jacobian.T).T
            barrier += self._motion.doubt(sensitivity)
            harm = np.maximum(-sensitivity @ self._motion.estimate, 0)
            if self._stops:
                stiffness = self.settings["alpha"] * alpha_e
                waits = self._wait(components.h, barrier / stiffness, harm, stiffness)
                barrier, harm = np.minimum(barrier, stiffness * waits.level), harm - waits.excused
            barrier += harm
        barrier -= self.settings["alpha"] * components.extended
        barrier -= components.drift + components.jacobian @ self._dynamics.drift
        base = system.base_force_bounds - system.base_force_rows @ self._dynamics.force
        base_rows = system.base_force_rows @ self._dynamics.force_gain
        rows = np.vstack([components.jacobian @ self._dynamics.gain, base_rows])
        bounds = np.concatenate([barrier, base])
        if system.guards:
            guard = extend(system.guards, alpha_e, q, dq, self._context)
            unforced = guard.drift + guard.jacobian @ self._dynamics.drift
            rows = np.vstack([rows, guard.jacobian @ self._dynamics.gain])
            bounds = np.concatenate([bounds, -alpha_e * guard.extended - unforced])
        return rows, bounds

    def _moving(self) -> Mask:
        """Which components are against an obstacle that moves."""
        system, context = self.system, self._context
        moves = [isinstance(b, CompoundBarrier) and b.moves(context) for b in system.barriers]
        return np.repeat(moves, system.row_counts)[self._rows]

    def _wait(self, h: Array, wanted: Array, harm: Array, stiffness: float) -> Waits:
        """Of components whose rows would keep the distance `wanted`. The latest are remembered."""
        inside = (self._degrees[self._rows] == 2) & ~self._moving() & (h < wanted)
        components = Components(inside, h, self.standoff[self._rows], harm, self._motion.settled)
        self._waits = wait_inside(self._motion.waits, components, stiffness, self._braking)
        return self._waits

    def _period_at(self, t: float | None) -> float:
        """The time for which this call's input is expected to be held."""
        return self._period if t is None else self._motion.period

    def _braking_input(self, bodies: Bodies, dq: Array, gain: float) -> Array:
        motors = np.diag(self._estimator.model.actuation)
        return stopping_torque(bodies, dq, motors * self.system.torque_limit, gain) / motors

    def _stop(
        self, bodies: Bodies, dq: Array, gain: float, box: Box, h: Array, lowest: Array
    ) -> _Stop:
        """`lowest` is each component's least h on the way.

        A robot that is past a barrier is safe as long as it goes no deeper, so that it can leave.
        """
        wanted = self._braking_input(bodies, dq, gain)
        past = (lowest < 0) & ~self._moving()
        deeper = (self._degrees[self._rows] == 1) | (lowest < h - TOLERANCE)
        whole = self._braking and np.abs(wanted - np.clip(wanted, *box)).max() <= AT_LIMIT
        safe = not (past & deeper).any() and bool(whole or (past & (h < 0)).any())
        return _Stop(nearest_within(box, wanted, self._cost_root()), safe, bodies, dq, gain)

    def _take_energy_out(self, stop: _Stop, u: Array, box: Box, period: float) -> Array:
        """Bring u towards the stop until it takes out enough energy.

        Where cancelling the Coriolis torques would put energy in, the stop does not cancel them.
        """
        base, _, bodies, dq, gain = stop
        motors = np.diag(self._estimator.model.actuation)
        if (gained := power(bodies, dq, period, motors * base)) > TOLERANCE:
            free = bodies._replace(bias=bodies.bias - (bodies.load - bodies.gravity))
            passive = nearest_within(box, self._braking_input(free, dq, gain), self._cost_root())
            if power(bodies, dq, period, motors * passive) < gained:
                base = passive
        return base + dissipating(bodies, dq, period, motors * base, motors * u) * (u - base)

    def _bodies(self, at: Instant) -> Bodies:
        gravity = self._estimator.model.gravity(at.x[: len(at.drift)])
        return Bodies(at.mass, -at.mass @ at.drift, at.load, gravity)

    def _linear_problem(self, t: float | None, now: Instant | None, box: Box) -> _Problem:
        rows, bounds = self.constraints(now)
        if not (self._stops and np.isfinite(bounds).all()):
            return _Problem(rows, bounds)
        bodies = self._bodies(now or self._instant(self._x, self._dynamics))
        dq, components = self._x[len(bodies.bias) :], self._components
        gain = min(self.braking_gain, tuning.GAIN_PER_RATE / self._period_at(t))
        ahead = np.minimum(components.h, components.extended / self.settings["alpha_e"])
        lowest = np.where(self._degrees[self._rows] == 1, components.h, ahead)
        stop = self._stop(bodies, dq, gain, box, components.h, lowest)
        return _Problem(rows, bounds, stop, moving=self._moving())

    def _given(self, begin: float | None, seconds: float) -> Array | None:
        """The mean command over `seconds` from `begin`, if it is known."""
        if begin is None or not self._motion.calls or not begin + seconds > begin:
            return None
        return self._motion.mean_command(begin, begin + seconds)

    def _cross_lag(self, t: float | None, guess: Array | None) -> tuple[Array, Array]:
        """The state at which this tick's input takes effect, and the one half a period later.

        That input is taken to be `guess` or, with none, the last one.
        """
        x, dynamics, period = self._x, self._dynamics, self._period_at(t)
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
        if self._period_at(t) > self._period:
            gain = min(gain, tuning.GAIN_PER_RATE / self._period_at(t))
        x, middle = self._cross_lag(t, guess)
        (q, dq), held = x.reshape(2, -1), self._instant(middle, self._dynamics_at(middle))
        bodies, limit = self._bodies(held), model.actuation @ system.torque_limit
        unexplained = np.zeros(len(q)) if t is None else self._motion.estimate
        plan = plan_stop(
            bodies, lambda s: Bodies.at(model, q + s * dq, dq), dq, limit, unexplained, gain
        )
        caution = self._novelty * self.caution / self.settings["alpha"] ** self._degrees
        positional, adapting = self._degrees == 2, self._adapt and t is not None
        of = self._rows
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

        bounds = found.bound - found.jacobian @ held.drift
        bounds += self._allowed_for(found, held, dq, gain, t is not None)
        rows = np.zeros((found.used.size + 1, model.nu))
        rows[:-1] = (found.used[..., None] * found.jacobian @ held.gain).reshape(-1, model.nu)
        bounds = np.append(np.where(found.used, bounds, -1), -1)
        if plan.strain > TOLERANCE:
            jacobian, bound = braking.slowing(held.mass @ dq, dq, plan.strain, gain)
            rows[-1] = jacobian @ held.gain
            bounds[-1] = bound - jacobian @ held.drift
        if not np.isfinite(bounds).all():
            return _Problem(rows, bounds)

        lost = plan.strain > tuning.LOST_STRAIN
        stop = self._stop(bodies, dq, gain, box, found.h, found.lowest)
        moving = np.append(np.tile(self._moving(), braking.PLACES), False)
        return _Problem(rows, bounds, stop, lost, moving)

    def _allowed_for(
        self, found: braking.Conditions, held: Instant, dq: Array, gain: float, timed: bool
    ) -> Array:
        """What each braking row asks for beyond its bound: distance, margins and adaptation."""
        of, degrees = self._rows, self._degrees[self._rows]
        sensitivity = found.jacobian @ np.linalg.inv(held.mass)
        allowance = self._torque_error.allowance(sensitivity, dq, held.load)
        kept = found.stiffness * found.kept + (self.margin - self._residual)[of]
        kept += np.minimum(allowance, self._cap[of])
        level = np.where(found.at_rest > 0, tuning.MOST_SPEED_KEPT * found.at_rest, np.inf)
        if not timed:
            return np.minimum(kept, found.stiffness * level)
        # The lag is crossed without the estimate, so the speed that it adds is made up here.
        lead = 1 + degrees * gain * self.lag
        kept += lead * self._motion.doubt(sensitivity)
        pushed = lead * (sensitivity @ self._motion.estimate)
        wanted = (kept / found.stiffness)[:2].max(axis=0)
        waits = self._wait(found.h, wanted, np.maximum(-pushed[0], 0), gain**2)
        harm = np.maximum(-pushed - waits.excused, 0)
        elsewhere = lead * ((sensitivity[0] * (found.jacobian[0] == 0)) @ self._motion.estimate)
        by_speed = braking.speed_harm(found, gain, pushed[0], elsewhere)
        harm[0] = np.where(degrees == 1, by_speed, harm[0])
        return np.minimum(kept, found.stiffness * np.minimum(level, waits.level)) + harm

    def _box(self, t: float | None) -> Box:
        """The least and the most that each input may be."""
        limit, motion, model = self.system.torque_limit, self._motion, self._estimator.model
        if t is None or "torque_rate" not in self.settings:
            return -limit, limit
        if motion.sent is not None:
            last: Array = motion.sent + self._added
        elif self.system.compensates_gravity:
            last = self._added
        else:
            last = model.gravity(self._x[: model.nq]) / np.diag(model.actuation)
        # The robot takes each change within one period, however long it has waited for it.
        elapsed = min(t - motion.calls[0][0], self._period) if motion.calls else self._period
        change = elapsed * self.torque_rate
        return np.clip(last - change, -limit, limit), np.clip(last + change, -limit, limit)

    def _cost_root(self) -> Array | None:
        """R of the latest prediction, or None for the identity."""
        if not self.system.inertia_weighted:
            return None
        return inertia_root(self._estimator.model.actuation.T @ self._dynamics.gain)

    def _choose(
        self, t: float | None, problem: _Problem, nominal: Array, box: Box
    ) -> tuple[Array, bool] | None:
        """The input and whether it is safe, or None if the problem is not finite."""
        rows, bounds, stop, lost, moving = problem
        if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
            return None
        if not self.settings["enabled"]:
            return np.clip(nominal, *box), True
        if stop is None:
            return self._qp.solve(rows, bounds, nominal, self._cost_root(), box)
        u, met = self._qp.solve(
            rows, bounds, nominal, self._cost_root(), box, stop.u, not stop.safe
        )
        if met and not lost:
            return u, True
        if ((self._qp.shortfall(u) > AT_LIMIT) & moving).any():
            return u, False  # only a move can still dodge
        if stop.safe and not lost:
            return u, self._braking
        return self._take_energy_out(stop, u, box, self._period_at(t)), False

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
        best = self._choose(t, self._braking_problem(t, box, guess, outlook), nominal, box)
        if best is None or best[1]:
            return best
        lowest = np.inf
        for turn, escapes in enumerate(self._escapes(self._cross_lag(t, guess)[0], outlook)):
            problem = self._braking_problem(t, box, guess, outlook._replace(escapes=escapes))
            if (chosen := self._choose(t, problem, nominal, box)) is None or chosen[1]:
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
            if t is not None and (self._stops or self._adapt):
                self._motion.follow(t, now := self._instant(self._x, self._dynamics))
            box = self._box(t)
            if not self._braking:
                chosen = self._choose(t, self._linear_problem(t, now, box), u_nominal, box)
            else:
                chosen = self._brake(t, u_nominal, box, None)
                if chosen and self._period_at(t) > tuning.LONG_PERIOD:
                    chosen = self._brake(t, u_nominal, box, chosen[0])
        if chosen is None:
            if t is not None:
                self.reset()
            return np.zeros(len(limit))
        (u, feasible), clipped = chosen, np.clip(u_nominal, -limit, limit)
        if t is not None and now is not None:
            self._motion.remember(t, now, u, self._added, self._waits)
        self.flags = (
            Flag.ACTIVE.value * (not feasible or bool((u != clipped).any()))
            | Flag.SATURATED.value * bool((abs(u) >= limit - AT_LIMIT).any())
            | Flag.INFEASIBLE.value * (not feasible)
            | Flag.NOVEL.value * (self._novelty > 0)
            | Flag.DRIFT.value * (t is not None and self._motion.drifted)
        )
        return u
