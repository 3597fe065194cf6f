"""Whether each joint follows its commands. `following.c` is the compiled twin.

A joint that sags is off its model too, but moves when its command does. One that is blocked or
braked stands still while its model goes on. It is then stalled: its command is kept near it until
it moves again. So is a joint that something else has carried further off than any servo sags.
"""

from dataclasses import dataclass

import numpy as np

from pdl.arrays import Array, Mask
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.filtering.base import ServoFilter


@dataclass
class Following:
    """One value for each joint."""

    anchor: Array
    """Where it was when it last moved."""
    sag: Array
    """How far it was from its model when it last followed."""
    lead: Array
    """How far the model has got ahead of it since."""
    overdue: Array
    """s for which that has been more than half of what a stalled joint is allowed."""
    stalled: Mask

    @classmethod
    def starting(cls, q: Array, miss: Array) -> "Following":
        """Every joint is taken to follow."""
        return cls(q, miss, np.zeros(len(q)), np.zeros(len(q)), np.zeros(len(q), dtype=bool))

    def update(
        self, tick: ServoFilter, q: Array, miss: Array, speed: Array, seconds: float
    ) -> None:
        """`miss` is the joint less the model, which moves at `speed`."""
        allowed, unknown = tick.stall_lead, not tick.learned
        way, moved = np.sign(q - self.anchor), np.abs(q - self.anchor) > tuning.MOVED
        if tick.by_position:
            carried = moved & (way * miss >= tuning.MOST_LEAD)
            miss = np.clip(miss, -tuning.MOST_LEAD, tuning.MOST_LEAD)
            self.sag = np.where(carried, 0, self.sag)
            lead = self.sag - miss
            pushed_back = carried | (self.stalled & (way * lead < -allowed / 2))
            follows = moved & ~pushed_back
            trailing = unknown * tuning.UNKNOWN_LAG * np.abs(speed)
            self.sag = np.where(follows, miss - np.clip(miss, -trailing, trailing), self.sag)
        else:  # its model starts again from each measured position
            lead = np.clip(self.lead - miss, -allowed, allowed)
            carried, follows = np.zeros_like(moved), moved
        self.anchor, self.lead = np.where(moved, q, self.anchor), np.where(follows, 0, lead)
        self.overdue = np.where(carried, tick.patience, self.overdue) + seconds
        self.overdue = np.where(np.abs(self.lead) > allowed / 2, self.overdue, 0)
        self.stalled = self.overdue > tick.patience
