"""Whether calls with a time come as often as `filter.rate` says."""

_RESTART_SECONDS, _RESTART_PERIODS = 0.5, 3.5
_KEPT = 0.9
"""Of the backlog and of the count of late calls, from one call to the next."""
_HABIT = 2.5
"""That count when about one call in four is late."""


def longest_pause(period: float) -> float:
    """s between two calls, beyond which the robot may have been moved anywhere."""
    return max(_RESTART_SECONDS, _RESTART_PERIODS * period)


class Pacing:
    """Tells missed periods from jitter, which evens out."""

    def __init__(self, period: float) -> None:
        self._period, self._backlog, self._late_calls = period, 0.0, 0.0

    def is_late(self, elapsed: float) -> bool:
        """Whether a period has passed without a call, given the time since the last one."""
        backlog = _KEPT * self._backlog + elapsed / self._period - 1
        late = backlog >= 0.5
        self._backlog = backlog - round(backlog)
        self._late_calls = _KEPT * self._late_calls + late
        return late

    @property
    def habitually_late(self) -> bool:
        """Whether the caller is too slow, and not just late now and then."""
        return self._late_calls > _HABIT
