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
from pdl.holding.stillness import REST_SPEED, Stillness
from pdl.systems.kind import LONGEST_DELAY

PATIENCE = LONGEST_DELAY + 0.05
"""s, besides two periods, for which a moving robot may stray from its commands."""
_LEAST_PATIENCE = 0.06
"""The same for one that stands still, and has been seen to answer quickly."""
_MOST_GROWTH = 1.5
"""Of that patience, after one slow answer: a block may have ended during the probe."""
SLOWEST_LAG = 0.5
"""s. A joint that closes in on its command more slowly than with this lag does not follow."""
SPEED_SECONDS = 0.05
"""Time constant of the speeds that are derived from the positions."""
_STILL_SECONDS = 0.1
"""For how long a robot must have stood before a motion starts from there."""
LEAST_GAIN, MOST_GAIN = 0.25, 2.0
"""The range of a following joint's speed ÷ its commanded speed."""


def lagged(value: Array, goal: Array, elapsed: float, time_constant: float) -> Array:
    """One step of a first-order lag."""
    return goal + (value - goal) * math.exp(-elapsed / time_constant)


def unexplained(motion: Array, lowest: Array, highest: Array) -> Array:
    """How much of a motion no servo would make of commands within this range."""
    least, most = MOST_GAIN * np.minimum(lowest, 0), MOST_GAIN * np.maximum(highest, 0)
    return np.abs(motion - np.clip(motion, least, most))


class Mode(Enum):
    WAITING = auto()
    PROBING = auto()
    CONFIRMING = auto()
    FOLLOWING = auto()
    WITHDRAWING = auto()


