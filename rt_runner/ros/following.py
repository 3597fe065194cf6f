"""Notices, from the states alone, a robot that does not follow its position or velocity commands.

It may be blocked, braked or under another controller, and may obey again at any moment. So the
command is taken back to where the robot is, and may then lead it only by a small probe, until the
robot is seen to answer. Another controller's motion can look like an answer, so a robot that has
once failed to follow must also stop when the probe does.

    waiting ► probing ► confirming ► following ► withdrawing ► probing

Whenever something else moves the robot, it is waited for.
"""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.controller import Controller
from pdl.estimators.servo import MAX_DELAY, Response
from rt_runner.ros.hold import SAG
from rt_runner.ros.stillness import REST_SPEED, Stillness

_PATIENCE = MAX_DELAY + 0.05
"""s, besides two periods, for which a moving robot may stray from its commands."""
_LEAST_PATIENCE = 0.06
"""The same for one that stands still, and has been seen to answer quickly."""
_SLOWEST_LAG = 0.5
"""s. A joint that closes in on its command more slowly than with this lag does not follow."""
_SPEED_SECONDS = 0.05
"""Time constant of the speeds that are derived from the positions."""
_STILL_SECONDS = 0.1
"""For how long a robot must have stood before a motion starts from there."""
_LEAST_REACH, _LEAST_MOTION = 0.004, 0.001
"""rad or m: floors for the probe and for what counts as motion, above an encoder's noise."""
_MOTION_SHARE, _KEPT_SHARE, _PROBE_SHARE = 0.125, 0.25, 0.75
"""Of the reach: what counts as motion, a gap that is not worth withdrawing, and the probe."""
_MOST_SAG, _SAME_SAG = 0.3, 0.25
"""A gap of up to so many rad or m is sag, if it comes back to within this share of itself."""
_SPEED_PROBE_MOTION = 0.003
"""rad or m that count as motion under velocity commands."""
_SPEED_NOISE = 0.1
"""rad/s or m/s that a joint may have without a command."""
_LEAST_GAIN, _MOST_GAIN = 0.25, 2.0
"""The range of a following joint's speed ÷ its commanded speed."""
_LEAST_SETTLED_GAIN = 0.6
"""The least, once that speed has been commanded for `_PATIENCE`."""


def _lagged(value: Array, goal: Array, elapsed: float, time_constant: float) -> Array:
    return goal + (value - goal) * math.exp(-elapsed / time_constant)


class _Mode(Enum):
    WAITING = auto()
    PROBING = auto()
    CONFIRMING = auto()
    FOLLOWING = auto()
    WITHDRAWING = auto()


class _Signs(NamedTuple):
    """What one state says of each joint."""

    astray: Mask
    """It is further from its command than a lag explains."""
    answering: Mask
    """It moves as commanded."""
    carried: Mask
    """It is astray, and moves in a way that was not commanded."""


