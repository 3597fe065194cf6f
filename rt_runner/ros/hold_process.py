"""A second process, which holds the robot whenever its owner does not command it.

A forward controller keeps its last command for ever, and no single torque holds an arm. So the
stop is a process of its own, which outlives a runner or a filter node that ends, dies or freezes.

Its input is a line of `Orders`, then a record for each command that the owner publishes and for
each stop: float64s, being `MOVING` or `STOP`, and a packed `Handover`.
"""

import base64
import contextlib
import json
import math
import os
import select
import signal
import sys
import time
from typing import Any, TypedDict

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.hold import Handover
from pdl.holding.stillness import REST_SPEED
from pdl.holding.strategy import needs_feedback, warm_up
from rt_runner.realtime.clock import WATCH_PRIORITY, promote
from rt_runner.ros.graph import Float64MultiArray, label
from rt_runner.ros.link import Link
from rt_runner.ros.options import RosOptions, quiet_after
from rt_runner.ros.stop import Stop
from rt_runner.wire.record import explain

MOVING, STOP = 0.0, 1.0
READY, HOLDING, FAILED = b"r", b"h", b"!"
"""What it answers. `FAILED` is followed by the reason."""
_TITLE = "pdl hold "
_LINGER_SECONDS = 0.5
"""For how long a servo robot must be seen at rest. Only that shows that the stop has arrived."""
_SETTLE_SECONDS = 2.0
"""For how long any robot is held at least, so that it is left at rest."""
_READ_RECORDS = 1024


class Orders(TypedDict):
    """What the hold process needs in order to hold a robot."""

    options: dict[str, Any]
    controller: list[str]
    """Its two files, in base 64."""
    title: str
    """On the owner's commands."""
    path: list[str]
    """The owner's `sys.path`."""
    sim_time: bool


def patience(options: RosOptions, controller: Controller) -> float:
    """Seconds of its owner's silence after which a hold process holds the robot."""
    return max(options.watchdog, quiet_after(1 / controller.document["filter"]["rate"]))


class Holding:
    """One stop: publishes a hold at each state, or at each period while there is none."""

    def __init__(self, link: Link, controller: Controller, handover: Handover, age: float) -> None:
        """The `handover` is `age` seconds old."""
        self._link, self.period = link, 1 / controller.document["filter"]["rate"]
        link.poll()
        link.states.count_turns_as(handover.x[: link.system.model.nq])
        if handover.inactive:
            link.manager.assume(False, time.monotonic())
        self.stop = Stop(controller, handover, link.states.t - age, link.options.deadband)
        self.began = self._published = self._unsettled = time.monotonic()
        self.title = f"{_TITLE}{time.time_ns():020}"
        self._publish(link.state(quiet_after(self.period)))

    def _publish(self, x: Array | None) -> None:
        link = self._link
        elapsed, self._published = link.since(self._published), time.monotonic()
        if (u := self.stop.command(x, link.states.t, elapsed, link.manager.active)) is not None:
            link.publish(u, self.title)

    def step(self, fresh: bool) -> None:
        """Publish if that is due. `fresh` is whether a state has come since the last step."""
        x = self._link.state(quiet_after(self.period))
        if time.monotonic() - self._published >= self.period / 2 and (fresh or x is None):
            self._publish(x)
        if x is None or np.abs(np.split(x, 2)[1]).max() > REST_SPEED:
            self._unsettled = time.monotonic()

    @property
    def settled(self) -> bool:
        """Whether the robot has been seen at rest for long enough."""
        return self._link.states.sensed - self._unsettled > _LINGER_SECONDS


class HoldProcess:
    """Silent until its owner has commanded the robot, and again once another node does."""

    def __init__(self, orders: Orders, answers: int) -> None:
        sys.path[:] = orders["path"]
        document, archive = map(base64.b64decode, orders["controller"])
        self._controller = controller = Controller.from_bytes(document, archive, "controller")
        self._options, system = RosOptions.model_validate(orders["options"]), controller.system
        arguments = ["--ros-args", "-p", "use_sim_time:=true"] if orders["sim_time"] else []
        self._link = link = Link("hold", system, self._options, arguments=arguments)
        self._commands = link.graph.inbox(Float64MultiArray, link.topic)
        self._owners_title, self._answers = orders["title"], answers
        self._patience = patience(self._options, controller)
        self._record, self._due = np.zeros(3 + 3 * system.model.nq), math.inf
        self._recorded = 0.0
        self._holding: Holding | None = None
        self._orphaned = self._dismissed = False
        link.connect()
        warm_up(controller)

    def dismiss(self, *_: object) -> None:
        """End once the robot is at rest and the owner is gone."""
        self._dismissed = True

    def serve(self) -> None:
        """Return when the robot no longer needs this process."""
        while not (self._orphaned and self._may_end()):
            # It listens after it has waited, so that no stop follows an owner that has resumed.
            fresh = self._holding is not None and self._link.wait(self._holding.period)
            if not self._orphaned:
                self._listen(0.0 if self._holding else max(self._due - time.monotonic(), 0.0))
            if self._holding:
                self._holding.step(fresh)
                if self._relieved(self._holding):
                    self._holding = None
            elif time.monotonic() >= self._due:
                self._take_over()
        self._link.graph.close()

    def _listen(self, seconds: float) -> None:
        if not select.select([0], [], [], None if seconds == math.inf else seconds)[0]:
            return
        size = self._record.nbytes  # each is written whole, being shorter than a pipe's buffer
        if not (received := os.read(0, _READ_RECORDS * size)):
            self._orphaned = True
            self._due = 0.0 if self._due < math.inf else math.inf
            return
        self._record, self._recorded = np.frombuffer(received[-size:]), time.monotonic()
        if self._record[0] == MOVING:
            self._holding, self._due = None, time.monotonic() + self._patience
        elif self._holding:
            self._answer(HOLDING)
        else:
            self._due = 0.0

    def _take_over(self) -> None:
        handover, age = Handover.unpacked(self._record[1:]), self._link.since(self._recorded)
        self._holding, self._due = Holding(self._link, self._controller, handover, age), math.inf
        self._answer(HOLDING)

    def _answer(self, word: bytes) -> None:
        with contextlib.suppress(OSError):  # the owner may be dead, or frozen
            os.write(self._answers, word)

    def _relieved(self, holding: Holding) -> bool:
        """Whether another node commands the robot. Of two hold processes, the later stays."""
        titles = [label(message) for message, at in self._commands.take() if at > holding.began]
        return any(
            title > holding.title if title.startswith(_TITLE) else title != self._owners_title
            for title in titles
        )

    def _may_end(self) -> bool:
        if self._holding is None:
            return self._due == math.inf
        now = time.monotonic()
        held_for = now - self._holding.began
        if needs_feedback(self._controller):
            done = now - self._link.states.sensed > self._options.timeout
        else:
            done = self._holding.settled or held_for > self._options.timeout
        return held_for > _SETTLE_SECONDS and (done or self._dismissed)


def _main() -> None:
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    answers = os.dup(1)
    os.dup2(2, 1)  # a plug-in may print
    try:
        holder = HoldProcess(json.loads(sys.stdin.buffer.readline()), answers)
    except Exception as error:
        os.write(answers, FAILED + explain(error).encode())
        return
    signal.signal(signal.SIGTERM, holder.dismiss)
    promote(0, WATCH_PRIORITY)
    os.set_blocking(answers, False)
    os.write(answers, READY)
    holder.serve()


if __name__ == "__main__":
    _main()
