"""The control loop: read, filter, apply, record."""

import math
import time

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.angles import nearest_turn
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.systems.nominal import NominalController
from rt_runner.experiment.spool import Recorder
from rt_runner.plants.base import Plant, Reading, keeps_own_time
from rt_runner.realtime.clock import Clock
from rt_runner.safety.monitor import Monitor
from rt_runner.safety.watchdog import Watchdog

_HEAD = ("t", "step", "flags", "novelty", "tick_us", "late_us")
_STALE, _LATE, _STOP = map(int, (Flag.STALE, Flag.LATE, Flag.STOP))
_DISK_WAIT_SECONDS = 0.005


class Loop:
    """Runs one experiment. A tick touches no disk and waits for no socket."""

    def __init__(
        self, plant: Plant, nominal: NominalController, tick: SafetyFilter, watchdog: Watchdog
    ) -> None:
        self.plant, self.nominal, self.tick, self.watchdog = plant, nominal, tick, watchdog
        self.monitor = Monitor(plant.setup, watchdog.safety)
        system = tick.system
        self.columns = [
            *_HEAD,
            *(name for prefix in ("q", "dq", "u") for name in system.columns(prefix)),
            *(*system.context_names, *system.columns("h"), *plant.truth_names),
        ]
        self.step = self.missed_deadlines = 0
        self._x, self._u, self._context = (np.zeros(shape) for shape in tick.shapes)
        self._q, self._dq = np.split(self._x, 2)
        self._kind = system.kind
        start = np.array(plant.setup.task["start"][: len(self._u)])
        self._u[:] = self._kind.neutral_command(start)  # what a row shows until there is a command
        self._continuous = system.continuous if system.continuous.any() else None
        self._angles = np.array(plant.setup.task["start"][: len(self._q)], dtype=float)
        """The last positions, in the task's turns."""
        self._turns: Array | float = 0.0
        """What is added to a position command to bring it into the plant's turns."""
        self._states_age = keeps_own_time(plant)
        self._origin: float | None = None
        self._t, self._latest = 0.0, -math.inf
        # When, on the wall clock, the newest state and the one behind `_u` were sensed.
        self._sensed = self._basis = -math.inf
        self._moved = False
        self._sent: Array | None = None

    def run(
        self, recorder: Recorder, clock: Clock | None, sent: Array | None = None
    ) -> tuple[str, str | None]:
        """Tick until the end. Returns the outcome and, if that is `stopped`, the reason.

        `sent` is the command that the plant last got, if that is known.
        The last row carries `Flag.STOP`: in that tick the plant got its safe stop, not an input.
        """
        plant, tick, watchdog = self.plant, self.tick, self.watchdog
        x, u, context = self._x, self._u, self._context
        self._sent = sent
        while True:
            if clock is None:
                self._wait_for_disk(recorder)
            late = clock.wait() if clock else 0.0
            watchdog.tick_begins()
            began = time.perf_counter()
            reading = plant.read()
            fresh, reason = self._sense(reading)
            outcome = reading.outcome or (None if reason else self._time_up())
            if recorder.full or recorder.failure:
                reason = reason or "spool_failed"
            reason, flags = reason or watchdog.reason, 0
            if not (outcome or reason):
                flags, reason = self._decide(fresh)
            elapsed = time.perf_counter() - began
            if not (outcome or reason) and self._young(self._basis):
                if watchdog.apply(plant, u + self._turns):
                    self._moved = True
                else:
                    reason = watchdog.reason
            if outcome or reason:
                watchdog.stop_plant()
                flags |= _STOP
                u[:] = self._kind.neutral_command(u)  # that stop keeps the last target, if any
                tick.predict(x, context)
            if clock:
                self.missed_deadlines += (missed := clock.finish())
                flags |= _LATE if missed else 0
                if overdue := self.monitor.deadlines(missed):
                    watchdog.request_stop(overdue)
            head = (self._t, reading.step, flags, tick.novelty, 1e6 * elapsed, 1e6 * late)
            np.concatenate([head, x, u, context, tick.h, reading.truth], out=recorder.row())
            recorder.written += 1
            if outcome:
                return outcome, None
            if reason:
                return "stopped", reason

    def _wait_for_disk(self, recorder: Recorder) -> None:
        """A simulation can wait for the disk; a robot cannot."""
        while recorder.full and not recorder.failure:
            self.watchdog.tick_begins()
            if self.watchdog.stopping.wait(_DISK_WAIT_SECONDS):
                return

    def _sense(self, reading: Reading) -> tuple[bool, str | None]:
        """Take in a reading. Returns whether it is new, and any reason to stop."""
        self._q[:], self._dq[:], self._context[:] = reading.q, reading.dq, reading.context
        if self._continuous is not None:
            self._q[:] = self._angles = nearest_turn(self._q, self._angles, self._continuous)
        if self._origin is None:
            self._origin = reading.t
            if (turns := self._kind.target_pose(reading.q - self._q)) is not None:
                self._turns = turns
            self.tick.reset(None if self._sent is None else self._sent - self._turns)
        self._t, self.step = reading.t - self._origin, reading.step
        reason = self.monitor.sensors(self._t, self._x, self._context)
        if not self._moved:
            reason = reason or self.monitor.start(self._x)
        if fresh := self._t > self._latest:
            sensed = time.monotonic() - reading.age
            if not self.plant.simulated:
                reason = reason or self.monitor.leap(self._t - self._latest, sensed - self._sensed)
            self._latest, self._sensed = self._t, sensed
        return fresh, reason

    def _time_up(self) -> str | None:
        task = self.plant.setup.task
        if not self._t >= task["duration"]:
            return None
        return "completed" if task.get("timed") else "stalled"

    def _young(self, sensed: float) -> bool:
        """Whether a command may still rest on a state that was sensed then."""
        return not self._states_age or time.monotonic() - sensed <= self.monitor.max_age

    def _decide(self, fresh: bool) -> tuple[int, str | None]:
        """Work out a new input if the state allows. Returns the flags, and any reason to stop."""
        if fresh and self._young(self._sensed):
            wanted = self.nominal(self._t, self._q, self._dq)
            u = self.tick(self._x, wanted, self._context, self._t)
            flags = self.tick.flags & ~_LATE  # here a period with no call is already `STALE`
            if reason := self.monitor.command(flags):
                return flags, reason
            if self._young(self._sensed):  # a slow controller ages it too
                self._u[:], self._basis = u, self._sensed
                return flags, self.monitor.staleness(True, 0.0)
        age = time.monotonic() - self._sensed if self._states_age else 0.0
        return _STALE, self.monitor.staleness(False, age)
