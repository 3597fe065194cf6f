"""A plant on the far side of a ZeroMQ socket: a lab's motor driver, in any language."""

import contextlib
import time
from pathlib import Path

import numpy as np
import zmq
from pydantic import Field

from pdl.arrays import Array
from pdl.exceptions import PdlError
from pdl.settings.schema import Section, validate
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.bridge_protocol import OUTCOMES, Kind, pack_json, pack_numbers, unpack
from rt_runner.protocol import Refused, parse_object
from rt_runner.security import connected

_MAX_DRAINED = 64  # frames read in one tick, so that a flood cannot hold the loop


class BridgeOptions(Section):
    address: str = "tcp://127.0.0.1:5556"
    keys: str | None = None
    timeout: float = 10.0


class Description(Section):
    joints: list[str]
    torque_limit: list[float]
    simulated: bool = False
    truth: list[str] = Field([])


class BridgePlant(Plant):
    """The driver streams states, and holds each torque until the next arrives."""

    wall_clock = True

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        self._options = validate(BridgeOptions, setup.params.options, "params.yaml: plant.options")
        keys = Path(self._options.keys) if self._options.keys else None
        with contextlib.ExitStack() as cleanup:
            self._socket = cleanup.enter_context(connected(self._options.address, keys))
            body = self._exchange(pack_numbers(Kind.HELLO), Kind.DESCRIPTION)
            driver = validate(Description, parse_object(body), "the driver's description")
            self._cleanup = cleanup.pop_all()
        self.joints, self.torque_limit = driver.joints, np.array(driver.torque_limit)
        self.simulated, self.truth_names = driver.simulated, driver.truth
        count, contexts = len(self.joints), len(setup.system.context_names)
        self._ends = np.cumsum([3, count, count, contexts, len(driver.truth)]).tolist()

    def _exchange(self, frame: bytes, wanted: Kind) -> bytes:
        """Send a frame and wait for an answer. Never called during a tick."""
        deadline = time.monotonic() + self._options.timeout
        if self._socket.poll(1000 * self._options.timeout, zmq.POLLOUT):
            self._send(frame)
        while (left := deadline - time.monotonic()) > 0 and self._socket.poll(1000 * left):
            kind, body = unpack(self._socket.recv())
            if kind == wanted:
                return body
        raise PdlError(
            f"no answer from the driver at {self._options.address}. Start it, and check "
            "plant.options.address and the keys."
        )

    def _send(self, frame: bytes) -> None:
        # A driver that is gone shows as stale data, and its own watchdog stops the motors.
        with contextlib.suppress(zmq.Again):
            self._socket.send(frame, zmq.NOBLOCK)

    def _parse(self, body: bytes) -> Reading:
        a, b, c, d, end = self._ends
        if len(body) != 8 * end:
            raise Refused("malformed", f"the driver's STATE has {len(body)} bytes, not {8 * end}")
        values = np.frombuffer(body, "<f8")
        t, step, status = values[:a].tolist()
        if status not in range(len(OUTCOMES)) or not step.is_integer():
            raise Refused("malformed", "the driver's STATE has an invalid step or status")
        q, dq, context, truth = values[a:b], values[b:c], values[c:d], values[d:]
        return Reading(t, q, dq, context, int(step), truth, OUTCOMES[int(status)])

    def reset(self) -> None:
        while self._socket.poll(0):
            self._socket.recv()
        request = {"task": self.setup.task, "period": self.setup.period, "seed": self.setup.seed}
        self._latest = self._parse(self._exchange(pack_json(Kind.RESET, request), Kind.STATE))

    def read(self) -> Reading:
        for _ in range(_MAX_DRAINED):
            try:
                kind, body = unpack(self._socket.recv(zmq.NOBLOCK))
                if kind == Kind.STATE:
                    self._latest = self._parse(body)
            except zmq.Again:
                break
            except Refused:
                continue  # a bad frame is no data; enough of them in a row is a stale-sensor stop
        return self._latest

    def apply(self, u: Array) -> None:
        self._send(pack_numbers(Kind.TORQUE, u))

    def stop(self) -> None:
        self._send(pack_numbers(Kind.STOP))

    def close(self) -> None:
        self._cleanup.close()
