"""An example motor driver: MuJoCo in its own process, on the wall clock, behind the bridge.

    python -m rt_runner.example_driver [--bind ADDRESS] [--params params.yaml] [--keys DIR]

A lab's driver has the same shape, with its motor bus in place of `self.robot`.
"""

import argparse
import contextlib
import signal
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.systems.base import system_for
from pdl.systems.loading import load_params
from rt_runner.clock import Clock, real_time
from rt_runner.plants.base import Plant, PlantSetup
from rt_runner.plants.bridge_protocol import OUTCOMES, Kind, pack_json, pack_numbers, unpack
from rt_runner.plants.registry import build_plant
from rt_runner.protocol import Refused, parse_object
from rt_runner.security import listening


class Driver:
    """Idle until RESET; then streams states until STOP, or until torques stop coming."""

    def __init__(self, socket: Any, params: Params, simulated: bool, watchdog: float) -> None:
        self.socket, self.params, self.simulated = socket, params, simulated
        self.watchdog = watchdog
        self.system = system_for(params)
        self.robot = self._build(self.system.task(params), 0, 1 / params.filter.rate)

    def _build(self, task: Mapping[str, Any], seed: int, period: float) -> Plant:
        return build_plant(PlantSetup(self.system, task, self.params.plant, seed, period))

    def _receive(self) -> tuple[bytes, int, bytes]:
        peer, frame, *_ = self.socket.recv_multipart()
        try:
            return peer, *unpack(frame)
        except Refused:
            return peer, 0, b""

    def serve(self) -> None:
        """Answer runners, one at a time, for ever."""
        while True:
            if not self.socket.poll(100):  # a wait without end could miss a signal
                continue
            peer, kind, body = self._receive()
            if kind == Kind.HELLO:
                description = {
                    "joints": self.robot.joints,
                    "torque_limit": self.robot.torque_limit.tolist(),
                    "simulated": self.simulated,
                    "truth": self.robot.truth_names,
                }
                self.socket.send_multipart([peer, pack_json(Kind.DESCRIPTION, description)])
            elif kind == Kind.RESET:
                try:
                    request = parse_object(body)
                    self.robot = self._build(request["task"], request["seed"], request["period"])
                    self.robot.reset()
                except (Refused, InputError, KeyError, ValueError) as error:
                    print(f"refused RESET: {error}", flush=True)
                    continue
                with real_time(cpu=0):
                    reason = self._stream(peer)
                self.robot.stop()
                print(f"motors off: {reason}", flush=True)

    def _stream(self, runner: bytes) -> str:
        torque, heard = None, time.monotonic()
        clock, reading = Clock(self.robot.setup.period), self.robot.read()
        limit = self.robot.torque_limit
        while True:
            clock.wait()
            while self.socket.poll(0):
                peer, kind, body = self._receive()
                if peer == runner and kind == Kind.STOP:
                    return "stop"
                if peer == runner and kind == Kind.TORQUE and len(body) == 8 * len(limit):
                    command = np.frombuffer(body, "<f8")
                    if np.isfinite(command).all():
                        torque, heard = np.clip(command, -limit, limit), time.monotonic()
            if time.monotonic() - heard > self.watchdog:
                return "watchdog"
            if torque is not None and reading.outcome is None:  # the robot is held until then
                self.robot.apply(torque)
                reading = self.robot.read()
            head = (reading.t, reading.step, OUTCOMES.index(reading.outcome))
            state = np.concatenate([head, reading.q, reading.dq, reading.context, reading.truth])
            self.socket.send_multipart([runner, pack_numbers(Kind.STATE, state)], zmq.NOBLOCK)
            clock.finish()


def main() -> None:
    """Run the driver until it is interrupted."""
    parser = argparse.ArgumentParser(description="MuJoCo behind the bridge protocol.")
    parser.add_argument("--bind", default="tcp://127.0.0.1:5556")
    parser.add_argument("--params", type=Path, default=Path("params.yaml"))
    parser.add_argument("--keys", type=Path, help="the driver's folder from `pdl keys`")
    parser.add_argument("--as-real", action="store_true", help="rehearse arming: claim to be real")
    parser.add_argument("--watchdog", type=float, default=0.1, help="seconds without a torque")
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
