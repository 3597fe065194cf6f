"""`plant.backend: ros2`: a robot behind ros2_control, as the runner's plant."""

from __future__ import annotations

import contextlib
import threading
import time
from typing import TYPE_CHECKING

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import PdlError
from pdl.filtering.base import SafetyFilter
from pdl.holding.hold import Handover
from pdl.holding.stillness import LEAST_MOTION, Stillness
from pdl.holding.strategy import following_for
from pdl.settings.schema import validate
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.ros.approach import Approach
from rt_runner.ros.gravity import GravityCheck, check_stated
from rt_runner.ros.options import RosOptions
from rt_runner.ros.sensing import CONTEXT_SECONDS

if TYPE_CHECKING:
    from rt_runner.ros.commander import Commander

_POLL_SECONDS = 0.002
_IGNORED_TORQUE, _IGNORED_SECONDS = 0.2, 0.25
"""A robot that stands for so long, while a torque changes by this share of its limit, is held."""
_NOT_FOLLOWING = (
    "the robot does not follow its commands, so it was stopped. Is it blocked or braked, or is "
    "another controller active?"
)


class RosPlant(Plant):
    """Its stop is a hold process, which also takes the place of the runner's backup watchdog."""

    wall_clock = True

    def __init__(self, setup: PlantSetup) -> None:
        from rt_runner.ros.link import Link  # the runner itself works without ROS

        super().__init__(setup)
        system = setup.system
        self.command, self.compensates_gravity = system.command, system.compensates_gravity
        self._options = validate(RosOptions, setup.params.options, "params.yaml: plant.options")
        check_stated(system, self._options, "params.yaml: plant.options.compensates_gravity")
        self.simulated = self._options.simulated
        self.sent: Array | None = None
        """The last command."""
        self._commander: Commander | None = None
        with contextlib.ExitStack() as cleanup:
            self._link = link = Link("runner", system, self._options, "plant.options.")
            cleanup.callback(link.graph.close)
            link.connect()
            link.check_robot(setup.period)
            cleanup.pop_all()
        self.notices = link.notices

    def obey(
        self, stopping: threading.Event, max_age: float, controller: Controller, tick: SafetyFilter
    ) -> None:
        """Before arming: what ends the move to the start, what guards it, and what holds after."""
        from rt_runner.ros.commander import Commander

        self._stopping, self._max_age = stopping, max_age
        self._controller, self._tick = controller, tick
        self._following = following_for(controller, self._options.deadband)
        self._gravity = GravityCheck(controller)
        self._commander = Commander(self._link, controller)

    def reset(self) -> None:
        """Move to the start along a straight line, slowly, behind the filter."""
        link, states, following = self._link, self._link.states, self._following
        goal = np.array(self.setup.task["start"][: len(self.joints)])
        speed = self._options.approach_speed
        approach = Approach(self._controller, self._tick, following, goal, speed)
        if not self._await_activation():
            return
        while not approach.arrived(states.x):
            self._check_robot()
            active = bool(link.manager.active)
            self._send(approach.command(states.x, states.t, self._context(), active))
            if not self._await_state(self._max_age):
                return
        if following:
            following.take_over(states.x, states.t, following.start, episode=True)
        self._stillness, self._t = Stillness(goal), states.t

    def _await_activation(self) -> bool:
        """False if a stop comes first."""
        deadline = time.monotonic() + self._options.timeout
        while self._await_state(self._options.timeout):
            if self._link.manager.active is not False or time.monotonic() > deadline:
                return True
        return False

    def _await_state(self, seconds: float) -> bool:
        """Wait for the next period's state. False if a stop comes first."""
        states, deadline = self._link.states, time.monotonic() + seconds
        due = states.t + 0.9 * self.setup.period
        while not self._stopping.is_set():
            self._link.wait(_POLL_SECONDS)
            if states.t >= due and self._age() <= self._max_age:
                if not np.isfinite(states.x).all():
                    raise PdlError(f"{self._link.options.states} holds a NaN or an infinity")
                return True
            if time.monotonic() > deadline:
                raise PdlError(
                    f"no new state and context for {seconds:g} s on the way to the start. Check "
                    f"that {self._link.options.states} comes at filter.rate or faster."
                )
        return False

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
        self._check_robot()
        states, following = self._link.states, self._following
        if following:
            following.observe(states.x, states.t, bool(self._link.manager.active))
        if following.lost if following else self._ignores(u):
            self._give_up(_NOT_FOLLOWING)
        self._send(following.admit(u) if following else u)

    def _ignores(self, torque: Array) -> bool:
        """Whether a torque robot stands still while its controller pushes ever harder."""
        states = self._link.states
        elapsed, self._t = states.t - self._t, states.t
        self._stillness.add(states.x[: len(torque)], elapsed, LEAST_MOTION)
        if self._stillness.seconds <= elapsed:
            self._standing_torque = torque.copy()
        change = np.abs(torque - self._standing_torque) / self.torque_limit
        return self._stillness.seconds > _IGNORED_SECONDS and change.max() > _IGNORED_TORQUE

    def _check_robot(self) -> None:
        link = self._link
        if link.manager.active is False:
            self._give_up(f"the forward controller behind {link.topic} is not active")
        self._gravity.observe(link.states.x, link.states.t)
        if problem := self._gravity.problem or link.misplaced:
            self._give_up(problem)

    def _give_up(self, reason: str) -> None:
        self._send(None)  # so that the hold process knows all that is known here
        raise PdlError(reason)

    def _send(self, u: Array | None) -> None:
        assert self._commander is not None
        if self._stopping.is_set():
            return
        if self._commander.overtaken():
            raise PdlError(
                "the runner sent no command for plant.options.watchdog, so its hold process "
                "stopped the robot"
            )
        self._gravity.sent(u)
        if u is not None:
            self.sent = u.copy()
        inactive = self._link.manager.active is False
        in_force = self._following.in_force if self._following else self.sent
        known = None if inactive else in_force
        self._commander.send(
            u, Handover(self._link.states.x, known, inactive, self._gravity.surplus)
        )

    def stop(self) -> None:
        if self._commander:
            self._commander.stop()

    def close(self) -> None:
        try:
            if self._commander and (left := self._commander.close()):
                self.notices.append(left)
        finally:
            self._link.graph.close()