class Following(ABC):
    """At each state: `observe` it, then publish `admit(u)` if `listening`, and else `interim()`."""

    def __init__(self, controller: Controller, deadband: float) -> None:
        self._period = 1 / controller.document["filter"]["rate"]
        self._deadband, self._episode = deadband, False
        self._patience = self._standing_patience = _PATIENCE + 2 * self._period
        zeros: Array = np.zeros(controller.system.model.nq)
        self.start = zeros
        """The command from which a filter or a hold takes up the motion."""
        self._sent: Array | None = None
        self._step = zeros
        """The most that a command changes in one period's motion."""
        self._mode, self._active, self._clipped = _Mode.WAITING, False, False
        self._t, self._q, self._speed = -math.inf, zeros, zeros
        self._stillness = Stillness(zeros)
        self._origin, self._asked = zeros, zeros
        """Where the probe began, and how far the commands have gone since the robot last moved."""
        self._astray = self._carried = self._doubted = False
        self._astray_for = self._unanswered_for = 0.0

    @property
    def listening(self) -> bool:
        """Whether the next command is the caller's to propose."""
        return self._mode in (_Mode.PROBING, _Mode.FOLLOWING)

    @property
    def lost(self) -> bool:
        """Whether the robot has failed to follow, and has not answered since."""
        return self._doubted

    @property
    def in_force(self) -> Array | None:
        """The last command, unless the robot has left it behind."""
        return None if self._mode is _Mode.WAITING or self._carried else self._sent

    def take_over(self, x: Array, t: float, sent: Array, episode: bool = False) -> None:
        """Begin with a robot that has followed so far, and whose last command was `sent`.

        In an `episode`, which ends if the robot is lost, the states may pause and a joint may stand
        up to `SAG` from a target. But one blocked joint counts, as the reference would run on.
        """
        self._t, self._episode = -math.inf, episode
        self._sense(x, t)
        self.start = self._sent = sent.copy()
        self._clipped = False
        self._trust()

    def interrupt(self) -> None:
        """Others may have commanded the robot, so nothing is known of the command in force."""
        self._mode, self._sent = _Mode.WAITING, None

    def observe(self, x: Array, t: float, active: bool) -> bool:
        """Returns whether the caller must forget its motion, and begin again from `start`.

        `active` is whether the forward controller is known to be active.
        """
        self._active = active
        elapsed = self._sense(x, t)
        if self._mode is _Mode.FOLLOWING:
            self._watch(elapsed)
        elif self._mode is _Mode.PROBING:
            self._await_answer()
        elif self._mode is _Mode.CONFIRMING:
            self._await_halt()
        elif self._mode is _Mode.WITHDRAWING and (self.start == self._sent).all():
            self._probe()
        if self._mode is _Mode.WAITING and self._stillness.seconds >= _STILL_SECONDS:
            unknown = self._sent is None
            self._return_to_robot()
            self._probe()
            if active and unknown:
                self._trust()
        return self.listening and self._clipped

    def admit(self, u: Array) -> Array | None:
        """What to publish, if anything, in place of the caller's command."""
        allowed = u if self._mode is _Mode.FOLLOWING else np.clip(u, *self._probe_range())
        if self._mode is _Mode.PROBING:
            allowed = np.clip(allowed, self.start - self._step, self.start + self._step)
        self._clipped = not np.array_equal(allowed, u)
        return None if self._needless(allowed) else self._send(allowed)

    @abstractmethod
    def admit_stop(self, u: Array) -> Array | None:
        """The same for a hold's command that has not passed the filter. It needs no state."""

    @abstractmethod
    def interim(self) -> Array | None:
        """What to publish, if anything, while not `listening`."""

    def _send(self, u: Array) -> Array:
        self._asked = self._asked + self._travel(u)
        self._sent = u.copy()
        if self._mode is not _Mode.WITHDRAWING:
            self.start = self._sent
        return u

    def _sense(self, x: Array, t: float) -> float:
        """Returns the time since the last state, or 0 if that says nothing about this one."""
        (q, dq), elapsed = x.reshape(2, -1), t - self._t
        if self._t == -math.inf:
            self._stillness = Stillness(q)
            self._stillness.seconds = _STILL_SECONDS * (np.abs(dq).max() < REST_SPEED)
        elif elapsed > self._patience and not self._episode:
            self._mode = _Mode.WAITING
        if elapsed > self._patience:
            self._speed, elapsed = dq.copy(), 0.0
        elif elapsed > 0:
            self._speed = _lagged(self._speed, (q - self._q) / elapsed, elapsed, _SPEED_SECONDS)
        self._t, self._q = t, q.copy()
        self._stillness.add(q, elapsed, self._motion())
        if (np.abs(self._asked) > self._motion()).any():
            self._unanswered_for += elapsed
        return elapsed

    def _trust(self) -> None:
        self._mode, self._astray_for = _Mode.FOLLOWING, 0.0
        self._astray = self._carried = self._doubted = False
        self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0

    def _probe(self) -> None:
        self._mode, self._clipped, self._carried = _Mode.PROBING, True, False
        self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0

    def _watch(self, elapsed: float) -> None:
        if not self._stillness.seconds:
            self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0
        if self._sent is None:
            return
        signs = self._judge(self._sent, elapsed)
        moving = np.abs(self._speed) > REST_SPEED
        # One blocked joint among others that follow is left to the filter.
        excused = not self._episode and signs.answering.any() and not (signs.astray & moving).any()
        self._astray = bool(signs.astray.any()) and not excused
        self._carried = self._astray and (self._carried or bool(signs.carried.any()))
        if self._astray:
            self._astray_for += elapsed
        elif signs.answering.any() or self._stillness.seconds > self._patience:
            self._astray_for = max(self._astray_for - elapsed, 0.0)
        standing = self._astray and self._unanswered_for > self._standing_patience
        if standing or self._astray_for > self._patience:
            self._doubted = True
            self._mode = _Mode.WAITING if self._carried else _Mode.WITHDRAWING
            if not self._carried:
                self._return_to_robot()

    def _await_answer(self) -> None:
        moved, least = self._q - self._origin, self._motion()
        if ((np.abs(self._asked) > least) & (np.sign(self._asked) * moved > least)).any():
            seen = max(2 * self._unanswered_for, _LEAST_PATIENCE) + 2 * self._period
            self._standing_patience = min(seen, self._patience)
            if self._doubted:
                self._mode, self._stillness = _Mode.CONFIRMING, Stillness(self._q)
            else:
                self._trust()
        elif (np.abs(moved) > least).any():
            self._mode, self._stillness = _Mode.WAITING, Stillness(self._q)
        elif self._unanswered_for > self._patience:
            self._doubted = True

    def _await_halt(self) -> None:
        moved = np.abs(self._q - self._origin)
        if (moved > _MOST_GAIN * (np.abs(self._asked) + self._motion())).any():
            self._mode = _Mode.WAITING
        elif self._stillness.seconds >= _STILL_SECONDS:
            self._clipped = True
            self._trust()

    @abstractmethod
    def _return_to_robot(self) -> None:
        """Set `start` to the command that keeps the robot where it is, and `_origin` to there."""

    @abstractmethod
    def _motion(self) -> float | Array:
        """The least change of position that counts."""

    @abstractmethod
    def _travel(self, u: Array) -> Array:
        """How far this command moves a robot that follows."""

    @abstractmethod
    def _judge(self, sent: Array, elapsed: float) -> _Signs: ...

    @abstractmethod
    def _probe_range(self) -> tuple[Array, Array]: ...

    def _needless(self, u: Array) -> bool:
        """Whether it is safer not to publish this command."""
        return False


