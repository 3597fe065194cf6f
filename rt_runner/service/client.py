"""The flow's end of the link to a runner."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError, PdlError
from rt_runner.wire.protocol import Experiment, Refused, decode, encode, parse_object
from rt_runner.wire.record import Record
from rt_runner.wire.security import connected

_POLL_SECONDS = 0.03
_RESEND_SECONDS = 1.0
_PREPARE_SECONDS = 300.0


class LinkLost(PdlError):
    """The runner did not answer in time."""


@dataclass
class Telemetry:
    """An experiment's record and the rows received so far."""

    record: Record
    data: bytearray = field(default_factory=bytearray)

    @property
    def rows(self) -> int:
        """How many ticks have arrived."""
        return len(self.data) // (8 * len(self.record.get("columns", "-")))

    def columns(self) -> dict[str, Array]:
        """The log, by column."""
        names = self.record["columns"]
        table = np.frombuffer(bytes(self.data), "<f8").reshape(-1, len(names))
        return dict(zip(names, table.T, strict=True))


Progress = Callable[[Record], None]


class Client:
    """Every wait has a time-out, and every request from an experiment's owner is a heartbeat."""

    def __init__(self, socket: Any, address: str, timeout: float) -> None:
        self._socket, self.address, self._timeout = socket, address, timeout
        self._name, self._serial = uuid.uuid4().hex, 0

    def request(
        self, kind: str, payloads: Sequence[bytes] = (), **fields: Any
    ) -> tuple[dict[str, Any], list[bytes]]:
        """Send a request until it is answered or time runs out."""
        self._serial += 1
        frames = encode(
            {"type": kind, "serial": self._serial, "client": self._name, **fields}, payloads
        )
        deadline, resend = time.monotonic() + self._timeout, 0.0
        while (now := time.monotonic()) < deadline:
            if now >= resend and self._socket.poll(20, zmq.POLLOUT):
                with contextlib.suppress(zmq.Again):
                    self._socket.send_multipart(frames, zmq.NOBLOCK)
                    resend = now + _RESEND_SECONDS
            while self._socket.poll(20):
                reply, data = decode(self._socket.recv_multipart())
                if reply.get("serial") not in (self._serial, None):
                    continue
                if not reply.get("ok"):
                    message = f"runner at {self.address}: {reply.get('error')}"
                    raise Refused(str(reply.get("code")), message)
                return reply, data
        raise LinkLost(
            f"no answer from the runner at {self.address} in {self._timeout:g} s. "
            "Check that it is running and, if it uses keys, that it allows yours."
        )

    def status(self, identifier: str | None = None) -> Record | None:
        """An experiment's record, by default the latest one's. None if the runner has none."""
        return self.request("status", id=identifier)[0]["experiment"]

    def begin(
        self,
        identifier: str,
        experiment: Experiment,
        controller: Controller,
        arm_timeout: float = 300.0,
        progress: Progress = lambda record: None,
    ) -> Telemetry:
        """Prepare an experiment, wait until it is armed, and start it. A spent id moves nothing."""
        # Defaults are not sent, so that a runner which predates a setting takes the request.
        settings = experiment.model_dump_json(exclude_defaults=True)
        payloads = [settings.encode(), *controller.to_bytes()]
        record = self.request("prepare", payloads, id=identifier)[0]["experiment"]
        for phase, patience in (("preparing", _PREPARE_SECONDS), ("waiting", arm_timeout)):
            deadline = time.monotonic() + patience
            while (record := _checked(record, identifier))["phase"] == phase:
                if time.monotonic() > deadline:
                    self.request("stop", id=identifier)
                    raise PdlError(
                        f"the experiment was not armed within {patience:g} s, and nothing moved. "
                        f"While it waits, run `pdl runner arm --address {self.address}`."
                    )
                progress(record)
                time.sleep(_POLL_SECONDS)
                record = self.status(identifier)
        return Telemetry(self.request("start", id=identifier)[0]["experiment"])

    def follow(self, telemetry: Telemetry, progress: Progress = lambda record: None) -> None:
        """Stream rows into `telemetry` until the experiment has finished and all have come."""
        identifier = telemetry.record["id"]
        while True:
            reply, data = self.request("fetch", id=identifier, offset=telemetry.rows)
            telemetry.record = _checked(reply["experiment"], identifier)
            telemetry.data += data[0]
            progress(telemetry.record)
            if len(data) > 1:
                telemetry.record["task"] = parse_object(data[1])["task"]
                return
            if not data[0]:
                time.sleep(_POLL_SECONDS)


def _checked(record: Record | None, identifier: str) -> Record:
    if record is None:
        raise LinkLost(f"the runner no longer knows experiment {identifier}. Was it restarted?")
    if record["phase"] == "refused":
        error = InputError if record["code"] == "bad_input" else PdlError
        raise error(f"the runner refused the experiment: {record['error']}")
    return record


@contextlib.contextmanager
def connect(
    address: str, keys: str | Path | None = None, timeout: float = 10.0
) -> Iterator[Client]:
    """A client of the runner at `address`."""
    with connected(address, Path(keys) if keys else None) as socket:
        yield Client(socket, address, timeout)
