"""What can be said of one tick. The compiled tick reads each flag as `PDL_<NAME>`."""

from enum import IntFlag


class Flag(IntFlag):
    """What happened in a tick. These are the bits of `Controller.flags` and of a log's `flags`."""

    ACTIVE = 1
    """The nominal input was changed."""
    SATURATED = 2
    """An input is at its limit."""
    INFEASIBLE = 4
    """No input met every constraint; the least-violating one was chosen."""
    NOVEL = 8
    """The state is far from the training data; the filter is being cautious."""
    NON_FINITE = 16
    """A NaN or an infinity appeared; the input is zero."""
    STALE = 32
    """No new sensor data came, or it cannot be believed."""
    LATE = 64
    """The tick ended after its deadline, or a period passed with no call of the filter."""
    STOP = 128
    """The safe stop was commanded instead of an input."""
    DRIFT = 256
    """The robot has differed from its model for a while, as when loaded or blocked."""
