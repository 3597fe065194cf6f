"""The reference governor, in NumPy. It is the judge of the compiled one."""

import math

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import CompoundBarrier, extend
from pdl.filtering.design import Design
from pdl.filtering.flags import Flag
from pdl.filtering.qp import TOLERANCE, Box, FilterQp
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.filtering.approach import Trend, stopping_speed
from pdl.kinds.servo.filtering.base import Mode, ServoFilter
from pdl.kinds.servo.filtering.conditions import conditions
from pdl.kinds.servo.filtering.following import Following
from pdl.kinds.servo.filtering.motion import Motion
from pdl.kinds.servo.filtering.track import Commanding, Track, share_of
from pdl.kinds.servo.model import Law, sag


class ReferenceGovernor(ServoFilter):
    """Works with any barrier."""

    name = "reference"
    memory = ("_motion", "_last", "_last_flags", "_trust", "h")

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system = self.system
        self.reset()
        self.take_up_scene(True)
        self.predict(np.tile(system.home, 2), system.resting_context)

    @property
    def unexplained(self) -> Array:
        motion = self._motion
        return np.zeros(self.shapes[1]) if motion is None else motion.track.offset.copy()

    def reset(self, u: Array | None = None) -> None:
        self._motion: Motion | None = None
        self._last = self.resting_command if u is None else np.array(u, dtype=float)
        self._last_flags, self._trust = 0, self.trust_in(u)

    def take_up_scene(self, regrasped: bool) -> None:
        if regrasped:
            self._qp = FilterQp(tuning.SAMPLES * len(self.system.component_rows), self.top_speed)
            if self._motion is not None:
                self._motion.waiting[self.count :] = np.inf

    def predict(self, x: Array, context: Array) -> None:
        q, dq = np.reshape(x, (2, -1))
        self.h = self.extended = extend(self.system.barriers, 0.0, q, dq, context).h

    def _carried(self, position: Array) -> Array:
        return self.response.offset + sag(self.system.model, self.sag_weights, position)

    def _commanding(self, track: Track, law: Law) -> Commanding:
        return Commanding.of(track, law, self._carried(track.position), self.period)

    def _motion_on(self, track: Track, q: Array, t: float) -> Motion:
        following, waiting = Following.starting(q, track.offset), np.full(2 * self.count, np.inf)
        intervals, zero = [1] * tuning.INTERVALS, np.zeros(len(q))
        return Motion(track, following, track.speed, waiting, intervals, zero, t, t)

    def _begin(self, t: float, q: Array, dq: Array) -> Motion:
        """From where the robot is, and from its last command if it still seems to follow that."""
        delay, law = self.response.delay, self.mode(True).law
        track = Track.steady(q, dq, delay, self.remembered)
        moving = self._last - self._carried(track.position)
        if self.by_position:
            miss = track.position - (moving - law.speed * dq) / law.position
            track.offset = np.where(np.abs(miss) < self._trust, miss, 0)
            track.position = track.position - track.offset
        else:
            speed = moving / law.speed
            speed = np.where(np.abs(speed - dq) < self._trust, speed, dq)
            track = Track.steady(q, speed, delay, self.remembered)
        return self._motion_on(track, q, t)

    def _follow(self, t: float, q: Array, dq: Array) -> tuple[Motion, int]:
        """The motion at this call, and how many periods have passed since the last."""
        motion, period = self._motion, self.period
        if motion is not None and t < motion.t:
            self.reset()
        if self._motion is None or motion is None or t - motion.t > self.restart_seconds:
            self._motion = self._begin(t, q, dq)
            return self._motion, 1
        motion.t, ticks = t, math.floor((t - motion.clock) / period + 0.5)
        if ticks < 1:
            return motion, 0
        motion.clock += ticks * period
        motion.clock += tuning.PHASE_LOCK * (t - motion.clock)
        for _ in range(ticks - 1):
            self._advance(motion.track, self._last)
        self._keep_pace(motion, ticks)
        self._observe(motion, q, ticks * period)
        return motion, ticks

    def _advance(self, track: Track, u: Array) -> None:
        track.advance(self._commanding(track, self.mode(True).law).speed(u), self.period)

    def _keep_pace(self, motion: Motion, ticks: int) -> None:
        """A perfect servo stops dead in a missed period, but a real one only slows."""
        planned, speed = min(motion.intervals), motion.track.speed
        motion.intervals = [ticks, *motion.intervals[:-1]]
        if self.learned and planned == 1:
            motion.pace = speed
        else:
            slowing = max(ticks - planned, 0) * self.period * self.acceleration
            motion.pace = np.clip(speed, motion.pace - slowing, motion.pace + slowing)

    def _surprise(self, track: Track) -> Array:
        """The offset, in expected errors."""
        expected = self.response.error_at_rest + self.response.error_per_speed * track.activity
        return track.offset / (expected + tuning.STANDOFF)

    def _observe(self, motion: Motion, q: Array, seconds: float) -> None:
        track = motion.track
        miss = q - track.delayed(self.response.delay, self.period)
        motion.following.update(self, q, miss, motion.pace, seconds)
        if self.by_position:
            track.follow_position(miss, seconds, self.observer_seconds)
        else:
            track.follow_velocity(miss, seconds)
            most = np.where(motion.following.stalled, tuning.STALLED_DRIFT, np.inf)
            track.offset = np.clip(track.offset, -most, most)
        surprise = np.clip(self._surprise(track), -tuning.MOST_SURPRISE, tuning.MOST_SURPRISE)
        share = share_of(seconds, tuning.LASTING_SECONDS)
        motion.mean_surprise = motion.mean_surprise + share * (surprise - motion.mean_surprise)

    def _has_drifted(self, motion: Motion) -> bool:
        surprised = np.abs(self._surprise(motion.track)) > tuning.SURPRISE
        surprised |= np.abs(motion.mean_surprise) > 1
        return bool(((self.learned & surprised) | motion.following.stalled).any())

    def _approach(self, motion: Motion, commanding: Commanding, mode: Mode, target: Array) -> Array:
        """The velocity that a target asks for, but no more than can stop where targets will."""
        speed, law, limit = commanding.speed(target), mode.law, self.acceleration
        resting = commanding.at_rest + law.acceleration / self.period * motion.track.speed
        gap = (target - resting) / law.position
        towards = np.sign(gap)
        if motion.trend is None:
            most = np.sqrt(2 * tuning.BRAKING_SHARE * limit * np.abs(gap))
        else:
            distance = np.abs(gap) + motion.trend.run_on(towards, mode.seconds, limit)
            distance += self.response.inertia * limit  # braking takes that much off the command
            most = stopping_speed(distance, limit, mode.seconds, self.response.lag)
        return np.where(towards * speed > most, towards * most, speed)

    def _near_stalled(self, motion: Motion, seconds: float) -> Array:
        """The least and the most speed that keep each command near its joint."""
        lead = motion.following.lead
        if not self.by_position:
            ahead = np.array([lead < 0, lead > 0])
            return np.where(ahead, tuning.CREEP_SPEED, np.inf) * [[-1], [1]]
        track = motion.track
        lead = lead + track.position - track.delayed(self.response.delay, self.period)
        room = np.array([-self.stall_lead, self.stall_lead]) - lead
        most = stopping_speed(np.abs(room), self.acceleration, seconds, np.zeros(len(lead)))
        return np.clip(room / seconds, -most, most)

    def _box(self, motion: Motion, seconds: float) -> Array:
        """The least and the most velocity. The acceleration's limit comes before the speed's."""
        pace, change = motion.pace, seconds * self.acceleration
        top = self.top_speed - self.catching_up * np.abs(motion.track.offset)
        top = np.maximum(top, tuning.LEAST_SPEED_SHARE * self.top_speed)
        near = np.clip(self._near_stalled(motion, seconds), -top, top)
        speeds = np.where(motion.following.stalled, near, [-top, top])
        return np.clip(speeds, pace - change, pace + change)

    def _choose(
        self, motion: Motion, mode: Mode, wanted: Array, box: Box, context: Array, timed: bool
    ) -> tuple[Array, bool]:
        """The next velocity, and whether it is safe."""
        track, pace, barriers = motion.track, motion.pace, self.system.barriers
        dodging = any(isinstance(b, CompoundBarrier) and b.moves(context) for b in barriers)
        braking = tuning.BRAKING_SHARE * self.acceleration
        stopping = 1 / self.settings["alpha"] + (np.abs(box) / braking).max() / 2
        horizon = max(motion.intervals) * self.period + max(stopping, mode.settling)
        horizon += dodging * tuning.DODGE_SECONDS
        to_rest = max((np.abs(pace) / self.acceleration).max(), mode.seconds)
        stop = np.clip(pace * (1 - mode.seconds / to_rest), *box)

        found = conditions(self, track, pace, horizon, context, motion.waiting)
        safe = found.lowest >= -tuning.CROSSING
        if timed:
            deepest = np.where(found.depths > 0, found.depths + tuning.WAITING_SLACK, 0)
            motion.waiting = np.minimum(motion.waiting, deepest)
        elif found.finite:
            # The box is then wide, so the path is linearised again about a first answer.
            about = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)[0]
            found = conditions(self, track, about, horizon, context, motion.waiting)
        if not found.finite:
            return np.full(len(pace), np.nan), False
        chosen, met = self._qp.solve(found.rows, found.bounds, wanted, None, box, stop)
        if met:
            return chosen, True
        # No row then fares worse than under the stop, and the robot slows as the stop would.
        if not dodging:
            slower = np.maximum(np.abs(stop), tuning.CREEP_SPEED)
            box = np.maximum(box[0], -slower), np.minimum(box[1], slower)
        aim = wanted if safe else stop
        return self._qp.solve(found.rows, found.bounds, aim, None, box, stop)[0], safe

    def _input_range(self, motion: Motion, commanding: Commanding, law: Law) -> Box:
        """A joint that is beyond the URDF's range is not pulled into it, but goes no further."""
        lower, upper = self.system.input_range
        if not self.by_position:
            return lower, upper
        held = self._last
        if motion.trend is None:  # what holds it where it is, whatever speed was measured
            lead = law.position * self.response.delay - law.acceleration / self.period
            held = commanding.at_rest - lead * motion.track.speed
        return np.minimum(lower, held), np.maximum(upper, held)

    def _follow_targets(self, motion: Motion, target: Array, dq: Array, ticks: int) -> None:
        if motion.trend is None:
            motion.trend = Trend.starting(target, dq, self.period)
        else:
            motion.trend.update(target, ticks * self.period, self.acceleration)

    def _govern(
        self, motion: Motion, nominal: Array, dq: Array, context: Array, ticks: int | None
    ) -> tuple[Array, bool]:
        """The command, and whether it is safe. `ticks` is None without a time."""
        timed = ticks is not None
        mode = self.mode(timed).stretched(min(motion.intervals), self.learned)
        commanding = self._commanding(motion.track, mode.law)
        inputs = self._input_range(motion, commanding, mode.law)
        target = np.clip(nominal, *inputs)
        if ticks is not None and self.by_position:
            self._follow_targets(motion, target, dq, ticks)
        wanted = asked = commanding.speed(target)
        if not self.settings["enabled"]:
            return target, True
        if self.by_position:
            wanted = self._approach(motion, commanding, mode, target)
        wanted = np.clip(wanted, -self.top_speed, self.top_speed)
        lower, upper = self._box(motion, mode.seconds)
        if self.by_position and not timed:  # a measured speed must not carry it past its target
            lower = np.minimum(lower, np.maximum(wanted, 0))
            upper = np.maximum(upper, np.minimum(wanted, 0))
        lower, upper = np.clip([lower, upper], *map(commanding.speed, inputs))
        motion.pace, safe = self._choose(motion, mode, wanted, (lower, upper), context, timed)
        changed = np.clip(commanding.at_rest + commanding.slope * motion.pace, *inputs)
        return np.where(np.abs(motion.pace - asked) <= TOLERANCE, target, changed), safe

    def _untimed(self, q: Array, dq: Array, nominal: Array) -> Motion:
        """With no history, only a robot that rests and is told to is taken to wait where it is."""
        motion = self._motion_on(Track.steady(q, dq, self.untimed_lead, 1), q, 0.0)
        asked = np.abs(nominal - self.by_position * q).max()
        if np.abs(dq).max() > tuning.RESTING_SPEED or asked > tuning.RESTING_GAP:
            motion.waiting[:] = 0
        return motion

    def _hold(self, q: Array, timed: bool) -> Array:
        """No speed, or else the last target or the measured position, whichever is known."""
        self.flags = Flag.NON_FINITE.value
        if not self.by_position:
            held = self.resting_command
        else:
            first, second = (self._last, q) if timed else (q, self._last)
            held = first if np.isfinite(first).all() else second
        if timed:
            self._motion, self._last = None, held.copy()
        return held.copy()

    def _remember(self, motion: Motion, u: Array) -> None:
        self._advance(motion.track, u)
        self._last, self._last_flags = u.copy(), self.flags
        follows = self.by_position & ~motion.following.stalled
        self._trust = follows * (np.abs(motion.track.offset) + tuning.UNMOVED)

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        (q, dq), timed = np.array(x, dtype=float).reshape(2, -1), t is not None
        nominal = np.array(u_nominal, dtype=float)
        with np.errstate(all="ignore"):
            self.predict(x, context)
            if not np.isfinite(np.concatenate([x, nominal, context, self.h, [t or 0]])).all():
                return self._hold(q, timed)
            motion, ticks = (
                (self._untimed(q, dq, nominal), None) if t is None else self._follow(t, q, dq)
            )
            if ticks == 0:
                changed = (self._last != nominal).any()
                self.flags = self._last_flags | Flag.ACTIVE.value * bool(changed)
                return self._last.copy()
            u, safe = self._govern(motion, nominal, dq, context, ticks)
        if not (np.isfinite(u).all() and np.isfinite(motion.pace).all()):
            return self._hold(q, timed)
        self.flags = (
            Flag.ACTIVE.value * (not safe or bool((u != nominal).any()))
            | Flag.INFEASIBLE.value * (not safe)
            | Flag.DRIFT.value * self._has_drifted(motion)
        )
        if timed:
            self._remember(motion, u)
        return u
