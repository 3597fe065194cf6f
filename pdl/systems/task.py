"""What one experiment does."""

from typing import NotRequired, TypedDict


class Task(TypedDict):
    """The keys that shared code reads. A system extends it, and it travels as JSON."""

    start: list[float]
    """[q, q̇] at the first tick."""
    steps: int
    duration: float
    """Seconds. Reaching it completes a task that is `timed`; any other has stalled by then."""
    timed: NotRequired[bool]
