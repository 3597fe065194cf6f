"""Publishes a robot's commands, each with a hold process standing by to follow it with the stop."""

import base64
import contextlib
import json
import math
import os
import secrets
import select
import subprocess
import sys
import time

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import PdlError
from pdl.holding.hold import Handover
from pdl.holding.strategy import needs_feedback
from rt_runner.ros import hold_process
from rt_runner.ros.link import Link

_START_SECONDS = 120
_CONFIRM_SECONDS = 1.0
_ANSWER_BYTES = 4096


class _Process:
    """The owner's end of a hold process."""

    def __init__(self, orders: hold_process.Orders) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", hold_process.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # it may outlive whatever reads the owner's output
            start_new_session=True,  # Ctrl-C and Ctrl-Z must not reach it
        )
        assert self.process.stdin is not None and self.process.stdout is not None
        self._input, self._output = self.process.stdin, self.process.stdout
        self._orders = json.dumps(orders).encode() + b"\n"
        self._deadline = time.monotonic() + _START_SECONDS
        os.set_blocking(self._input.fileno(), False)

    def ready(self, seconds: float) -> bool:
        """Pass on the orders, waiting no longer than this. True once it could hold the robot."""
        with contextlib.suppress(OSError):
            self._orders = self._orders[os.write(self._input.fileno(), self._orders) :]
        if (answer := self.answer(seconds)) == hold_process.READY:
            return True
        if answer is None and time.monotonic() < self._deadline:
            return False
        self.kill()
        reason = (answer or b"").removeprefix(hold_process.FAILED).decode(errors="replace")
        raise PdlError(f"the hold process did not start: {reason or 'it gave no reason'}")

    def answer(self, seconds: float) -> bytes | None:
        """What it has said. None if nothing, and empty if it has died."""
        if select.select([self._output], [], [], seconds)[0]:
            return os.read(self._output.fileno(), _ANSWER_BYTES)
        return None

    def tell(self, kind: float, handover: Handover) -> bool:
        """False if it has died, or has long stopped reading."""
        try:
            os.write(self._input.fileno(), np.r_[kind, handover.packed()].tobytes())
        except OSError:
            return False
        return True

    def leave(self) -> None:
        """It ends by itself, once the robot can do without it."""
        self._input.close()
        self._output.close()

    def kill(self) -> None:
        """End it now."""
        self.process.kill()
        self.process.wait()
        self.leave()


class Commander:
    """`stop` may come from any thread."""

    def __init__(self, link: Link, controller: Controller) -> None:
        self._link, self._controller = link, controller
        options = link.options.model_dump() | {"joints": link.joints, "context": None}
        self._orders = hold_process.Orders(
            options=options,
            controller=[base64.b64encode(part).decode() for part in controller.to_bytes()],
            title=f"pdl {secrets.token_hex(4)}",
            path=sys.path,
            sim_time=link.sim_time,
        )
        self._last: Handover | None = None
        self._stopped = self._stalled = False
        self._patience, self._told = hold_process.patience(link.options, controller), math.inf
        self._holder = _Process(self._orders)
        try:
            while not self._holder.ready(0.01):
                pass
        except BaseException:
            self._holder.kill()
            raise

    def overtaken(self) -> bool:
        """Whether the hold process has held the robot, or was due to, since this was last asked."""
        stalled, self._stalled = self._stalled, False
        if overtaken := bool(self._holder.answer(0)) or stalled:
            self._told = math.inf
        return overtaken

    def send(self, u: Array | None, handover: Handover) -> None:
        """Publish u, if any, and tell the hold process how to go on. `stop` ends this."""
        if self._stopped or (u is None and self._last is None):
            return
        told, self._told = self._told, time.monotonic()
        if not self._holder.tell(hold_process.MOVING, handover):
            raise PdlError("the hold process has died or frozen, so the robot was stopped")
        self._last = handover
        # A command from before a stall must not follow the hold process's stop.
        self._stalled = time.monotonic() - min(told, self._told) >= self._patience
        if u is not None and not self._stalled:
            self._link.publish(u, self._orders["title"])

    def stop(self) -> None:
        """Have the hold process hold the robot. One that was never commanded is left alone."""
        if self._last is not None:
            self._stopped = True
            self._holder.tell(hold_process.STOP, self._last)

    def close(self) -> str | None:
        """Stop, and return once a hold process holds the robot. Says what that leaves behind."""
        if self._last is not None:
            self.overtaken()  # an earlier answer would confirm nothing
            self.stop()
            if not self._holder.answer(_CONFIRM_SECONDS):
                self._replace_holder(self._last)
        self._holder.leave()
        if self._last is None or not needs_feedback(self._controller):
            return None
        pid = self._holder.process.pid
        return (
            f"process {pid} holds the robot until another node commands it. To end it, switch to "
            f"a controller that holds, then `kill {pid}`"
        )

    def _replace_holder(self, handover: Handover) -> None:
        """Hold the robot from here until a new one can."""
        self._holder.kill()
        holding = hold_process.Holding(self._link, self._controller, handover, 0.0)
        self._holder = _Process(self._orders)
        while not self._holder.ready(0):
            holding.step(self._link.wait(holding.period))
        self._holder.tell(hold_process.STOP, holding.stop.handover)
