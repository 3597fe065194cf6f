"""A plant on the far side of a ZeroMQ socket: a lab's motor driver, in any language."""

import contextlib
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from pdl.arrays import Array
from pdl.exceptions import PdlError
from pdl.settings.schema import Section, validate
from pdl.settings.sections.safety import SafetyParams
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.bridge_clock import LOOSE_DRIFT, STEADY_DRIFT, DriverClock
from rt_runner.plants.bridge_protocol import (
    COMMAND_KINDS,
    Description,
    Frame,
    Kind,
    pack_json,
    pack_numbers,
    parse_clock,
    parse_json,
    parse_state,
    unpack,
)
from rt_runner.wire.protocol import Refused
from rt_runner.wire.security import connected

_HELLO, _STOP = pack_numbers(Kind.HELLO), pack_numbers(Kind.STOP)
_QUEUE_FRAMES = 20_000
"""So many that a backlog waits here, where it can be seen, and not in the network."""
_DRAIN_SHARE = 0.5
"""Of a period: the longest that a flood can hold a tick."""
_KEPT_FRAMES = 16
"""Of those drained in a tick, the newest are searched for a good state."""
_POLL_MS = 1
"""A wait holds the socket, and so delays a stop, for no longer than this."""
_RESET_LIFE_SECONDS = 0.5
_CLOCK_TRIES = 5
_CONFIRM_TRIES, _CONFIRM_SECONDS = 4, 0.25
_RESCUE_SECONDS = 5.0
_UNCONFIRMED = "the driver has not confirmed the stop, so check the robot"


class BridgeOptions(Section):
    address: str = "tcp://127.0.0.1:5556"
    keys: str | None = None
    timeout: float = 10.0


class _Cancelled(Exception):
    """A stop came during a wait."""


class _NoAnswer(PdlError):
    """The driver was silent."""


def _connected(options: BridgeOptions, identity: str) -> contextlib.AbstractContextManager[Any]:
    keys = Path(options.keys) if options.keys else None
    return connected(options.address, keys, routing_id=identity.encode(), rcvhwm=_QUEUE_FRAMES)


def stop_driver(options: BridgeOptions, identity: str) -> None:
    """Send STOP in a dead runner's name, which is the only one that some drivers heed.

    A driver's socket ignores the newcomer until it has let the old connection go, so this tries
    again until the driver answers.
    """
    deadline = time.monotonic() + _RESCUE_SECONDS
    while time.monotonic() < deadline:
        with _connected(options, identity) as socket, contextlib.suppress(zmq.Again):
            socket.sndtimeo = socket.rcvtimeo = round(1000 * _CONFIRM_SECONDS)
            socket.send(_STOP)
            socket.send(_HELLO)
            socket.recv()
            return
    raise PdlError(_UNCONFIRMED)


