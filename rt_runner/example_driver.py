"""An example motor driver: MuJoCo in its own process, on the wall clock, behind the bridge.

    python -m rt_runner.example_driver [--bind ADDRESS] [--params params.yaml] [--keys DIR]

A lab's driver has the same shape, with its motor bus in place of `self.robot`. This one speaks
version 2, and version 1 to a runner that does.
"""

import argparse
import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from pdl.arm.nominal import default_gains
from pdl.arrays import Array
from pdl.exceptions import InputError, PdlError
from pdl.settings.params import Params
from pdl.systems.base import system_for
from pdl.systems.loading import load_params
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.bridge_protocol import (
    COMMAND_KINDS,
    OUTCOMES,
    Frame,
    Kind,
    Reset,
    pack_json,
    pack_numbers,
    pack_text,
    parse_command,
    parse_json,
    unpack,
)
from rt_runner.plants.registry import build_plant
from rt_runner.realtime.clock import Clock, real_time
from rt_runner.wire.protocol import Refused
from rt_runner.wire.record import explain
from rt_runner.wire.security import listening

_STILL_SPEED = 0.02
"""rad/s, below which the brakes may close."""
_BRAKING_SECONDS = 1.0


def _holding_law(robot: Plant, here: Array, last: Array | None) -> Callable[[Reading], Array]:
    """The command that keeps the robot `here`. Zero would drop it, or send it to q = 0."""
    if robot.command == "position":  # the last target, since the measured position would sag
        return lambda _: here if last is None else last
    if robot.command == "velocity":
        return lambda _: np.zeros_like(here)
    system, limit = robot.setup.system, robot.torque_limit
    model = system.model
    kp, kd = default_gains(model, here, limit, robot.setup.period)

    def torque(reading: Reading) -> Array:
        whole = model.gravity(reading.q) + kp * (here - reading.q) - kd * reading.dq
        return np.clip(whole, -limit, limit) - system.compensation(reading.q)

    return torque


def hold_still(robot: Plant, last: Array | None = None) -> str:
    """The safe stop: the motors bring the arm to rest against gravity, and then the brakes close.

    `last` is the command so far. Closed brakes are simulated by no longer stepping MuJoCo, and so
    is the gantry that catches a robot whose motors cannot hold it, such as a biped.
    """
    model, period, reading = robot.setup.system.model, robot.setup.period, robot.read()
    here = reading.q.copy()
    if model.nu == model.nq:
        law = _holding_law(robot, here, last)
        for _ in range(round(_BRAKING_SECONDS / period)):
            if np.abs(reading.dq).max() < _STILL_SPEED:
                break
            robot.apply(law(reading))
            reading = robot.read()
    robot.stop()
    return f"{np.abs(reading.q - here).max():.3f} rad from where it was"


