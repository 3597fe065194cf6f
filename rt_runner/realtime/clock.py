"""Pacing on the wall clock, and the privileges that make it punctual."""

import contextlib
import gc
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

_PRIORITY = 40
_LOOP_PRIORITY = _PRIORITY + 1
WATCH_PRIORITY = _LOOP_PRIORITY + 1
"""What watches the loop must be able to pre-empt it."""


class Clock:
    """Releases ticks at absolute times. After a stall it skips ticks, and never bursts."""

    def __init__(self, period: float, alarm: threading.Event | None = None) -> None:
        self._sleep = alarm.wait if alarm else time.sleep
        # The offset keeps ticks clear of the moments when a driver of the same rate publishes.
        self._period, self._release = period, time.monotonic() + 0.3 * period

    def wait(self) -> float:
        """Sleep until the next release, or the alarm. Returns how late it woke, in seconds."""
        if (remaining := self._release - time.monotonic()) > 0:
            self._sleep(remaining)
        return max(time.monotonic() - self._release, 0.0)

    def finish(self) -> int:
        """End a tick. Returns how many deadlines have passed since its release."""
        missed = max(int((time.monotonic() - self._release) / self._period), 0)
        self._release += (missed + 1) * self._period
        return missed


def promote(thread: int, priority: int) -> None:
    """Give a thread, by its native id or 0 for this one, real-time priority if that is allowed."""
    with contextlib.suppress(OSError, AttributeError):
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))


def demote(thread: threading.Thread) -> None:
    """Take a thread's real-time priority away, so that it starves nothing if it spins."""
    if thread.native_id and thread.is_alive():
        with contextlib.suppress(OSError, AttributeError):
            os.sched_setscheduler(thread.native_id, os.SCHED_OTHER, os.sched_param(0))


def _set_policy(policy: int, priority: int) -> None:
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setscheduler(int(thread.name), policy, os.sched_param(priority))


@contextlib.contextmanager
def real_time(cpu: int = -1) -> Iterator[list[str]]:
    """Pin this thread, raise its priority and pause garbage collection. Yields what was refused.

    The process's other threads are raised too, just below this one: any of them may hold the
    interpreter lock, and must not be pre-empted while it does.
    """
    refused = []
    with contextlib.ExitStack() as undo:
        try:
            _set_policy(os.SCHED_FIFO, _PRIORITY)
            undo.callback(_set_policy, os.SCHED_OTHER, 0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_LOOP_PRIORITY))
        except (OSError, AttributeError):
            refused.append("real-time priority is not permitted (grant CAP_SYS_NICE or rtprio)")
        try:
            allowed = os.sched_getaffinity(0)
            os.sched_setaffinity(0, {sorted(allowed)[cpu]})
            undo.callback(os.sched_setaffinity, 0, allowed)
        except (OSError, AttributeError):
            refused.append("CPU pinning is not permitted")
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(5e-5)
        gc.disable()
        undo.callback(gc.enable)
        yield refused
