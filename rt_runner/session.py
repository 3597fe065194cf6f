"""One experiment's way through the runner's state machine, on a thread of its own."""

import contextlib
import logging
import threading
from collections.abc import Collection
from enum import StrEnum
from typing import Any

import numpy as np

from pdl.controller import Controller
from pdl.exceptions import InputError, PdlError
from pdl.filtering.select import build_filter
from pdl.settings.schema import validate
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import build_system
from rt_runner.admission import check_code, check_fit
from rt_runner.clock import Clock, real_time
from rt_runner.loop import Loop
from rt_runner.monitor import Monitor
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.registry import build_plant
from rt_runner.protocol import Experiment, parse_object
from rt_runner.spool import Recorder, Spool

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


class Session(threading.Thread):
    """`record["phase"]` goes preparing → waiting → ready → running → finished, or to refused."""

    def __init__(
        self,
        identifier: str,
        owner: str,
        payloads: list[bytes],
        spool: Spool,
        allowed: Collection[str],
        state: State,
    ) -> None:
        super().__init__(name="experiment", daemon=True)
        self.identifier, self.owner, self.state = identifier, owner, state
        self._payloads, self._spool, self._allowed = payloads, spool, allowed
        self.record: dict[str, Any] = {"id": identifier, "phase": "preparing"}
        self.loop: Loop | None = None
        self.permitted, self.started = threading.Event(), threading.Event()
        self._stop_reason: str | None = None

    @property
    def active(self) -> bool:
        """Whether this experiment still holds the runner."""
        return self.record["phase"] not in ("finished", "refused")

    def request_stop(self, reason: str) -> None:
        """Ask for the safe stop, from any thread."""
        self._stop_reason = self._stop_reason or reason
        if self.loop:
            self.loop.monitor.requested = self._stop_reason

    def _enter(self, state: State) -> None:
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"illegal transition from {self.state} to {state}")
        self.state = state

    def _update(self, **fields: Any) -> None:
        self.record = {**self.record, **fields}  # replaced whole: the service thread reads it

    def run(self) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                result = self._conduct(self._prepare(cleanup))
        except Exception as error:  # whatever a request holds, the runner keeps serving
            code = "bad_input" if isinstance(error, InputError) else "failed"
            result = {"phase": "refused", "code": code, "error": _explain(error)}
        if self.state is State.ARMED:
            self._enter(State.STOPPING)
        if self.state is State.STOPPING:
            orderly = "error" not in result and result.get("stop_reason") in _ORDERLY
            self._enter(State.IDLE if orderly else State.FAULT)
        self._update(**result)
        said = [result.get(key) for key in ("outcome", "stop_reason", "error")]
        _log.info("experiment %s: %s", self.identifier, ", ".join(filter(None, said)))

    def _prepare(self, cleanup: contextlib.ExitStack) -> Loop:
        experiment = validate(Experiment, parse_object(self._payloads[0]), "experiment")
        controller = Controller.from_bytes(self._payloads[1], self._payloads[2], "controller")
        check_code(experiment, controller, self._allowed)
        robot, task = build_system(experiment.robot), experiment.task
        period = 1 / validate(FilterParams, controller.document["filter"], "controller").rate
        plant = build_plant(PlantSetup(robot, task, experiment.plant, experiment.seed, period))
        cleanup.callback(plant.close)
        plant.stop()
        check_fit(controller, robot, plant)
        system, tick = controller.system, build_filter(controller, experiment.tick)
        nominal, start = system.nominal(task), np.array(task["start"], dtype=float)
        # One call, so that nothing is left to load or compile once the robot moves.
        tick(start, nominal(0.0, *start.reshape(2, -1)), np.zeros(len(system.context_names)))
        self.loop = Loop(plant, system.nominal(task), tick, Monitor(robot, experiment.safety))
        self._update(
            columns=self.loop.columns,
            task=task,
            controller=controller.checksum,
            simulated=bool(plant.simulated),
            lockstep=plant.simulated and not (plant.wall_clock or experiment.wall_clock),
            tick=tick.name,
        )
        return self.loop

    def _await(self, event: threading.Event, loop: Loop) -> None:
        while not (reason := self._stop_reason or loop.monitor.link()):
            if event.wait(0.01):
                return
        raise PdlError(f"cancelled before the robot moved ({reason})")

    def _conduct(self, loop: Loop) -> dict[str, Any]:
        if not loop.plant.simulated:
            self._update(phase="waiting")
            _log.info("experiment %s waits for `pdl runner arm`", self.identifier)
            self._await(self.permitted, loop)
        self._enter(State.ARMED)
        self._update(phase="ready")
        self._await(self.started, loop)
        self._spool.save(self.identifier, self.record)  # from here on, this id is spent
        recorder = Recorder(self._spool.rows_path(self.identifier), len(loop.columns))
        result = self._move(loop, recorder)
        recorder.close()
        if recorder.failure:
            result |= {"outcome": "stopped", "stop_reason": "spool_failed"}
        result |= {"phase": "finished", "ticks": recorder.written, "missed": loop.missed_deadlines}
        try:
            self._spool.save(self.identifier, {**self.record, **result})
        except OSError as error:
            result["error"] = _explain(error)
        return result

    def _move(self, loop: Loop, recorder: Recorder) -> dict[str, Any]:
        plant, lockstep = loop.plant, self.record["lockstep"]
        self._enter(State.RUNNING)
        try:
            with contextlib.ExitStack() as pacing:
                refused = [] if lockstep else pacing.enter_context(real_time())
                for notice in refused:
                    _log.warning("%s", notice)
                self._update(phase="running", notices=refused)
                try:
                    plant.reset()
                    clock = None if lockstep else Clock(plant.setup.period)
                    outcome, reason = loop.run(recorder, clock)
                finally:
                    plant.stop()
            return {"outcome": outcome, "stop_reason": reason, "detail": loop.monitor.detail}
        except Exception as error:  # a user's plant, barrier or nominal controller may raise
            return {"outcome": "stopped", "stop_reason": "error", "error": _explain(error)}
        finally:
            self._enter(State.STOPPING)


def _explain(error: Exception) -> str:
    return (str(error) if isinstance(error, PdlError) else f"{type(error).__name__}: {error}")[
        :2000
    ]
