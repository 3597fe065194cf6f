"""The runner's service: answers requests while an experiment runs on another thread."""

import contextlib
import fcntl
import os
import signal
import threading
import time
from collections.abc import Callable, Collection
from pathlib import Path

import zmq

from pdl.exceptions import InputError
from rt_runner.experiment.session import Session, State
from rt_runner.experiment.spool import Spool
from rt_runner.realtime.output import relayed_output
from rt_runner.safety.backup_watchdog import BackupWatchdog
from rt_runner.service.directory import Entry, announced
from rt_runner.wire.protocol import Refused, Request, decode_request, encode
from rt_runner.wire.record import Record
from rt_runner.wire.security import listening, require_keys

FETCH_ROWS = 2048
_FAREWELL_SECONDS = 2.0
"""How long a runner that is shutting down stays to hand over the log."""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class Runner:
    """One experiment at a time. Every request is safe to repeat."""

    def __init__(self, spool: Spool, allowed: Collection[str]) -> None:
        self.spool, self.allowed = spool, allowed
        self.session: Session | None = None
        self.backup = BackupWatchdog()
        self.closing = False
        self.orphaned = False

    def shut_down(self, reason: str) -> None:
        """Stop the robot and take no more experiments."""
        self.closing = True
        if self.session:
            self.session.watchdog.request_stop(reason)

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
            record, rows = self._act(request, payloads)
        except Refused as error:
            return encode({"serial": serial, "ok": False, "code": error.code, "error": str(error)})
        except (InputError, OSError) as error:
            return encode({"serial": serial, "ok": False, "code": "failed", "error": str(error)})
        state = self.session.state if self.session else State.IDLE
        return encode({"serial": serial, "ok": True, "state": state, "experiment": record}, rows)

    def _record(self, identifier: str | None) -> Record | None:
        if (session := self.session) and identifier in (None, session.identifier):
            return {**session.record, "step": int(session.loop.step) if session.loop else 0}
        return self.spool.load(identifier) if identifier else None

    def _act(self, request: Request, payloads: list[bytes]) -> tuple[Record | None, list[bytes]]:
        session = self.session
        current = session is not None and request.id in (None, session.identifier)
        owned = session is not None and current and request.client == session.owner
        if session and owned:
            session.watchdog.heard()
        if request.type == "prepare":
            self._prepare(request, payloads, owned)
        elif request.type == "stop" and session and current:
            session.watchdog.request_stop("operator_stop")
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
        # Nor does this thread, which takes the stops, wait for the disk while a plant moves.
        moving = self.session is not None and self.session.state is State.RUNNING
        if record and disposable and request.type == "release" and not moving:
            self.spool.save({**record, "released": True})
            self.spool.rows_path(record["id"]).unlink(missing_ok=True)
        if record:  # a long course would not fit a header, so the task comes only with the end
            task = record.pop("task", None)
            if request.type == "fetch" and record["phase"] == "finished" and not rows[0]:
                rows += encode({"task": task})
        return record, rows

    def _prepare(self, request: Request, payloads: list[bytes], owned: bool) -> None:
        assert request.id is not None
        if self.closing or (self.busy and not owned):
            holder = self.session.identifier if self.session and self.busy else "shutting down"
            raise Refused("busy", f"the runner is busy ({holder}). Try again when it is idle.")
        if self.busy or self.spool.load(request.id):
            return
        last = self.session
        if last and last.worker.is_alive():
            raise Refused(
                "busy",
                f"experiment {last.identifier} is stopped, but a call in it has not returned. "
                "Restart the runner if this lasts.",
            )
        state = last.state if last else State.IDLE
        self.session = Session(
            request.id, request.client, payloads, self.spool, self.allowed, state, self.backup
        )
        self.session.start()
        if self.closing:  # a signal came meanwhile
            self.shut_down("signal")


def _in_background(work: Callable[[], None]) -> None:
    threading.Thread(target=work, daemon=True).start()


def _stop_on_signals(runner: Runner) -> None:
    """A handler would wait for the main thread, so a thread of its own takes the signals."""
    incoming, outgoing = os.pipe()
    os.set_blocking(outgoing, False)
    signal.set_wakeup_fd(outgoing)
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))  # not a plug-in's child's
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: None)

    def listen() -> None:
        while True:
            if os.read(incoming, 1)[0] in _STOP_SIGNALS:
                runner.shut_down("signal")

    _in_background(listen)


def _stop_when_orphaned(runner: Runner) -> None:
    def listen() -> None:
        while os.read(0, 1):
            pass
        runner.shut_down("heartbeat_lost")
        runner.orphaned = True

    _in_background(listen)


def _answer_requests(runner: Runner, socket: zmq.Socket[bytes]) -> None:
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
            runner.session.join(2 * runner.session.watchdog.safety.hang_timeout)
        runner.backup.close()


def serve(
    address: str,
    spool: Path,
    keys: Path | None = None,
    allowed: Collection[str] = (),
    tethered: bool = False,
    listed_in: Path | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM; if `tethered`, also until standard input closes.

    The bound address is printed first, which matters when the port is `*`. The runner is listed
    in its spool, and in `listed_in`, for `pdl runner stop` to find.
    """
    require_keys(address, keys)
    spool.mkdir(parents=True, exist_ok=True)
    runner = Runner(Spool(spool.resolve()), allowed)
    _stop_on_signals(runner)
    with contextlib.ExitStack() as stack:
        lock = stack.enter_context((spool / "lock").open("w"))
        try:
            fcntl.flock(lock, (fcntl.LOCK_SH if tethered else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"--spool: another runner uses {spool}. Choose another.") from None
        socket = stack.enter_context(listening(address, keys))
        entry = Entry(socket.last_endpoint.decode(), secured=keys is not None)
        for folder in {spool, listed_in or spool}:
            stack.enter_context(announced(folder, entry))
        print(entry.address, flush=True)
        stack.enter_context(relayed_output())
        if tethered:
            _stop_when_orphaned(runner)
        _answer_requests(runner, socket)
