"""One experiment's way through the runner's state machine."""

import contextlib
import logging
import sys
import threading
from collections.abc import Collection
from enum import StrEnum

import numpy as np

from pdl.controller import Controller
from pdl.exceptions import InputError, PdlError
from pdl.settings.schema import validate
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import build_system
from rt_runner.experiment.loop import Loop
from rt_runner.experiment.spool import Recorder, Spool
from rt_runner.plants.base import Plant, PlantSetup, keeps_own_time
from rt_runner.plants.bridge import BridgePlant
from rt_runner.plants.registry import build_plant
from rt_runner.realtime.clock import WATCH_PRIORITY, Clock, promote, real_time
from rt_runner.ros.plant import RosPlant
from rt_runner.safety.admission import check_code, check_columns, check_fit, check_task
from rt_runner.safety.backup_watchdog import BackupWatchdog, Orders
from rt_runner.safety.timing import check_speed, tick_and_notices
from rt_runner.safety.watchdog import Interrupted, Watchdog
from rt_runner.wire.protocol import Experiment, parse_object
from rt_runner.wire.record import ENDED, Record, explain

_log = logging.getLogger(__name__)


class State(StrEnum):
    """The plant is in its safe stop in every state but RUNNING."""

    IDLE = "idle"
    ARMED = "armed"
    RUNNING = "running"
    STOPPING = "stopping"
    FAULT = "fault"


TRANSITIONS = {
    State.IDLE: {State.ARMED},
    State.ARMED: {State.RUNNING, State.STOPPING},
    State.RUNNING: {State.STOPPING},
    State.STOPPING: {State.IDLE, State.FAULT},
    State.FAULT: {State.ARMED},
}
_ORDERLY = (None, "operator_stop", "signal")
_POLL_SECONDS = 0.002