class Driver:
    """Still until RESET; then streams states until STOP, or until commands stop coming."""

    def __init__(self, socket: Any, params: Params, simulated: bool, watchdog: float) -> None:
        self.socket, self.params, self.simulated = socket, params, simulated
        self.watchdog = watchdog
        self.system = system_for(params)
        self.command: Array | None = None
        self.robot = self._build(self.system.task(params), 0, 1 / params.filter.rate)

    def _build(self, task: Mapping[str, Any], seed: int, period: float) -> Plant:
        return build_plant(PlantSetup(self.system, task, self.params.plant, seed, period))

    def _waiting(self) -> Iterator[tuple[bytes, Frame]]:
        """The frames that have come, and their senders."""
        while self.socket.poll(0):
            peer, frame, *_ = self.socket.recv_multipart()
            with contextlib.suppress(Refused):
                yield peer, unpack(frame)

    def _send(self, peer: bytes, frame: bytes) -> None:
        self.socket.send_multipart([peer, frame], zmq.NOBLOCK)

    def serve(self) -> None:
        """Answer runners, one at a time, for ever."""
        while True:
            self.socket.poll(100)  # a wait without end could miss a signal
            reset = None
            for peer, frame in self._waiting():  # all of them first: a STOP may follow a RESET
                if frame.kind == Kind.HELLO:
                    self._describe(peer)
                elif frame.kind == Kind.RESET:
                    reset = peer, frame
                elif frame.kind == Kind.STOP and reset:
                    self._refuse(reset[0], "a STOP came after it")
                    reset = None
            if reset:
                self._run(*reset)

    def _describe(self, peer: bytes) -> None:
        description: dict[str, Any] = {
            "joints": self.robot.joints,
            "torque_limit": self.robot.torque_limit.tolist(),
            "simulated": self.simulated,
            "truth": self.robot.truth_names,
        }
        # Said only where it matters: a runner that does not know these keys refuses the driver.
        if self.robot.command != "torque":
            description["command"] = self.robot.command
        if self.robot.compensates_gravity:
            description["compensates_gravity"] = True
        self._send(peer, pack_numbers(Kind.CLOCK, [time.monotonic()]))
        self._send(peer, pack_json(Kind.DESCRIPTION, description))

    def _refuse(self, peer: bytes, reason: str) -> None:
        self._send(peer, pack_text(Kind.REFUSAL, reason))
        print(f"refused RESET: {reason}", flush=True)

    def _run(self, runner: bytes, frame: Frame) -> None:
        try:
            request = parse_json(frame, Reset, "RESET")
            if request.expires is not None and (late := time.monotonic() - request.expires) > 0:
                raise PdlError(f"it expired {late:.2f} s ago")
            self.robot = self._build(request.task, request.seed, request.period)
            self.robot.reset()
        except Exception as error:  # the task is the runner's, and may hold anything
            return self._refuse(runner, explain(error))
        reason = "interrupted"
        try:
            with real_time(cpu=0):
                reason = self._stream(runner, frame.version)
        except PdlError as error:  # the simulator diverged
            reason = str(error)
        finally:
            with contextlib.suppress(PdlError):
                reason += f", {hold_still(self.robot, self.command)}"
            print(f"holding still: {reason}", flush=True)

    def _stream(self, runner: bytes, version: int) -> str:
        self.command, heard = None, time.monotonic()
        clock, reading = Clock(self.robot.setup.period), self.robot.read()
        kind, (low, high) = COMMAND_KINDS[self.robot.command], self.system.input_range
        while True:
            clock.wait()
            for peer, frame in self._waiting():
                if frame.kind == Kind.STOP:  # from anyone
                    return "stop"
                if peer == runner and frame.kind == kind:
                    with contextlib.suppress(Refused):
                        expires, command = parse_command(frame, len(low))
                        if expires is None or time.monotonic() <= expires:
                            self.command, heard = np.clip(command, low, high), time.monotonic()
            if time.monotonic() - heard > self.watchdog:
                return "watchdog"
            if self.command is not None and reading.outcome is None:  # braked until then
                self.robot.apply(self.command)
                reading = self.robot.read()
            sensed = [time.monotonic()] if version == 2 else []
            head = (*sensed, reading.t, reading.step, OUTCOMES.index(reading.outcome))
            state = np.concatenate([head, reading.q, reading.dq, reading.context, reading.truth])
            self._send(runner, pack_numbers(Kind.STATE, state, version))
            clock.finish()


def main() -> None:
    """Run the driver until it is interrupted."""
    parser = argparse.ArgumentParser(description="MuJoCo behind the bridge protocol.")
    parser.add_argument("--bind", default="tcp://127.0.0.1:5556")
    parser.add_argument("--params", type=Path, default=Path("params.yaml"))
    parser.add_argument("--keys", type=Path, help="the driver's folder from `pdl keys`")
    parser.add_argument("--as-real", action="store_true", help="practise arming: claim to be real")
    parser.add_argument("--watchdog", type=float, default=0.1, help="seconds without a command")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        params = load_params(options.params, {"plant.backend": "mujoco"})
        with (
            contextlib.suppress(KeyboardInterrupt),
            listening(options.bind, options.keys) as socket,
        ):
            driver = Driver(socket, params, not options.as_real, options.watchdog)
            print(socket.last_endpoint.decode(), flush=True)
            driver.serve()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
