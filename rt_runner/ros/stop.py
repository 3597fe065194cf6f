"""The hold process's commands: a hold that starts again whenever the robot has not followed it."""

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.hold import Handover, Hold
from pdl.holding.strategy import following_for, hold_from


class Stop:
    """It uses no filter, and needs no ROS."""

    def __init__(
        self, controller: Controller, handover: Handover, t: float, deadband: float = 0.0
    ) -> None:
        """`t` is the time of the handover's state."""
        self._controller, self.handover = controller, handover
        self._hold: Hold | None = None
        self._following = following = following_for(controller, deadband)
        keeps_a_target = controller.system.kind.target_pose(controller.system.home) is not None
        self._has_no_target = keeps_a_target and handover.u is None
        """If so, silence is the stop: any new target could only move the robot."""
        if following and handover.u is not None:
            following.take_over(handover.x, t, handover.u)

    def command(
        self, x: Array | None, t: float, elapsed: float, active: bool | None
    ) -> Array | None:
        """What to publish, if anything. The arguments are as in a `Situation`."""
        following, last = self._following, self.handover
        if following and x is not None and following.observe(x, t, bool(active)):
            self._hold = None
        seen, u = last.x if x is None else x, None
        if active is False or self._has_no_target:
            self._hold = None
            if following:
                following.interrupt()
        else:
            if self._hold is None:
                start = following.start if following else None
                self._hold = hold_from(self._controller, seen, start)
                self._hold.surplus = last.surplus
            u = self._hold.rest(x, elapsed)
            if following and u is not None:
                u = following.admit_stop(u)
        in_force = following.in_force if following else u
        self.handover = Handover(seen, in_force, active is False, last.surplus)
        return u
