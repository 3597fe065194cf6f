"""`plant.backend: ros2`: a robot behind ros2_control, as the runner's plant."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from typing import TYPE_CHECKING

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import PdlError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.settings.schema import validate
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.ros.hold import hold_from
from rt_runner.ros.options import RosOptions
from rt_runner.ros.sensing import CONTEXT_SECONDS

if TYPE_CHECKING:
    from rt_runner.ros.commander import Commander

_POLL_SECONDS = 0.002
_LOST = 0.5
"""rad or m behind the move to the start, at which it is given up."""
_STILL_SPEED, _ARRIVED = 0.05, 0.02
_SETTLE_SECONDS = 2.0
"""A robot that sags never arrives, so after this long `safety.start_tolerance` decides."""


class RosPlant(Plant):
    """Its stop is a keeper process, which also takes the place of the runner's deputy."""

    wall_clock = True

    def __init__(self, setup: PlantSetup) -> None:
        from rt_runner.ros.link import Link  # the runner itself works without ROS

        super().__init__(setup)
        system = setup.system
        self.command, self.compensates_gravity = system.command, system.compensates_gravity
        self._options = validate(RosOptions, setup.params.options, "params.yaml: plant.options")
        self.simulated = self._options.simulated
        self._commander: Commander | None = None
        with contextlib.ExitStack() as cleanup:
            self._link = link = Link("runner", system, self._options, "plant.options.")
            cleanup.callback(link.graph.close)
            link.connect()
            link.check_controller()
            cleanup.pop_all()
        self.notices = link.notices

    def obey(
        self, stopping: threading.Event, max_age: float, controller: Controller, tick: SafetyFilter
    ) -> None:
        """Before arming: what ends the move to the start, what guards it, and what holds after."""
        from rt_runner.ros.commander import Commander

        self._stopping, self._max_age = stopping, max_age
        self._controller, self._tick = controller, tick
        self._commander = Commander(self._link, controller)

    def reset(self) -> None:
        """Move to the start along a straight line, slowly, behind the filter."""
        if not self._await_state(self._options.timeout):
            return
        states, joints = self._link.states, len(self.joints)
        origin, start = states.x[:joints], np.array(self.setup.task["start"][:joints])
        seconds = math.pi / 2 * np.abs(start - origin).max() / self._options.approach_speed
        hold = hold_from(self._controller, states.x, origin)
        began = before = states.t
        self._tick.reset()
        while not self._arrived(start, states.t - began - seconds):
            angle = math.pi * min((states.t - began) / seconds, 1) if seconds else math.pi
            position = origin + (start - origin) * (1 - math.cos(angle)) / 2
            speed = (start - origin) * math.sin(angle) * math.pi / 2 / max(seconds, 1e-9)
            self._check_following(position)
            wanted = hold.follow(states.x, states.t - before, position, speed)
            u = self._tick(states.x, wanted, self._context(), before := states.t)
            if self._tick.flags & Flag.NON_FINITE:
                raise PdlError("the filter met a NaN on the way to the start")
            self.apply(u)
            if not self._await_state(self._max_age):
                return

    def _await_state(self, seconds: float) -> bool:
        """Wait for the next period's state. False if a stop comes first."""
        states, deadline = self._link.states, time.monotonic() + seconds
        due = states.t + 0.9 * self.setup.period
        while not self._stopping.is_set():
            self._link.wait(_POLL_SECONDS)
            if states.t >= due and self._age() <= self._max_age:
                if not np.isfinite(states.x).all():
                    raise PdlError(f"{self._options.states} holds a NaN or an infinity")
                return True
            if time.monotonic() > deadline:
                raise PdlError(
                    f"no new state and context for {seconds:g} s on the way to the start. Check "
                    f"that {self._options.states} comes at filter.rate or faster."
                )
        return False

    def _arrived(self, start: Array, overtime: float) -> bool:
        q, dq = self._link.states.x.reshape(2, -1)
        there = np.abs(q - start).max() < _ARRIVED and np.abs(dq).max() < _STILL_SPEED
        return overtime > (0 if there else _SETTLE_SECONDS)

    def _check_following(self, position: Array) -> None:
        behind = np.abs(self._link.states.x[: len(position)] - position)
        if behind.max() > _LOST:
            name = self.joints[int(behind.argmax())]
            raise PdlError(
                f"joint `{name}` does not follow the move to the start. Is the forward controller "
                "active, is plant.options.joints its order, and is the straight line clear of the "
                "barriers?"
            )

    def _age(self) -> float:
        """Of the state or, once it is no longer believed, of the context."""
        now = time.monotonic()
        context = self._link.context.age(now)
        return max(now - self._link.states.sensed, context if context > CONTEXT_SECONDS else 0.0)

    def _context(self) -> Array:
        return self._link.context.at(time.monotonic())

    def read(self) -> Reading:
        self._link.poll()
        q, dq = self._link.states.x.reshape(2, -1)
        return Reading(self._link.states.t, q, dq, self._context(), age=self._age())

    def apply(self, u: Array) -> None:
        assert self._commander is not None
        if self._stopping.is_set():
            return
        if self._commander.overtaken():
            raise PdlError(
                "the runner sent no command for plant.options.watchdog, so its keeper process "
                "stopped the robot"
            )
        self._commander.send(u, self._link.states.x)

    def stop(self) -> None:
        if self._commander:
            self._commander.stop()

    def close(self) -> None:
        try:
            if self._commander and (left := self._commander.close()):
                self.notices.append(left)
        finally:
            self._link.graph.close()
