"""A motor driver written from docs/guides/bridge.md alone, which misbehaves on request.

It shares no code with the runner. Its arm stands still, and each state carries its own t in the
first joint's speed. `faulty_nominal.Echo` sends that back as a torque, so the driver knows which
state each torque came from.
"""

import json
import math
import struct
import threading
import time
from typing import NamedTuple

import zmq
from faulty_nominal import SABOTAGES
from helpers import ROOT, settings

from flows.stages.experiment import request_for
from pdl import Controller

HELLO, DESCRIPTION, RESET, STATE, TORQUE, STOP, CLOCK, REFUSAL, POSITION, VELOCITY = range(1, 11)
NOMINAL = str(ROOT / "tests" / "faulty_nominal.py")
JOINTS = ["waist", "shoulder", "elbow", "wrist"]
START = [0.0, -1.1, 1.9, 0.4]
PERIOD = 0.01
CLOCK_OFFSET = 1234.5  # the two ends share no clock


class Event(NamedTuple):
    kind: int
    at: float
    """When the driver read it."""
    after: float
    """When the driver had last found its queue empty."""
    sensed: float = math.nan
    """For a torque: when the state behind it was sensed."""
    spoilt: str = ""
    """For a torque: what was wrong with that state."""


def bridged(driver, changes=None):
    """The request and controller of a short experiment on this driver."""
    own = {
        "plant.backend": "bridge",
        "plant.options": {"address": driver.address, "timeout": 30.0},
        "filter.rate": 1 / PERIOD,
        "runner.tick": "reference",
        "nominal.kind": f"{NOMINAL}:Echo",
        "barriers": [{"kind": "joint_limits", "joints": JOINTS[:1]}],
        "motion": {"waypoints": [START, START], "seconds": 0.3},
    }
    params = settings("arm", own | (changes or {}))
    return request_for(params), Controller.from_params(params)


class MockDriver(threading.Thread):
    """Set its public attributes from another thread. It has no watchdog, so only STOP stops it."""

    def __init__(self, version=2, real=False, move_seconds=0.0):
        super().__init__(daemon=True)
        self.version, self.real, self.move_seconds = version, real, move_seconds
        self.says = {"torque_limit": [1e3] * 4}
        """In its DESCRIPTION."""
        self.events: list[Event] = []
        self.moving, self.crashed = False, True
        self.stalled_until = 0.0
        self.copies = 1
        """States sent each period."""
        self.lag = self.lag_rate = 0.0
        """Seconds between sensing and sending, and their growth a second."""
        self.spoil = self.sabotage = ""
        self.cut = ""
        """`link` drops the connection, and `power` also forgets the motion."""
        self._context, self._closing = zmq.Context(), False
        self._spoilt, self._runner, self._t = {}, None, 0.0
        # Not 127.0.0.1, where another program could take the port while the link is cut.
        self._bind("tcp://127.0.0.2:*")
        self.address = self._socket.last_endpoint.decode()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self.join()
        self._context.destroy(linger=0)

    def seen(self, kind):
        return [event for event in self.events if event.kind == kind]

    def _bind(self, address):
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.bind(address)

    def _send(self, peer, kind, body, version=1):
        self._socket.send_multipart([peer, b"PDLB" + struct.pack("<HH", version, kind) + body])

    def run(self):
        due = emptied = time.monotonic()
        while not self._closing:
            now = time.monotonic()
            if now < self.stalled_until:
                time.sleep(0.005)
            elif self.cut:
                self._reconnect()
            elif self._socket.poll(0):
                self._take(*self._socket.recv_multipart(), emptied)
            elif now >= due:
                emptied, due = now, now + PERIOD
                for _ in range(self.copies if self.moving and now > self._origin else 0):
                    self._publish()
            else:
                emptied = now
                self._socket.poll(math.ceil(1000 * (due - now)))
        self.crashed = False

    def _reconnect(self):
        self._context.destroy(linger=0)
        if self.cut == "power":
            self.moving = False
            time.sleep(0.1)
        self._context, self.cut = zmq.Context(), ""
        self._bind(self.address)

    def _take(self, peer, frame, emptied):
        magic, version, kind = struct.unpack_from("<4sHH", frame)
        assert magic == b"PDLB" and version <= self.version
        now, body = time.monotonic(), frame[8:]
        event = Event(kind, now, emptied)
        if kind == HELLO:
            assert not body
            if self.version == 2:
                self._send(peer, CLOCK, struct.pack("<d", now + CLOCK_OFFSET))
            robot = {"joints": JOINTS, "simulated": not self.real, **self.says}
            self._send(peer, DESCRIPTION, json.dumps(robot).encode())
        elif kind == RESET:
            if version == 2 and json.loads(body)["expires"] < now + CLOCK_OFFSET:
                self._send(peer, REFUSAL, b"it came too late")
                event = event._replace(kind=REFUSAL)
            else:
                self._runner, self._origin, self.moving = peer, now + self.move_seconds, True
        elif kind == TORQUE:
            t = struct.unpack(f"<{3 + self.version}d", body)[-4]
            spoilt = self._spoilt.get(round(t, 4), "")
            event = event._replace(sensed=self._origin + t, spoilt=spoilt)
        elif kind == STOP and peer == self._runner:
            self.moving = False
        self.events.append(event)

    def _publish(self):
        self.lag += self.lag_rate * PERIOD / self.copies
        t = round(time.monotonic() - self._origin - self.lag, 4)
        q, dq = list(START), [t / 100, 0, 0, SABOTAGES.index(self.sabotage) / 100]
        reported, spoil = t, self.spoil
        if spoil == "nan":
            dq[1] = math.nan
        elif spoil == "beyond":
            q[0] = 3.5
        elif spoil == "displaced":
            q[2] -= 1.0
        elif spoil == "frozen":
            reported = self._t
        elif spoil == "leap":
            reported += 100
        self._t = reported
        self._spoilt[t] = self._spoilt.get(t, spoil) and spoil
        stamp = [self._origin + t + CLOCK_OFFSET] if self.version == 2 else []
        numbers = [*stamp, reported, 0, 0, *q, *dq]
        body = struct.pack(f"<{len(numbers)}d", *numbers)
        self._send(self._runner, STATE, body[:-3] if spoil == "cut_short" else body, self.version)
