"""The reference governor, in NumPy. It is the judge of the compiled one."""

import math
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import CompoundBarrier, Outlook, extend, extend_parts
from pdl.estimators.servo import Law, sag
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.qp import TOLERANCE, Box, FilterQp
from pdl.filtering.servo import tuning
from pdl.filtering.servo.base import ServoFilter
from pdl.filtering.servo.track import Track


class _Commanding(NamedTuple):
    """u = at_rest + slope · v, for the model's next velocity v."""

    at_rest: Array
    slope: Array

    def speed(self, u: Array) -> Array:
        return (u - self.at_rest) / self.slope


class _Conditions(NamedTuple):
    """rows · v ≥ bounds, and the least h that is expected on the path."""

    rows: Array
    bounds: Array
    lowest: float


class ReferenceGovernor(ServoFilter):
    """Works with any barrier."""

    name = "reference"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system = self.system
        self._positional = np.array(system.barrier_degrees())[system.part_rows] == 2
        self._margin = self.margin[system.part_rows]
        # The QP takes this only as the scale of its unknowns. Each solve is given its own box.
        scale = np.minimum(self.top_speed, self.acceleration)
        self._qp = FilterQp(tuning.SAMPLES * len(system.part_rows), scale)
        self.reset()
        self.predict(np.tile(system.home, 2), system.resting_context)

    @property
    def unexplained(self) -> Array:
        return np.zeros(self.shapes[1]) if self._track is None else self._track.offset.copy()

    def reset(self) -> None:
        self._track: Track | None = None
        self._t = -math.inf
        self._last, self._last_flags = self.resting_command, 0

    def predict(self, x: Array, context: Array) -> None:
        q, dq = np.reshape(x, (2, -1))
        self.h = self.extended = extend(self.system.barriers, 0.0, q, dq, context).h

    def _commanding(self, track: Track, law: Law) -> _Commanding:
        carried = self.response.offset + sag(self.system.model, self.sag_weights, track.position)
        inertia = law.acceleration / self.period
        at_rest = law.position * track.position - inertia * track.speed + carried
        return _Commanding(at_rest, law.position * self.period + law.speed + inertia)

    def _follow(self, t: float, q: Array, dq: Array) -> tuple[Track, int]:
        """The motion at this call, and how many periods have passed since the last."""
        track, period = self._track, self.period
        if track is None or not -period <= t - track.clock <= tuning.RESTART_SECONDS or t < self._t:
            self._track = track = Track.steady(q, dq, self.response.delay, self.remembered)
            track.clock = self._t = t
            return track, 1
        self._t, ticks = t, math.floor((t - track.clock) / period + 0.5)
        if ticks < 1:
            return track, 0
        track.clock += ticks * period
        track.clock += tuning.PHASE_LOCK * (t - track.clock)
        for _ in range(ticks - 1):
            track.advance(self._commanding(track, self.timed_law).speed(self._last), period)
        follow = track.follow_position if self.by_position else track.follow_velocity
        follow(track.miss(q, self.response.delay, period), ticks * period)
        return track, ticks

    def _approach(self, track: Track, commanding: _Commanding, law: Law, target: Array) -> Array:
        """The velocity that the target asks for, but no more than can stop at the target."""
        speed = commanding.speed(target)
        if not self.by_position:
            return speed
        gap = target - commanding.at_rest - law.acceleration / self.period * track.speed
        towards = np.sign(gap)
        receding = 0.0 if track.wanted is None else towards * (target - track.wanted) / self.period
        braking = tuning.BRAKING_SHARE * self.acceleration
        most = np.maximum(receding, 0) + np.sqrt(2 * braking * np.abs(gap))
        return np.where(towards * speed > most, towards * most, speed)

    def _conditions(
        self, track: Track, about: Array, horizon: float, context: Array
    ) -> _Conditions:
        """Every part on each stretch of the path z + s v, linearised about the velocity `about`."""
        response, positional = self.response, self._positional
        offset = self.adapts * track.offset
        sooner = self.lag - response.delay
        growing = response.error_per_speed * track.activity
        rows, bounds, lowest = [], [], np.inf
        for sample in range(tuning.SAMPLES):
            begin, end = sample / tuning.SAMPLES, (sample + 1) / tuning.SAMPLES
            end = max(end, self.period / horizon)
            lead, reach = (share * horizon + (1 - share) * sooner for share in (begin, end))
            outlook = Outlook(self.lag + begin * horizon)
            q = track.position + lead * about
            h, rate, drift, jacobian = extend_parts(
                self.system.barriers, 0.0, q, about, context, outlook
            )
            moved = jacobian @ offset
            at_rest = np.linalg.norm(jacobian * response.error_at_rest, axis=1)
            in_motion = np.linalg.norm(jacobian * growing, axis=1)
            spare = h - self._margin - in_motion - np.maximum(at_rest, -moved)
            lowest = min(lowest, (h + np.minimum(moved, 0))[positional].min(initial=np.inf))
            if sample == 0:
                inside = np.maximum(-spare, 0)
            leaving = tuning.RECOVERY_SPEED * horizon * np.linalg.norm(jacobian, axis=1)
            spare += inside - end * np.minimum(inside, leaving)
            spare += (rate - jacobian @ about) * (end - begin) * horizon
            row, bound = jacobian * reach, jacobian @ (lead * about) - spare

            # A barrier on speed binds the next velocity alone.
            clear = h + drift * self.period - self._margin - in_motion / tuning.ERROR_SECONDS
            rows.append(np.where(positional[:, None], row, jacobian * (sample == 0)))
            bounds.append(np.where(positional, bound, -1 if sample else jacobian @ about - clear))
        return _Conditions(np.vstack(rows), np.concatenate(bounds), lowest)

    def _box(self, speed: Array, commanding: _Commanding, seconds: float) -> Box:
        """The range of the inputs comes before the acceleration, and that before the speed."""
        change = seconds * self.acceleration
        reachable = np.clip([-self.top_speed, self.top_speed], speed - change, speed + change)
        lower, upper = np.clip(reachable, *map(commanding.speed, self.system.input_range))
        return lower, upper

    def _choose(
        self, track: Track, wanted: Array, box: Box, law: Law, context: Array, timed: bool
    ) -> tuple[Array, bool]:
        """The next velocity, and whether it is safe."""
        speed, barriers = track.speed, self.system.barriers
        dodging = any(isinstance(b, CompoundBarrier) and b.moves(context) for b in barriers)
        braking = tuning.BRAKING_SHARE * self.acceleration
        stopping = 1 / self.settings["alpha"] + (np.abs(box) / braking).max() / 2
        horizon = self.period + max(stopping, self.settling(law)) + dodging * tuning.DODGE_SECONDS
        seconds = self.period if timed else tuning.UNTIMED_SECONDS
        to_rest = max((np.abs(speed) / self.acceleration).max(), seconds)
        stop = np.clip(speed * (1 - seconds / to_rest), *box)

        found = self._conditions(track, speed, horizon, context)
        if not timed and np.isfinite(found.bounds).all():
            # The box is then wide, so the path is linearised again about a first answer.
            about = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)[0]
            found = self._conditions(track, about, horizon, context)._replace(lowest=found.lowest)
        if not (np.isfinite(found.rows).all() and np.isfinite(found.bounds).all()):
            return np.full(len(speed), np.nan), False
        chosen, met = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)
        if met:
            return chosen, True
        safe = found.lowest >= -tuning.CROSSING
        if not dodging:
            slower = np.maximum(np.abs(stop), tuning.CREEP_SPEED)
            box = np.maximum(box[0], -slower), np.minimum(box[1], slower)
        aim = wanted if safe else stop
        return self._qp.solve(found.rows, found.bounds, aim, None, box, stop)[0], safe

    def _hold(self, q: Array, timed: bool) -> Array:
        """No speed, or else the last target or the measured position, whichever is known."""
        self.flags = Flag.NON_FINITE.value
        if not self.by_position:
            held = self.resting_command
        else:
            first, second = (self._last, q) if timed else (q, self._last)
            held = first if np.isfinite(first).all() else second
        if timed:
            self._track, self._last = None, held.copy()
        return held.copy()

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        (q, dq), timed = np.array(x, dtype=float).reshape(2, -1), t is not None
        if not np.isfinite(np.concatenate([x, u_nominal, context, [t or 0]])).all():
            return self._hold(q, timed)
        with np.errstate(all="ignore"):
            self.predict(x, context)
            if t is None:
                track, law = Track.steady(q, dq, self.untimed_lead, 1), self.untimed_law
            else:
                (track, ticks), law = self._follow(t, q, dq), self.timed_law
                if not ticks:
                    self.flags = self._last_flags
                    return self._last.copy()
            lower, upper = self.system.input_range
            u = target = np.clip(u_nominal, lower, upper)
            commanding, safe = self._commanding(track, law), True
            speed = asked = commanding.speed(target)
            if self.settings["enabled"]:
                seconds = self.period if timed else tuning.UNTIMED_SECONDS
                box = self._box(track.speed, commanding, seconds)
                wanted = np.clip(
                    self._approach(track, commanding, law, target), -self.top_speed, self.top_speed
                )
                speed, safe = self._choose(track, wanted, box, law, context, timed)
                changed = np.clip(commanding.at_rest + commanding.slope * speed, lower, upper)
                u = np.where(np.abs(speed - asked) <= TOLERANCE, target, changed)
        if not (np.isfinite(u).all() and np.isfinite(speed).all() and np.isfinite(self.h).all()):
            return self._hold(q, timed)
        expected = self.response.error_at_rest + self.response.error_per_speed * track.activity
        surprised = np.abs(track.offset) > tuning.SURPRISE * (expected + tuning.STANDOFF)
        self.flags = (
            Flag.ACTIVE.value * (not safe or bool((u != target).any()))
            | Flag.INFEASIBLE.value * (not safe)
            | Flag.DRIFT.value * bool(self.learned and surprised.any())
        )
        if timed:
            track.advance(speed, self.period)
            track.wanted, self._last, self._last_flags = target, u.copy(), self.flags
        return u