class PositionFollowing(Following):
    """Silence is safe here: an active controller keeps its target, and an inactive one gets none.

    A servo may sag, and a command that chased it would lower it for ever. So a gap that comes back
    after it was withdrawn is remembered as sag.
    """

    def __init__(self, controller: Controller, deadband: float) -> None:
        super().__init__(controller, deadband)
        self._controller, system = controller, controller.system
        self._step = self._period * system.speed_limit
        self._sag = deadband + Response.stored(controller.arrays, system.model.nq).dead_band
        self._own_reach = np.clip(self._step, _LEAST_REACH, SAG)
        self._least_motion = np.maximum(_MOTION_SHARE * self._own_reach, _LEAST_MOTION)
        self._withdrawn: Array = np.zeros(system.model.nq)
        """The gap at the last return to the robot."""
        self._silent = False
        """Whether the robot has left the command in force, and nothing has been sent since."""
        self._speed_limit, self._leapt = system.speed_limit, False
        """Whether a state has jumped since the robot was last trusted, so that it may be false."""

    @property
    def in_force(self) -> Array | None:
        return None if self._silent else super().in_force

    @property
    def _reach(self) -> float | Array:
        """How far a command may lead a standing robot. An active controller takes no step."""
        return SAG if self._active else self._own_reach

    def _sense(self, x: Array, t: float) -> float:
        before, elapsed = self._q, super()._sense(x, t)
        possible = SAG + _MOST_GAIN * self._speed_limit * elapsed
        self._leapt |= elapsed > 0 and bool((np.abs(self._q - before) > possible).any())
        return elapsed

    def _trust(self) -> None:
        super()._trust()
        self._leapt, self._withdrawn = False, np.zeros_like(self._q)

    def _motion(self) -> Array:
        return self._least_motion + self._deadband / 2

    def _travel(self, u: Array) -> Array:
        self._silent = False
        return u - self.start

    def _judge(self, sent: Array, elapsed: float) -> _Signs:
        gap = sent - self._q
        closing = np.sign(gap) * self._speed
        standing = self._reach + 2 * self._sag
        astray = np.abs(gap) > standing + _SLOWEST_LAG * np.maximum(closing, 0)
        if self._episode and not (np.abs(self._asked) > standing).any():
            astray &= (np.abs(gap) > SAG) | (closing < -REST_SPEED)
        return _Signs(astray, ~astray & (closing > REST_SPEED), astray & (closing < -REST_SPEED))

    def _return_to_robot(self) -> None:
        q, still = self._q, np.zeros_like(self._q)
        carrying = self._controller.inverse_dynamics(q, still, still)
        self._sag = np.maximum(self._sag, np.abs(carrying - q))
        if self._sent is None:
            self.start, self._withdrawn, self._silent = carrying, still, False
        else:
            gap = self._sent - q
            self._learn_sag(gap)
            kept = np.abs(gap) <= _KEPT_SHARE * self._own_reach + self._sag
            self.start = np.where(kept, self._sent, q + np.sign(gap) * self._sag)
            self._withdrawn = gap
            self._silent = not kept.all() and (self._leapt or not self._active)
        self._origin = q

    def _learn_sag(self, gap: Array) -> None:
        moved = np.abs(self._q - self._origin) > self._motion()
        again = np.abs(gap - self._withdrawn) <= _SAME_SAG * np.abs(gap)
        sagging = moved & (np.abs(gap) > _KEPT_SHARE * self._own_reach + self._sag)
        if not self._silent and (again & (np.abs(gap) <= _MOST_SAG))[sagging].all():
            self._sag = np.where(sagging, np.abs(gap), self._sag)

    def _probe_range(self) -> tuple[Array, Array]:
        most = _PROBE_SHARE * self._reach + self._sag + self._deadband / 2
        return self._origin - most, self._origin + most

    def _needless(self, u: Array) -> bool:
        unchanged = bool((np.abs(u - self.start) <= self._least_motion).all())
        return unchanged and (self._astray if self._mode is _Mode.FOLLOWING else self._silent)

    def _towards(self, u: Array) -> Array:
        sent = self.start if self._sent is None or self._silent else self._sent
        return np.clip(u, sent - self._step, sent + self._step)

    def admit_stop(self, u: Array) -> Array | None:
        if not self.listening:
            return self.interim()
        if self._mode is _Mode.FOLLOWING and self._astray:
            return None
        return self.admit(self._towards(u))

    def interim(self) -> Array | None:
        if self._mode is not _Mode.WITHDRAWING:
            return None
        self._silent = False
        return self._send(self._towards(self.start))