class Session(threading.Thread):
    """Two threads. `worker` runs all that a plug-in can hang; this one watches it, and reports."""

    def __init__(
        self,
        identifier: str,
        owner: str,
        payloads: list[bytes],
        spool: Spool,
        allowed: Collection[str],
        state: State,
        backup: BackupWatchdog,
    ) -> None:
        super().__init__(name="watchdog", daemon=True)
        self.identifier, self.owner, self.state = identifier, owner, state
        self._payloads, self._spool, self._allowed, self._backup = payloads, spool, allowed, backup
        self.record = Record(id=identifier, phase="preparing")
        """Always replaced whole, because the service thread reads it."""
        self.loop: Loop | None = None
        self.watchdog = Watchdog(backup)
        self.worker = threading.Thread(target=self._work, name="experiment", daemon=True)
        self.permitted, self.started = threading.Event(), threading.Event()
        self._recorder: Recorder | None = None
        self._ending: tuple[str, str | None] | None = None
        self._failure: BaseException | None = None
        self._notices: list[str] = []

    @property
    def active(self) -> bool:
        """Whether this experiment still holds the runner."""
        return self.record["phase"] not in ENDED

    def _enter(self, state: State) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"illegal transition from {self.state} to {state}")
        self.state = state

    def run(self) -> None:
        self.worker.start()
        self.watchdog.watch(self.worker)
        if self.state in (State.ARMED, State.RUNNING):
            self._enter(State.STOPPING)
        record = self._finished(self._recorder) if self._recorder else self._refused()
        if self.state is State.STOPPING:
            orderly = "error" not in record and record.get("stop_reason") in _ORDERLY
            self._enter(State.IDLE if orderly else State.FAULT)
        self.record = record
        said = [record.get(key) for key in ("outcome", "stop_reason", "detail", "error")]
        _log.info("experiment %s: %s", self.identifier, ", ".join(map(str, filter(None, said))))

    def _refused(self) -> Record:
        failure = self._failure or self._cancellation()
        return {
            **self.record,
            "phase": "refused",
            "code": "bad_input" if isinstance(failure, InputError) else "failed",
            "error": explain(failure),
        }

    def _cancellation(self) -> PdlError:
        return PdlError(f"cancelled before the robot moved ({self.watchdog.reason})")

    def _finished(self, recorder: Recorder) -> Record:
        assert self.loop is not None
        watchdog = self.watchdog
        outcome, reason = self._ending or ("stopped", watchdog.reason or "error")
        detail = self.loop.monitor.detail or watchdog.detail
        recorder.close()
        if recorder.failure:
            outcome, reason, detail = "stopped", "spool_failed", explain(recorder.failure)
        if isinstance(plant := self.loop.plant, BridgePlant | RosPlant):
            self._notices += plant.notices
        record: Record = {
            **self.record,
            "phase": "finished",
            "outcome": outcome,
            "stop_reason": reason,
            "detail": detail if reason else None,
            "ticks": recorder.written,
            "missed": self.loop.missed_deadlines,
            "notices": self._notices,
        }
        errors = [watchdog.error, self._failure and explain(self._failure)]
        if any(errors):
            record["error"] = "; ".join(str(error) for error in errors if error)
        try:
            self._spool.save(record)
        except OSError as error:
            record.setdefault("error", explain(error))
        return record

    # The rest runs on the worker.

    def _work(self) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                self._arm_and_run(self._prepare(cleanup))
        except Interrupted:
            pass  # the watchdog has the reason
        except BaseException as error:  # whatever a request or a plug-in does, the runner serves on
            self._failure = error
        finally:
            self.watchdog.stopping.set()

    def _prepare(self, cleanup: contextlib.ExitStack) -> Loop:
        experiment = validate(Experiment, parse_object(self._payloads[0]), "experiment")
        controller = Controller.from_bytes(self._payloads[1], self._payloads[2], "controller")
        check_code(experiment, controller, self._allowed)
        robot, task, watchdog = build_system(experiment.robot), experiment.task, self.watchdog
        check_task(task, robot)
        rate = {"rate": controller.document["filter"]["rate"]}
        period = 1 / validate(FilterParams, rate, "controller").rate
        plant = build_plant(PlantSetup(robot, task, experiment.plant, experiment.seed, period))
        cleanup.callback(plant.close)
        plant.stop()
        watchdog.plant, watchdog.safety = plant, experiment.safety
        cleanup.callback(watchdog.release_plant)
        self._notices += check_fit(controller, robot, plant)
        system, (tick, notices) = controller.system, tick_and_notices(controller, experiment.tick)
        self._notices += notices
        nominal, start = system.nominal(task), np.array(task["start"], dtype=float)
        # One call, so that nothing is left to load or compile once the robot moves.
        tick(start, nominal(0.0, *start.reshape(2, -1)), system.resting_context)
        if keeps_own_time(plant) or experiment.wall_clock:
            self._notices += check_speed(tick, start, period, plant.simulated)
        for notice in self._notices:
            _log.warning("warning: %s", notice)
        self.loop = Loop(plant, system.nominal(task), tick, watchdog)
        check_columns(self.loop.columns)
        if isinstance(plant, RosPlant):
            plant.obey(watchdog.stopping, experiment.safety.max_age(period), controller, tick)
        elif keeps_own_time(plant):
            self._prepare_backup(plant, experiment)
        self._check_not_stopped()
        watchdog.expect_heartbeats()
        self.record = {
            **self.record,
            "columns": self.loop.columns,
            "task": task,
            "controller": controller.checksum,
            "simulated": bool(plant.simulated),
            "lockstep": not (keeps_own_time(plant) or experiment.wall_clock),
            "tick": tick.name,
            "notices": list(self._notices),
        }
        return self.loop

    def _prepare_backup(self, plant: Plant, experiment: Experiment) -> None:
        """Ready the backup watchdog, for a plant that goes on moving without the loop."""
        period = plant.setup.period
        orders = Orders(experiment=experiment.model_dump(), period=period, path=sys.path)
        if isinstance(plant, BridgePlant):
            plant.obey(self.watchdog.stopping, experiment.safety.max_age(period))
            orders["identity"] = plant.identity
        self._backup.prepare(orders)

    def _check_not_stopped(self) -> None:
        if self.watchdog.stopping.is_set():
            raise self._cancellation()

    def _await(self, event: threading.Event) -> None:
        while not event.wait(_POLL_SECONDS):
            self._check_not_stopped()
        self._check_not_stopped()

    def _arm_and_run(self, loop: Loop) -> None:
        if not loop.plant.simulated:
            self.record = {**self.record, "phase": "waiting"}
            _log.info("experiment %s waits for `pdl runner arm`", self.identifier)
            self._await(self.permitted)
        self._enter(State.ARMED)
        self.record = {**self.record, "phase": "ready"}
        self._await(self.started)
        self._spool.save(self.record)  # from here on, this id is spent
        self._check_not_stopped()
        self._recorder = Recorder(self._spool.rows_path(self.identifier), len(loop.columns))
        self._enter(State.RUNNING)
        if self.record["lockstep"]:
            self._move(loop, self._recorder, None)
            return
        with real_time() as refused:
            promote(self.native_id or 0, WATCH_PRIORITY)
            for notice in refused:
                _log.warning("%s", notice)
            self._notices += refused
            self._move(loop, self._recorder, loop.plant.setup.period)

    def _move(self, loop: Loop, recorder: Recorder, period: float | None) -> None:
        watchdog = self.watchdog
        self.record = {**self.record, "phase": "running", "notices": list(self._notices)}
        try:
            watchdog.reset(loop.plant)
            if not watchdog.stopping.is_set():
                with watchdog.ticking(period):
                    clock = Clock(period, watchdog.stopping) if period else None
                    sent = loop.plant.sent if isinstance(loop.plant, RosPlant) else None
                    self._ending = loop.run(recorder, clock, sent)
        finally:
            watchdog.stop_plant()
