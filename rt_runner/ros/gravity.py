"""Tells from a torque robot's first motion whether `compensates_gravity` is wrong.

No ROS driver says whether it adds gravity's torque. A wrong answer leaves that whole torque
unexplained, which is far more than a model's error.
"""

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.holding.stillness import LEAST_MOTION
from pdl.systems.base import System
from rt_runner.ros.options import RosOptions

_LEAST_SECONDS, _MOST_SECONDS = 0.03, 0.3
"""Of motion that are judged. Less is mostly delay and noise."""
_MISFIT = 0.4
"""Of gravity's torque: how much may still be unexplained under the answer that is believed."""
_LEAST_WEIGHT = 0.02
"""Of the largest torque limit. Where gravity needs less, friction would hide it."""


def check_stated(system: System, options: RosOptions, how: str) -> None:
    """Refuse the option `how` if it contradicts the controller, or a real robot lacks it."""
    stated = options.compensates_gravity
    if stated is not None and stated != system.compensates_gravity:
        raise InputError(
            f"{how}: says {str(stated).lower()}, and the controller was made with "
            f"robot.compensates_gravity: {str(not stated).lower()}. Correct one of them."
        )
    by_default = stated is None and not system.compensates_gravity
    if system.kind.may_add_gravity and by_default and not options.simulated:
        raise InputError(
            f"{how}: say whether this robot adds gravity's torque to each command itself, as "
            "a UR and a Franka do. The answer must agree with robot.compensates_gravity."
        )


class GravityCheck:
    """Call `observe` at each state, and then `sent` with the command that answers it."""

    def __init__(self, controller: Controller) -> None:
        self._controller, system = controller, controller.system
        self._wrong_surplus = -1.0 if system.compensates_gravity else 1.0
        self._least = _LEAST_WEIGHT * system.torque_limit.max()
        self._decided = not system.kind.may_add_gravity
        self.surplus = 0.0
        """How many times gravity's torque the robot adds beyond what the controller says."""
        self._before: tuple[Array, float] | None = None
        self._u: Array | None = None

    @property
    def problem(self) -> str | None:
        """What is wrong and how to mend it, once that is known."""
        if not self.surplus:
            return None
        does, setting = ("adds", "true") if self.surplus > 0 else ("does not add", "false")
        return (
            f"the robot moved as if it {does} gravity's torque itself, so it was stopped. Set "
            f"robot.compensates_gravity: {setting}, and make the controller again. If that is "
            "not so, check the URDF's masses and the load."
        )

    def _begin(self, q: Array) -> None:
        self._origin, self._seconds, self._moving_for = q.copy(), 0.0, 0.0
        self._unexplained, self._weight = np.zeros((2, len(q)))
        """Impulses, in N m s."""

    def sent(self, u: Array | None) -> None:
        """None if nothing was published."""
        self._u = None if u is None else u.copy()

    def observe(self, x: Array, t: float) -> None:
        """Take in a state."""
        if self._decided or (self._before and t == self._before[1]):
            return
        before, self._before = self._before, (x.copy(), t)
        q, dq = x.reshape(2, -1)
        if before is None or self._u is None or t - before[1] >= _MOST_SECONDS:
            self._begin(q)
            return
        elapsed, dq_before = t - before[1], before[0][len(q) :]
        needed = self._controller.inverse_dynamics(q, dq, (dq - dq_before) / elapsed)
        self._unexplained += elapsed * (needed - self._u)
        self._weight += elapsed * self._controller.system.model.gravity(q)
        self._seconds += elapsed
        if self._moving_for or np.abs(q - self._origin).max() > LEAST_MOTION:
            self._moving_for += elapsed
        if self._moving_for >= _LEAST_SECONDS:
            self._judge()
        if self._moving_for > _MOST_SECONDS or (
            not self._moving_for and self._seconds > _LEAST_SECONDS
        ):
            self._begin(q)

    def _judge(self) -> None:
        weight = np.linalg.norm(self._weight)
        if weight < self._least * self._seconds:
            return
        if_wrong = self._unexplained - self._wrong_surplus * self._weight
        if np.linalg.norm(if_wrong) < _MISFIT * weight:
            self.surplus, self._decided = self._wrong_surplus, True
        elif self._moving_for > _MOST_SECONDS:
            self._decided = bool(np.linalg.norm(self._unexplained) < _MISFIT * weight)
