"""The watch on an experiment's thread, from outside it. Every stop goes through here."""

import contextlib
import ctypes
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator

from pdl.arrays import Array
from pdl.settings.sections.safety import SafetyParams
from rt_runner.plants.base import Plant
from rt_runner.realtime.clock import demote
from rt_runner.safety.backup_watchdog import BackupWatchdog
from rt_runner.wire.record import explain

_log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.02
"""The longest sleep between two looks, each of which sends the backup watchdog a heartbeat."""
_GRACE_SECONDS = 0.005
"""A healthy loop has stopped the plant by then, so that plug-ins seldom meet a second thread."""
_RESET_SECONDS = 0.1
"""After a stop, a `reset` that goes on for this long is interrupted: it may still be commanding."""
_UNWIND_SECONDS = 1.0
_CLOSE_SECONDS = 60.0
"""Once the plant is stopped and the motion is over, there is no hurry."""
_MIN_FREEZE_SECONDS = 0.5
"""The backup watchdog kills the runner, so it waits for longer than a busy machine stalls."""


class Interrupted(BaseException):
    """Raised inside a plug-in that does not return. Like Ctrl-C, `except Exception` misses it."""


class Watchdog:
    """Once `stopping` is set, the plant gets no torque, and gets its stop whoever must send it."""

    def __init__(self, backup: BackupWatchdog) -> None:
        self.stopping = threading.Event()
        self.reason: str | None = None
        self.detail: str | None = None
        self.error: str | None = None
        """What went wrong with the stop itself."""
        self.plant: Plant | None = None
        self.safety = SafetyParams()
        self._backup, self._lock = backup, threading.Lock()
        self._last_heard = self._tick_due = math.inf
        self._tick_limit, self._late_reason = math.inf, "tick_hung"
        self._interrupt_after: float | None = None
        self._stop_begun = self._stop_returned = False
        self._outside_stop: threading.Thread | None = None

    # From any thread.

    def request_stop(self, reason: str, detail: str | None = None) -> None:
        """Ask for the safe stop. The first reason stands."""
        with self._lock:
            if not self.stopping.is_set():
                self.reason, self.detail = reason, detail
                self.stopping.set()

    def heard(self) -> None:
        """Note a heartbeat. Silence counts from `expect_heartbeats` on."""
        if self._last_heard < math.inf:
            self._last_heard = time.monotonic()

    def stop_plant(self) -> None:
        """Send the safe stop now."""
        self._stop_begun = True
        self.stopping.set()
        if self.plant is None:
            return
        self._backup.heartbeat(self.safety.hang_timeout)
        try:
            self.plant.stop()
        except (Exception, SystemExit) as error:
            self.error = f"the plant's stop failed, so check the robot: {explain(error)}"
        self._stop_returned = True

    # From the experiment's thread.

    def expect_heartbeats(self) -> None:
        """Preparing can hold up the service, so silence counts only once it is done."""
        self._last_heard = time.monotonic()

    def reset(self, plant: Plant) -> None:
        """Bring the plant to the start, unless a stop has come."""
        self._backup.begin(self._freeze_limit())
        with self._interruptible(_RESET_SECONDS):
            if not self.stopping.is_set():
                plant.reset()

    @contextlib.contextmanager
    def ticking(self, period: float | None) -> Iterator[None]:
        """Watch the ticks in this block. `period` is None if they are not on the wall clock."""
        self._tick_limit = self.safety.hang_timeout + (period or 0.0)
        missed = (self.safety.max_missed_deadlines + 1) * period if period else math.inf
        if missed < self._tick_limit:
            self._tick_limit, self._late_reason = missed, "missed_deadlines"
        self._backup.heartbeat(self._freeze_limit())
        with self._interruptible(self.safety.hang_timeout):
            yield

    def tick_begins(self) -> None:
        """The next tick must begin within the limit."""
        self._tick_due = time.monotonic() + self._tick_limit

    def apply(self, plant: Plant, u: Array) -> bool:
        """Send a torque, unless a stop has come. Says whether it was sent."""
        if self.stopping.is_set():
            return False
        plant.apply(u)
        if self._outside_stop:  # that stop may have been overtaken by this torque
            self.stop_plant()
        return True

    def release_plant(self) -> None:
        """Before the plant is closed: it has had its stop, and no other thread is in it."""
        with self._lock:
            begun, self._stop_begun = self._stop_begun, True
        if not begun:
            self.stop_plant()
        if self._outside_stop:
            self._outside_stop.join()

    @contextlib.contextmanager
    def _interruptible(self, after: float) -> Iterator[None]:
        self._interrupt_after = after
        try:
            yield
        finally:
            with self._lock:
                self._interrupt_after = None

    # From the watching thread.

    def watch(self, worker: threading.Thread) -> None:
        """Return when the worker has ended or, after a stop, has been given up on."""
        while not self.stopping.wait(self._look(worker)):
            if not self._backup.heartbeat(self._freeze_limit()):
                self.request_stop("error", "the backup watchdog has died")
        worker.join(_GRACE_SECONDS)
        with self._lock:
            if not self._stop_begun and self.plant is not None:
                self._stop_begun = True
                demote(worker)
                # On a thread of its own, since `stop` may block as well.
                self._outside_stop = threading.Thread(target=self.stop_plant, daemon=True)
                self._outside_stop.start()
        self._wait_for(worker)
        if self._stop_begun and self.plant is not None and not self._stop_returned:
            self.error = "the plant's stop has not returned, so check the robot"
            _log.error("%s", self.error)
            self._backup.take_over()
        self._backup.disarm()

    def _freeze_limit(self) -> float:
        """How long this thread may go without running before the backup watchdog steps in."""
        return max(min(self._tick_limit, self.safety.heartbeat_timeout), _MIN_FREEZE_SECONDS)

    def _look(self, worker: threading.Thread) -> float:
        """Ask for a stop if something is overdue. Returns the time until the next look."""
        now = time.monotonic()
        heartbeat_left = self._last_heard + self.safety.heartbeat_timeout - now
        tick_left = self._tick_due - now
        if heartbeat_left <= 0:
            self.request_stop("heartbeat_lost")
        elif tick_left <= 0:
            detail = f"a tick had not ended after {self._tick_limit:g} s{_whereabouts(worker)}"
            self.request_stop(self._late_reason, detail)
        return max(min(heartbeat_left, tick_left, _LOOK_SECONDS), 0.0)

    def _wait_for(self, worker: threading.Thread) -> None:
        began, interrupted = time.monotonic(), False
        patience = self.safety.hang_timeout + _UNWIND_SECONDS
        while worker.is_alive():
            self._backup.heartbeat(patience)
            waited = time.monotonic() - began
            with self._lock:
                after = self._interrupt_after
                if not interrupted and after is not None and waited > after:
                    interrupted = True
                    _interrupt(worker)
            tidying = self._stop_returned and after is None
            if waited > patience + (_CLOSE_SECONDS if tidying else 0):
                break
            worker.join(_LOOK_SECONDS)
        if worker.is_alive():
            demote(worker)
            self.detail = self.detail or f"a call has not returned{_whereabouts(worker)}"


def _interrupt(thread: threading.Thread) -> None:
    """Raise `Interrupted` in a thread, as soon as it next runs Python code."""
    identity = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(Interrupted))


def _whereabouts(thread: threading.Thread) -> str:
    if (frame := sys._current_frames().get(thread.ident or 0)) is None:
        return ""
    return f", in {frame.f_code.co_name} ({frame.f_code.co_filename}:{frame.f_lineno})"