class VelocityFollowing(Following):
    """Zero is safe here, whichever controller has the robot."""

    def __init__(self, controller: Controller, deadband: float) -> None:
        super().__init__(controller, deadband)
        self._step = self._period * np.array(controller.document["filter"]["acceleration"])
        response = Response.stored(controller.arrays, len(self._step))
        self._slack = deadband + response.dead_band + np.abs(response.offset)
        self._reach = np.maximum(self._step, REST_SPEED) + self._slack
        self._remember(self.start)

    def _remember(self, speed: Array) -> None:
        self._lowest = self._highest = speed
        """The range of the recent commands, which closes in on the last."""
        self._earlier = speed
        """The measured speeds, after a lag."""

    def _motion(self) -> float:
        return _SPEED_PROBE_MOTION

    def _travel(self, u: Array) -> Array:
        travel = self._period * u
        return np.where(u * self._asked < 0, travel - self._asked, travel)  # a reversal starts anew

    def take_over(self, x: Array, t: float, sent: Array, episode: bool = False) -> None:
        super().take_over(x, t, sent, episode)
        self._remember(self._speed)

    def _judge(self, sent: Array, elapsed: float) -> _Signs:
        speed, way = self._speed, np.sign(sent)
        self._lowest = np.minimum(sent, _lagged(self._lowest, sent, elapsed, _PATIENCE))
        self._highest = np.maximum(sent, _lagged(self._highest, sent, elapsed, _PATIENCE))
        self._earlier = _lagged(self._earlier, speed, elapsed, _SPEED_SECONDS)
        lasting = np.minimum(way * self._lowest, way * self._highest)
        least = np.maximum(_LEAST_GAIN * np.abs(sent), _LEAST_SETTLED_GAIN * lasting)
        gaining = way * (speed - self._earlier) / _SPEED_SECONDS
        keeping_up = (way * speed > least) | (_SLOWEST_LAG * gaining > np.abs(sent - speed))
        explained = np.clip(
            speed,
            _MOST_GAIN * np.minimum(self._lowest, 0),
            _MOST_GAIN * np.maximum(self._highest, 0),
        )
        carried = np.abs(speed - explained) > _SPEED_NOISE + self._slack
        astray = carried | ((np.abs(sent) > self._reach) & ~keeping_up)
        return _Signs(astray, ~astray & keeping_up & (np.abs(sent) > REST_SPEED), carried)

    def _return_to_robot(self) -> None:
        self.start, self._origin = np.zeros_like(self._q), self._q
        self._remember(self.start)

    def _probe_range(self) -> tuple[Array, Array]:
        return -self._reach, self._reach

    def admit_stop(self, u: Array) -> Array:
        if self._sent is not None and self._sent.any():  # it goes on only once it has stopped
            self._mode, self._stillness = _Mode.WAITING, Stillness(self._q)
        return self._send(u)

    def interim(self) -> Array:
        if self._sent is None or self._mode is _Mode.WAITING:
            return self._send(np.zeros_like(self._q))
        periods = max(float(np.max(np.abs(self._sent) / self._step)), 1.0)
        return self._send(self._sent * (1 - 1 / periods))


def following_for(controller: Controller, deadband: float) -> Following | None:
    """None for torque commands, which keep no target. Their hold watches the robot itself.

    `deadband` is the change of command that a servo may ignore.
    """
    kinds = {"position": PositionFollowing, "velocity": VelocityFollowing}
    kind = kinds.get(controller.system.command)
    return kind(controller, deadband) if kind else None
