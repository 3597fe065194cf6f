"""The runner's service: answers requests while an experiment runs on another thread."""

import contextlib
import fcntl
import signal
import sys
import threading
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

import zmq

from pdl.exceptions import InputError
from pdl.storage.files import write_text
from rt_runner.local import ADDRESS_FILE
from rt_runner.protocol import Refused, Request, decode_request, encode
from rt_runner.security import listening, require_keys
from rt_runner.session import Session, State
from rt_runner.spool import Spool

FETCH_ROWS = 2048
_FAREWELL_SECONDS = 2.0
"""How long a runner that is shutting down stays to hand over the log."""


class Runner:
    """One experiment at a time. Every request is safe to repeat."""

    def __init__(self, spool: Spool, allowed: Collection[str]) -> None:
        self.spool, self.allowed = spool, allowed
        self.session: Session | None = None
        self.closing = False
        self.orphaned = False

    def shut_down(self, reason: str) -> None:
        """Stop the robot and take no more experiments."""
        self.closing = True
        if self.session:
            self.session.request_stop(reason)

    @property
    def busy(self) -> bool:
        """Whether an experiment holds the runner."""
        return self.session is not None and self.session.active

    def handle(self, frames: list[bytes]) -> list[bytes]:
        """The reply to any message whatever."""
        serial = None
        try:
            request, payloads = decode_request(frames)
            serial = request.serial
            fields, rows = self._act(request, payloads)
        except Refused as error:
            return encode({"serial": serial, "ok": False, "code": error.code, "error": str(error)})
        except (InputError, OSError) as error:
            return encode({"serial": serial, "ok": False, "code": "failed", "error": str(error)})
        state = self.session.state if self.session else State.IDLE
        return encode({"serial": serial, "ok": True, "state": state, **fields}, rows)

    def _record(self, identifier: str | None) -> dict[str, Any] | None:
        if (session := self.session) and identifier in (None, session.identifier):
            return {**session.record, "step": int(session.loop.step) if session.loop else 0}
        return self.spool.load(identifier) if identifier else None

    def _act(self, request: Request, payloads: list[bytes]) -> tuple[dict[str, Any], list[bytes]]:
        session = self.session
        current = session is not None and request.id in (None, session.identifier)
        owned = session is not None and current and request.client == session.owner
        if session and owned and session.loop:
            session.loop.monitor.last_heard = time.monotonic()
        if request.type == "prepare":
            self._prepare(request, payloads, owned)
        elif request.type == "stop" and session and current:
            session.request_stop("operator_stop")
        elif request.type == "arm":
            if not (session and current and session.record["phase"] == "waiting"):
                raise Refused("not_waiting", "no experiment is waiting to be armed")
            session.permitted.set()
        elif request.type == "start" and session and current and session.active:
            if not owned:
                raise Refused("busy", "another client owns this experiment")
            if session.record["phase"] in ("preparing", "waiting"):
                raise Refused("not_armed", "the experiment is not armed")
            session.started.set()
        # The record is read before the rows: if it says finished, they are all on disk.
        record, rows = self._record(request.id), []
        if record is None and request.type in ("start", "fetch", "release"):
            raise Refused("unknown", f"this runner has no experiment {request.id}")
        if record and request.type == "fetch":
            width = len(record.get("columns", "-"))
            rows = [self.spool.read(record["id"], width, request.offset, FETCH_ROWS)]
        # A real robot's log is never deleted.
        disposable = record and record["phase"] == "finished" and record["simulated"]
        if record and disposable and request.type == "release":
            self.spool.save(record["id"], {**record, "released": True})
            self.spool.rows_path(record["id"]).unlink(missing_ok=True)
        if record:  # a long course would not fit a header, so the task comes only with the end
            task = record.pop("task", None)
            if request.type == "fetch" and record["phase"] == "finished" and not rows[0]:
                rows += encode({"task": task})
        return {"experiment": record}, rows

    def _prepare(self, request: Request, payloads: list[bytes], owned: bool) -> None:
        assert request.id is not None
        if self.closing or (self.busy and not owned):
            holder = self.session.identifier if self.session and self.busy else "shutting down"
            raise Refused("busy", f"the runner is busy ({holder}). Try again when it is idle.")
        if self.busy or self.spool.load(request.id):
            return
        state = self.session.state if self.session else State.IDLE
        self.session = Session(
            request.id, request.client, payloads, self.spool, self.allowed, state
        )
        self.session.start()


def serve(
    address: str,
    spool: Path,
    keys: Path | None = None,
    allowed: Collection[str] = (),
    tethered: bool = False,
) -> None:
    """Serve until SIGINT or SIGTERM; if `tethered`, also until standard input closes.

    The bound address is printed first, which matters when the port is `*`.
    """
    require_keys(address, keys)
    spool.mkdir(parents=True, exist_ok=True)
    runner = Runner(Spool(spool), allowed)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: runner.shut_down("signal"))

    def watch_parent() -> None:
        sys.stdin.read()
        runner.shut_down("heartbeat_lost")
        runner.orphaned = True

    with (spool / "lock").open("w") as lock, listening(address, keys) as socket:
        try:
            fcntl.flock(lock, (fcntl.LOCK_SH if tethered else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"--spool: another runner uses {spool}. Choose another.") from None
        write_text(spool / ADDRESS_FILE, endpoint := socket.last_endpoint.decode())
        print(endpoint, flush=True)
        if tethered:
            threading.Thread(target=watch_parent, daemon=True).start()
        leave_at = 0.0
        try:
            while True:
                if runner.busy:
                    leave_at = time.monotonic() + _FAREWELL_SECONDS
                elif runner.closing and (runner.orphaned or time.monotonic() > leave_at):
                    break
                if socket.poll(20):
                    peer, *frames = socket.recv_multipart()
                    with contextlib.suppress(zmq.Again):
                        socket.send_multipart([peer, *runner.handle(frames)], zmq.NOBLOCK)
        finally:
            runner.shut_down("error")
            if runner.session:
                runner.session.join(5)
