"""How old a driver's state is, although the two machines share no clock."""

import math

STEADY_DRIFT = 5e-4
"""s/s by which two monotonic clocks may part: the most that Linux slews one."""
LOOSE_DRIFT = 0.25
"""The same for a version 1 driver's t, which often counts periods and loses each overrun."""


class DriverClock:
    """Maps a driver's times to ours, as ours = theirs + offset.

    No state arrives before it is sensed, so each arrival bounds the offset from above. Between
    such bounds the offset may creep up by `drift`. Any faster loss of time shows as age.
    """

    def __init__(self, drift: float) -> None:
        self._drift, self._offset, self._updated = drift, math.inf, 0.0

    def anchor(self, theirs: float, asked: float) -> None:
        """The driver read `theirs` after we `asked`. So a delay counts from the first state on."""
        self._offset, self._updated = asked - theirs, asked

    def ours(self, theirs: float, now: float) -> float:
        """When a state that has just arrived was sensed."""
        crept = self._offset + self._drift * (now - self._updated)
        self._offset, self._updated = min(crept, now - theirs), now
        return theirs + self._offset
