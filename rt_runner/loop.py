"""The control loop: read, filter, apply, record."""

import time

import numpy as np

from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.systems.nominal import NominalController
from rt_runner.clock import Clock
from rt_runner.monitor import Monitor
from rt_runner.plants.base import Plant
from rt_runner.spool import Recorder

_HEAD = ("t", "step", "flags", "novelty", "tick_us", "late_us")
_STALE, _LATE, _STOP = map(int, (Flag.STALE, Flag.LATE, Flag.STOP))


class Loop:
    """Runs one experiment. A tick touches no disk and waits for no socket."""

    def __init__(
        self, plant: Plant, nominal: NominalController, tick: SafetyFilter, monitor: Monitor
    ) -> None:
        self.plant, self.nominal, self.tick, self.monitor = plant, nominal, tick, monitor
        system = tick.system
        self.columns = [
            *_HEAD,
            *(name for prefix in ("q", "dq", "u") for name in system.columns(prefix)),
            *(*system.context_names, *system.columns("h"), *plant.truth_names),
        ]
        self.step = self.missed_deadlines = 0

    def run(self, recorder: Recorder, clock: Clock | None) -> tuple[str, str | None]:
        """Tick until the end. Returns the outcome and, if that is `stopped`, the reason.

        The last row carries `Flag.STOP`: in that tick the plant got its safe stop, not an input.
        """
        plant, tick, monitor = self.plant, self.tick, self.monitor
        task = plant.setup.task
        x, u, context = (np.zeros(shape) for shape in tick.shapes)
        count, latest, origin = len(x) // 2, -np.inf, None
        while True:
            while clock is None and recorder.full and not recorder.failure:
                time.sleep(0.005)  # a simulation can wait for the disk; a robot cannot
            late = clock.wait() if clock else 0.0
            began = time.perf_counter()
            reading = plant.read()
            origin = reading.t if origin is None else origin
            t, self.step = reading.t - origin, reading.step
            x[:count], x[count:], context[:] = reading.q, reading.dq, reading.context
            fresh, latest = t > latest, max(t, latest)
            outcome = reading.outcome
            if outcome is None and t >= task["duration"]:
                outcome = "completed" if task.get("timed") else "stalled"
            reason = monitor.sensors(t, x, context, fresh) or monitor.link()
            if recorder.full or recorder.failure:
                reason = reason or "spool_failed"
            flags = _STALE
            if outcome or reason:
                tick.predict(x, context)
                flags = 0
            elif fresh:
                u[:] = tick(x, self.nominal(t, x[:count], x[count:]), context)
                flags = tick.flags
                reason = monitor.command(flags)
            elapsed = time.perf_counter() - began
            if outcome or reason:
                plant.stop()
                u[:], flags = 0, flags | _STOP
            else:
                plant.apply(u)
            if clock:
                monitor.deadlines(missed := clock.finish())
                self.missed_deadlines += missed
                flags |= _LATE if missed else 0
            head = (t, reading.step, flags, tick.novelty, 1e6 * elapsed, 1e6 * late)
            np.concatenate([head, x, u, context, tick.h, reading.truth], out=recorder.row())
            recorder.written += 1
            if outcome:
                return outcome, None
            if reason:
                return "stopped", reason