class BridgePlant(Plant):
    """The driver streams states, and holds each command until the next arrives."""

    wall_clock = True

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        self._options = validate(BridgeOptions, setup.params.options, "params.yaml: plant.options")
        self.identity = secrets.token_urlsafe()[:5]  # as long as the names that ZeroMQ makes up
        self.notices: list[str] = []
        self._lock = threading.Lock()  # for the socket: `stop` may come from another thread
        self._stopping, self._max_age = threading.Event(), SafetyParams().max_age(setup.period)
        self._reset_sent = False
        with contextlib.ExitStack() as cleanup:
            self._socket = cleanup.enter_context(_connected(self._options, self.identity))
            self._driver, clock = self._greet(self._options.timeout)
            self._cleanup = cleanup.pop_all()
        self._version = 1 if clock is None else 2
        self._clock = DriverClock(LOOSE_DRIFT if clock is None else STEADY_DRIFT)
        self.joints, self.torque_limit = self._driver.joints, np.array(self._driver.torque_limit)
        self.simulated, self.truth_names = self._driver.simulated, self._driver.truth
        self.command = self._driver.command
        self.compensates_gravity = self._driver.compensates_gravity
        self._sizes = len(self.joints), len(setup.system.context_names), len(self.truth_names)
        self._emptied = self._sensed = self._stamp = self._newest_t = -math.inf

    def obey(self, stopping: threading.Event, max_age: float) -> None:
        """Send no RESET or command once `stopping` is set, and no command from an older state."""
        self._stopping, self._max_age = stopping, max_age

    def _send(self, frame: bytes) -> bool:
        with self._lock:
            if self._stopping.is_set() and frame not in (_STOP, _HELLO):
                return False
            try:
                self._socket.send(frame, zmq.NOBLOCK)
            except zmq.Again:
                return False  # a driver that is gone shows as stale data
            return True

    def _receive(self) -> bytes | None:
        asked = time.monotonic()
        with self._lock:
            try:
                return self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                self._emptied = asked
                return None

    def _ask(self, frame: bytes, seconds: float) -> Iterator[Frame]:
        """Send a frame, and yield what comes back until time runs out. Never used in a tick."""
        deadline, sent = time.monotonic() + seconds, False
        while time.monotonic() < deadline:
            if self._stopping.is_set():
                raise _Cancelled
            sent = sent or self._send(frame)
            if (answer := self._receive()) is None:
                with self._lock:  # wake as the first state comes: the ticks are timed from it
                    self._socket.poll(_POLL_MS)
            elif sent:
                yield unpack(answer)
        raise _NoAnswer(
            f"no answer from the driver at {self._options.address}. Start it, and check "
            "plant.options.address and the keys."
        )

    def _greet(self, seconds: float) -> tuple[Description, float | None]:
        """The driver's description and, in version 2, the time on its clock."""
        clock = None
        for frame in self._ask(_HELLO, seconds):
            if frame.kind == Kind.CLOCK:
                clock = parse_clock(frame)
            elif frame.kind == Kind.DESCRIPTION:
                break
        return parse_json(frame, Description, "the driver's description"), clock

    def _check_in(self) -> float | None:
        """Make sure that the same driver is awake right now. Returns the time on its clock."""
        for _ in range(_CLOCK_TRIES):
            asked = time.monotonic()
            driver, clock = self._greet(self._options.timeout)
            if driver != self._driver or (clock is None) != (self._version == 1):
                raise PdlError("the driver has changed since it was checked. Run it again.")
            self._emptied = asked  # whatever follows the answer was sent since
            if clock is None:
                break
            self._clock.anchor(clock, asked)
            if time.monotonic() - asked < self._max_age / 4:  # the round trip adds to every age
                break
        return clock

    def reset(self) -> None:
        request = {"task": self.setup.task, "period": self.setup.period, "seed": self.setup.seed}
        with contextlib.suppress(_Cancelled):
            if (clock := self._check_in()) is not None:
                request["expires"] = clock + min(_RESET_LIFE_SECONDS, self._options.timeout)
            self._reset_sent = True
            reset = pack_json(Kind.RESET, request, self._version)
            for frame in self._ask(reset, self._options.timeout):
                if frame.kind == Kind.REFUSAL:
                    reason = frame.body.decode(errors="replace")
                    raise PdlError(f"the driver refused to start: {reason}")
                if frame.kind == Kind.STATE:
                    return self._take(frame, self._emptied)

    def _take(self, frame: Frame, arrived_after: float) -> None:
        """Make a STATE the latest, and work out when it was sensed."""
        if frame.version != self._version:
            raise Refused("version", f"the driver's STATE is not of version {self._version}")
        stamp, self._latest = parse_state(frame, *self._sizes)
        now, t = time.monotonic(), self._latest.t
        if not self._newest_t < t < math.inf:
            return  # the loop will not act on it
        self._newest_t = t
        if stamp is not None:
            self._stamp, self._sensed = stamp, self._clock.ours(stamp, now)
            return
        by_its_t = self._clock.ours(t, now)
        if not self.simulated:
            self._sensed = min(arrived_after, by_its_t)
            return
        self._sensed = arrived_after  # a simulator may just be slow
        if now - by_its_t > self._max_age and not self.notices:
            self.notices.append(
                "the driver's t fell behind the wall clock: it is slow, or its states arrive late"
            )

    def read(self) -> Reading:
        arrived_after = self._emptied
        deadline = time.monotonic() + _DRAIN_SHARE * self.setup.period
        frames: deque[bytes] = deque(maxlen=_KEPT_FRAMES)
        while (received := self._receive()) is not None:
            frames.append(received)
            if time.monotonic() > deadline:
                break  # what is left goes on ageing, which stops the robot if it lasts
        for received in reversed(frames):
            # A bad frame is no data; enough of them in a row is a stale-sensor stop.
            with contextlib.suppress(Refused):
                if (frame := unpack(received)).kind == Kind.STATE:
                    self._take(frame, arrived_after)
                    break
        self._latest.age = time.monotonic() - self._sensed
        return self._latest

    def apply(self, u: Array) -> None:
        numbers = u if self._version == 1 else np.concatenate([[self._stamp + self._max_age], u])
        self._send(pack_numbers(COMMAND_KINDS[self.command], numbers, self._version))

    def stop(self) -> None:
        self._send(_STOP)

    def _stop_confirmed(self) -> bool:
        """Frames keep their order, so an answer to a HELLO shows that the STOP before it came."""
        self._stopping = threading.Event()  # only STOP and HELLO are sent from here on
        for _ in range(_CONFIRM_TRIES):
            with self._lock:
                self._socket.poll(1000 * _CONFIRM_SECONDS, zmq.POLLOUT)
            if self._send(_STOP):
                with contextlib.suppress(_NoAnswer, Refused):
                    self._greet(_CONFIRM_SECONDS)
                    return True
        return False

    def close(self) -> None:
        if self._reset_sent and not self._stop_confirmed():
            self.notices.append(_UNCONFIRMED)
        with self._lock:
            self._cleanup.close()