class Signs(NamedTuple):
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
        self._patience = self._reaction = PATIENCE + 2 * self._period
        """`_reaction` is the patience that this robot needs, by how soon it answers a probe."""
        self._fallen_behind = 0
        """How often in a row it was lost while it moved the right way, as a weak servo would be."""
        zeros: Array = np.zeros(controller.system.model.nq)
        self.start = zeros
        """The command from which a filter or a hold takes up the motion."""
        self._sent: Array | None = None
        self._step, self._longest_step = zeros, zeros + np.inf
        """The change of command in one period's motion, and the most for a robot that follows."""
        self._mode, self._active, self._clipped = Mode.WAITING, False, False
        self._t = -math.inf
        self._q = self._speed = self._strayed_at = zeros
        self._origin, self._asked = zeros, zeros
        """Where the probe began, and how far the commands have gone since the robot last moved."""
        self._astray = self._carried = self._doubted = False
        self._astray_for = self._unanswered_for = 0.0

    @property
    def listening(self) -> bool:
        """Whether the next command is the caller's to propose."""
        return self._mode in (Mode.PROBING, Mode.FOLLOWING)

    @property
    def lost(self) -> bool:
        """Whether the robot has failed to follow, and has not answered since."""
        return self._doubted

    @property
    def in_force(self) -> Array | None:
        """The last command, unless the robot has left it behind."""
        return None if self._mode is Mode.WAITING or self._carried else self._sent

    def take_over(self, x: Array, t: float, sent: Array, episode: bool = False) -> None:
        """Begin with a robot that has followed so far, and whose last command was `sent`.

        In an `episode`, which ends if the robot is lost, the states may pause and a joint may stand
        up to `SAG` from a target. But one blocked joint counts, as the reference would run on.
        """
        self._t, self._episode = -math.inf, episode
        self._sense(x, t)
        self.start = self._sent = sent.copy()
        self._trust()

    def interrupt(self) -> None:
        """Others may have commanded the robot, so nothing is known of the command in force."""
        self._mode, self._sent = Mode.WAITING, None

    def observe(self, x: Array, t: float, active: bool) -> bool:
        """Returns whether the caller must forget its motion, and begin again from `start`.

        `active` is whether the forward controller is known to be active.
        """
        self._active = active
        elapsed = self._sense(x, t)
        if self._mode is Mode.FOLLOWING:
            self._watch(elapsed)
        elif self._mode is Mode.PROBING:
            self._await_answer()
        elif self._mode is Mode.CONFIRMING:
            self._await_halt()
        elif self._mode is Mode.WITHDRAWING and (self.start == self._sent).all():
            self._probe()
        if self._mode is Mode.WAITING and self._stands:
            unknown = self._sent is None
            self._return_to_robot()
            self._probe()
            if active and unknown:
                self._trust()
        return self.listening and self._clipped

    def admit(self, u: Array) -> Array | None:
        """What to publish, if anything, in place of the caller's command."""
        if self._mode is Mode.FOLLOWING:
            # A filter steps further after missed periods, or if it starts from a springing joint.
            periods = float(np.max(np.abs(u - self.start) / self._longest_step))
            allowed = u if periods <= 1 else self.start + (u - self.start) / periods
        else:
            allowed = np.clip(u, *self._probe_range())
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
        if self._mode is not Mode.WITHDRAWING:
            self.start = self._sent
        return u

    def _sense(self, x: Array, t: float) -> float:
        """Returns the time since the last state, or 0 if that says nothing about this one."""
        (q, dq), elapsed = x.reshape(2, -1), t - self._t
        if self._t == -math.inf:
            self._stillness = Stillness(q)
            self._stillness.seconds = _STILL_SECONDS * (np.abs(dq).max() < REST_SPEED)
        elif elapsed > self._patience and not self._episode:
            self._wait()
        if elapsed > self._patience:
            self._speed, elapsed = dq.copy(), 0.0
        elif elapsed > 0:
            self._speed = lagged(self._speed, (q - self._q) / elapsed, elapsed, SPEED_SECONDS)
        self._t, self._q = t, q.copy()
        self._stillness.add(q, elapsed, self._motion())
        if (np.abs(self._asked) > self._motion()).any():
            self._unanswered_for += elapsed
        return elapsed

    def _wait(self, mode: Mode = Mode.WAITING) -> None:
        self._mode, self._stillness = mode, Stillness(self._q)

    @property
    def _lag_share(self) -> float:
        """Of the slowest servo's lag, what this robot is allowed.

        Another controller's motion can pass for a slow servo's. So where nothing else would tell
        of a switch, a robot that has answered quickly is expected to go on doing so.
        """
        lenient = self._active or self._episode or self._fallen_behind > 1
        return 1.0 if lenient else self._reaction / self._patience

    @property
    def _stands(self) -> bool:
        """A robot that has failed to follow must stand for longer: it may be creeping."""
        return self._stillness.seconds >= (self._patience if self._doubted else _STILL_SECONDS)

    def _trust(self) -> None:
        self._mode, self._astray_for, self._strayed_at = Mode.FOLLOWING, 0.0, self._q
        self._astray = self._carried = self._doubted = False
        self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0

    def _probe(self) -> None:
        self._mode, self._clipped, self._carried = Mode.PROBING, True, False
        self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0

    def _watch(self, elapsed: float) -> None:
        if not self._stillness.seconds:
            self._asked, self._unanswered_for = np.zeros_like(self._q), 0.0
        if self._sent is None:
            return
        signs = self._judge(self._sent, elapsed)
        self._strayed_at = np.where(signs.astray, self._strayed_at, self._q)
        stuck = (np.abs(self._q - self._strayed_at) <= self._motion()).all()
        # One blocked joint among others that follow is left to the filter.
        excused = not self._episode and signs.answering.any() and stuck
        self._astray = bool(signs.astray.any()) and not excused
        self._carried = self._astray and (self._carried or bool(signs.carried.any()))
        if self._astray:
            self._astray_for += elapsed
        elif signs.answering.any() or self._stillness.seconds > self._patience:
            self._astray_for = max(self._astray_for - elapsed, 0.0)
        standing = self._astray and self._unanswered_for > self._reaction
        if standing or self._astray_for > self._lag_share * self._patience:
            self._doubted = True
            self._fallen_behind = 0 if standing else self._fallen_behind + (not self._carried)
            if self._carried:
                self._wait()
            else:
                self._mode = Mode.WITHDRAWING
                self._return_to_robot()

    def _await_answer(self) -> None:
        moved, least = self._q - self._origin, self._motion()
        if ((np.abs(self._asked) > least) & (np.sign(self._asked) * moved > least)).any():
            seen = max(2 * self._unanswered_for, _LEAST_PATIENCE) + 2 * self._period
            if self._unanswered_for < self._patience:  # or else it was held back meanwhile
                self._reaction = min(seen, self._patience, _MOST_GROWTH * self._reaction)
            if self._doubted:
                self._wait(Mode.CONFIRMING)
            else:
                self._trust()
        elif (np.abs(moved) > least).any():
            self._wait()
        elif self._unanswered_for > self._patience:
            self._doubted = True

    def _await_halt(self) -> None:
        if (unexplained(self._q - self._origin, self._asked, self._asked) > self._motion()).any():
            self._wait()
        elif self._stands:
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
    def _judge(self, sent: Array, elapsed: float) -> Signs: ...

    @abstractmethod
    def _probe_range(self) -> tuple[Array, Array]: ...

    def _needless(self, u: Array) -> bool:
        """Whether it is safer not to publish this command."""
        return False
