"""What the filter node sends in each period, and why. This needs no ROS."""

from typing import NamedTuple

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.holding.hold import Handover, Hold
from pdl.holding.strategy import following_for, hold_from
from rt_runner.ros.gravity import GravityCheck

_JUMPED = "the states made an impossible jump. Check the sensors, and pause the commands to go on"
_NOT_FOLLOWING = (
    "the robot does not follow. Is it blocked or braked, or is another controller active? For a "
    "servo that ignores small changes, raise --deadband"
)


class Rest(NamedTuple):
    """A reason to send no command of the publisher's."""

    reason: str
    flags: Flag = Flag(0)


class Situation(NamedTuple):
    """What the node knows in one period."""

    x: Array | None
    """None while the states are quiet or not finite."""
    t: float
    elapsed: float
    """s since the last decision."""
    wanted: Array | Rest
    context: Array
    active: bool | None = None
    """Whether the forward controller is, if its manager says."""


class Decision(NamedTuple):
    """`u` is None if nothing may be published."""

    u: Array | None
    flags: int
    doing: str


def _at_rest(u: Array | None, reason: str, flags: int = 0) -> Decision:
    return Decision(u, int(Flag.STOP | flags), f"at rest: {reason}")


class Decider:
    """A robot that was never asked to move is left alone."""

    def __init__(self, controller: Controller, tick: SafetyFilter, deadband: float = 0.0) -> None:
        self._controller, self._tick = controller, tick
        self._following = following_for(controller, deadband)
        self.gravity = GravityCheck(controller)
        self._x: Array | None = None
        """The last state, once the robot has been commanded."""
        self._sent: Array | None = None
        self._hold: Hold | None = None
        self._filtering = self._jumped = self._inactive = False

    @property
    def handover(self) -> Handover | None:
        """What a hold process needs in order to take over now."""
        if self._x is None:
            return None
        sent = self._following.in_force if self._following else self._sent
        return Handover(self._x, sent, self._inactive, self.gravity.surplus)

    def interrupt(self) -> None:
        """Others may have commanded the robot, so begin again from where it is."""
        self._sent, self._hold, self._filtering = None, None, False
        self.gravity.sent(None)
        if self._following:
            self._following.interrupt()

    def decide(self, now: Situation) -> Decision:
        """The next command."""
        self._inactive = now.active is False
        if self._inactive or isinstance(now.wanted, Rest):
            self._jumped = False
        if now.x is not None:
            self._observe(now.x, now)
        decision = self._choose(now)
        self.gravity.sent(decision.u)
        if decision.u is not None:
            self._sent = decision.u.copy()
        if now.x is not None and (self._x is not None or decision.u is not None):
            self._x = now.x
        return decision

    def _observe(self, x: Array, now: Situation) -> None:
        self.gravity.observe(x, now.t)
        if self._following and self._following.observe(x, now.t, bool(now.active)):
            self._hold, self._filtering = None, False

    def _choose(self, now: Situation) -> Decision:
        following, wanted = self._following, now.wanted
        if self._inactive:
            self.interrupt()
            return _at_rest(None, "the forward controller is not active")
        if now.x is None:
            return self._stop(now, Rest("the states are quiet or not finite", Flag.STALE))
        if self._x is None and isinstance(wanted, Rest):
            self.interrupt()
            return _at_rest(None, *wanted)
        if self._jumped:
            return self._stop(now, Rest(_JUMPED, Flag.STALE))
        if following and not following.listening:
            reason = _NOT_FOLLOWING if following.lost else "waiting for the robot to stand still"
            return _at_rest(None if self._x is None else following.interim(), reason)
        return self._filter(now.x, now)

    def _last_command(self) -> Array | None:
        return self._following.start if self._following else self._sent

    def _resting_command(self, x: Array, now: Situation) -> Array | None:
        self._hold = self._hold or hold_from(self._controller, x, self._last_command())
        return self._hold.rest(now.x, now.elapsed)

    def _filter(self, x: Array, now: Situation) -> Decision:
        """At rest too the filter brakes, keeps the barriers and dodges obstacles."""
        tick, following, rest = self._tick, self._following, now.wanted
        wanted = self._resting_command(x, now) if isinstance(rest, Rest) else rest
        assert wanted is not None  # a hold that sees the robot always has a command
        if not self._filtering:
            tick.reset(self._last_command())
        filtered = tick(x, wanted, now.context, now.t).copy()
        if tick.flags & Flag.NON_FINITE.value:
            return self._stop(now, Rest("the filter met a NaN", Flag.NON_FINITE))
        blind = isinstance(rest, Rest) and rest.flags & Flag.STALE  # it stops for an old cloud too
        if tick.flags & Flag.STOP.value and not blind:
            self._jumped = True
            return self._stop(now, Rest(_JUMPED, Flag.STALE))
        self._filtering = True
        u = following.admit(filtered) if following else filtered
        if isinstance(rest, Rest):
            return _at_rest(u, rest.reason, tick.flags | rest.flags)
        self._hold = None
        if following and following.lost:
            return _at_rest(u, _NOT_FOLLOWING, tick.flags)
        return Decision(u, tick.flags, "filtering")

    def _stop(self, now: Situation, why: Rest) -> Decision:
        """Hold the robot without the filter."""
        if self._filtering:  # the filter may have moved the robot from where that hold has it
            self._hold, self._filtering = None, False
        # The hold begins from the state before, as the present one may be why the robot stops.
        u = None if self._x is None else self._resting_command(self._x, now)
        if u is not None and self._following:
            u = self._following.admit_stop(u)
        return _at_rest(u, *why)
