"""What a kind of command supplies so that its robot can be held."""

from typing import ClassVar

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.following import Following
from pdl.holding.hold import Hold
from pdl.systems.kind import Strategy


class Holding(Strategy):
    job = "holding"
    hold: ClassVar[type[Hold]]
    following: ClassVar[type[Following] | None] = None
    """None if commands keep no target. The hold then watches the robot itself."""


def hold_from(controller: Controller, x: Array, last: Array | None) -> Hold:
    """The hold for this controller's kind of command. `last` is None if it is not known."""
    hold = Holding.of(controller.system.kind).hold
    return hold(controller, x, x[: len(x) // 2] if last is None else last)


def needs_feedback(controller: Controller) -> bool:
    """As `Hold.needs_feedback`."""
    return Holding.of(controller.system.kind).hold.needs_feedback


def following_for(controller: Controller, deadband: float) -> Following | None:
    """`deadband` is the change of command that a servo may ignore."""
    following = Holding.of(controller.system.kind).following
    return following(controller, deadband) if following else None


def warm_up(controller: Controller) -> None:
    """Load all that a hold needs now, so that it is quick later."""
    home = controller.system.home
    resting = np.concatenate([home, np.zeros_like(home)])
    hold_from(controller, resting, home).rest(resting, 0.0)
