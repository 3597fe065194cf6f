"""What the governor remembers from one call with a time to the next."""

from dataclasses import dataclass

from pdl.arrays import Array
from pdl.kinds.servo.filtering.approach import Trend
from pdl.kinds.servo.filtering.following import Following
from pdl.kinds.servo.filtering.track import Track


@dataclass
class Motion:
    """A call without a time is a motion of its own, which begins and ends in it."""

    track: Track
    following: Following
    pace: Array
    """The velocity that the next one is chosen near: the model's, unless periods were missed."""
    waiting: Array
    """For each row of h, how deep in its margin the robot may stay, having begun there. Then the
    same again for the objects that it holds."""
    intervals: list[int]
    """Periods between the latest calls."""
    mean_surprise: Array
    """The track's recent offset, in expected errors."""
    clock: float
    """s, of the model's latest period."""
    t: float
    """Of the latest call."""
    trend: Trend | None = None
    """Of position targets, from the first on."""
