"""The reference governor, in NumPy. It is the judge of the compiled one."""

import math

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import CompoundBarrier, extend
from pdl.estimators.servo import Law, sag
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.qp import TOLERANCE, Box, FilterQp
from pdl.filtering.servo import tuning
from pdl.filtering.servo.base import ServoFilter
from pdl.filtering.servo.conditions import conditions
from pdl.filtering.servo.track import Commanding, Track


class ReferenceGovernor(ServoFilter):
    """Works with any barrier."""

    name = "reference"

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system = self.system
        self._qp = FilterQp(tuning.SAMPLES * len(system.part_rows), self.top_speed)
        self.reset()
        self.predict(np.tile(system.home, 2), system.resting_context)

    @property
    def unexplained(self) -> Array:
        return np.zeros(self.shapes[1]) if self._track is None else self._track.offset.copy()

    def reset(self, u: Array | None = None) -> None:
        self._track: Track | None = None
        self._t = -math.inf
        self._last, self._last_flags = self.resting_command, 0

    def predict(self, x: Array, context: Array) -> None:
        q, dq = np.reshape(x, (2, -1))
        self.h = self.extended = extend(self.system.barriers, 0.0, q, dq, context).h

    def _commanding(self, track: Track, law: Law) -> Commanding:
        carried = self.response.offset + sag(self.system.model, self.sag_weights, track.position)
        return Commanding.of(track, law, carried, self.period)

    def _follow(self, t: float, q: Array, dq: Array) -> tuple[Track, int]:
        """The motion at this call, and how many periods have passed since the last."""
        track, period = self._track, self.period
        if track is None or not 0 <= t - self._t <= tuning.RESTART_SECONDS:
            self._track = track = Track.steady(q, dq, self.response.delay, self.remembered)
            track.clock = self._t = t
            return track, 1
        self._t, ticks = t, math.floor((t - track.clock) / period + 0.5)
        if ticks < 1:
            return track, 0
        track.clock += ticks * period
        track.clock += tuning.PHASE_LOCK * (t - track.clock)
        for _ in range(ticks - 1):
            track.advance(self._commanding(track, self.mode(True).law).speed(self._last), period)
        miss = q - track.delayed(self.response.delay, period)
        if self.by_position:
            track.follow_position(miss, ticks * period, self.observer_seconds)
        else:
            track.follow_velocity(miss, ticks * period)
        return track, ticks

    def _approach(self, track: Track, commanding: Commanding, law: Law, target: Array) -> Array:
        """The velocity that the target asks for, but no more than can stop at the target."""
        speed = commanding.speed(target)
        gap = target - commanding.at_rest - law.acceleration / self.period * track.speed
        towards = np.sign(gap)
        receding = 0.0 if track.wanted is None else towards * (target - track.wanted) / self.period
        braking = tuning.BRAKING_SHARE * self.acceleration
        most = np.maximum(receding, 0) + np.sqrt(2 * braking * np.abs(gap))
        return np.where(towards * speed > most, towards * most, speed)

    def _box(self, track: Track, commanding: Commanding, seconds: float) -> Box:
        """The range of the inputs comes before the acceleration, and that before the speed."""
        speed, change = track.speed, seconds * self.acceleration
        top = np.maximum(self.top_speed - self.catching_up * np.abs(track.offset), 0)
        reachable = np.clip([-top, top], speed - change, speed + change)
        lower, upper = np.clip(reachable, *map(commanding.speed, self.system.input_range))
        return lower, upper

    def _choose(
        self, track: Track, wanted: Array, box: Box, context: Array, timed: bool
    ) -> tuple[Array, bool]:
        """The next velocity, and whether it is safe."""
        speed, barriers, mode = track.speed, self.system.barriers, self.mode(timed)
        dodging = any(isinstance(b, CompoundBarrier) and b.moves(context) for b in barriers)
        braking = tuning.BRAKING_SHARE * self.acceleration
        stopping = 1 / self.settings["alpha"] + (np.abs(box) / braking).max() / 2
        horizon = self.period + max(stopping, mode.settling) + dodging * tuning.DODGE_SECONDS
        to_rest = max((np.abs(speed) / self.acceleration).max(), mode.seconds)
        stop = np.clip(speed * (1 - mode.seconds / to_rest), *box)

        found = conditions(self, track, speed, horizon, context)
        safe = found.lowest >= -tuning.CROSSING
        if not timed and found.finite:
            # The box is then wide, so the path is linearised again about a first answer.
            about = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)[0]
            found = conditions(self, track, about, horizon, context)
        if not found.finite:
            return np.full(len(speed), np.nan), False
        chosen, met = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)
        if met:
            return chosen, True
        # No row then fares worse than under the stop, and the robot slows as the stop would.
        if not dodging:
            slower = np.maximum(np.abs(stop), tuning.CREEP_SPEED)
            box = np.maximum(box[0], -slower), np.minimum(box[1], slower)
        aim = wanted if safe else stop
        return self._qp.solve(found.rows, found.bounds, aim, None, box, stop)[0], safe

    def _govern(
        self, track: Track, target: Array, context: Array, timed: bool
    ) -> tuple[Array, Array, bool]:
        """The command, the model's velocity under it, and whether it is safe."""
        law, _, seconds = self.mode(timed)
        commanding = self._commanding(track, law)
        asked = commanding.speed(target)
        if not self.settings["enabled"]:
            return target, asked, True
        box, wanted = self._box(track, commanding, seconds), asked
        if self.by_position:
            wanted = self._approach(track, commanding, law, target)
        wanted = np.clip(wanted, -self.top_speed, self.top_speed)
        speed, safe = self._choose(track, wanted, box, context, timed)
        changed = np.clip(commanding.at_rest + commanding.slope * speed, *self.system.input_range)
        return np.where(np.abs(speed - asked) <= TOLERANCE, target, changed), speed, safe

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
        with np.errstate(all="ignore"):
            self.predict(x, context)
            if not np.isfinite(np.concatenate([x, u_nominal, context, self.h, [t or 0]])).all():
                return self._hold(q, timed)
            if t is None:
                track, ticks = Track.steady(q, dq, self.untimed_lead, 1), 1
            else:
                track, ticks = self._follow(t, q, dq)
            if not ticks:
                self.flags = self._last_flags
                return self._last.copy()
            target = np.clip(u_nominal, *self.system.input_range)
            u, speed, safe = self._govern(track, target, context, timed)
        if not (np.isfinite(u).all() and np.isfinite(speed).all()):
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
