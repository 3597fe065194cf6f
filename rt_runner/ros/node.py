"""`pdl ros filter`: the safety filter between any publisher and a forward command controller."""

import contextlib
import logging
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.angles import nearest_turn
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.holding.strategy import warm_up
from rt_runner.realtime.output import relayed_output
from rt_runner.ros.clouds import Clouds
from rt_runner.ros.commander import Commander
from rt_runner.ros.decision import Decider, Rest, Situation
from rt_runner.ros.graph import Float64MultiArray, UInt32
from rt_runner.ros.gravity import check_stated
from rt_runner.ros.link import Link
from rt_runner.ros.options import RosOptions, quiet_after
from rt_runner.ros.sensing import CONTEXT_SECONDS, Pace
from rt_runner.safety.admission import check_hazards
from rt_runner.safety.timing import check_speed

_log = logging.getLogger(__name__)

_ANSWER_SECONDS = 0.002
"""A state waits this long, or half a period, for a publisher that answers each one."""
_FORGIVEN_STATES = 3
"""After so many with no prompt answer, the next does not wait."""


class NodeOptions(NamedTuple):
    """The node's own topics, and its patience with the publisher."""

    input: str
    flags: str
    input_timeout: float
    state_timeout: float | None
    arguments: Sequence[str] = ()
    """ROS's own, from `--ros-args` on."""


class FilterNode:
    """Publishes once a period from the first command on: that command filtered, or else rest."""

    def __init__(
        self, controller: Controller, tick: SafetyFilter, link: Link, options: NodeOptions
    ) -> None:
        self._link, self._options = link, options
        self._period = period = 1 / controller.document["filter"]["rate"]
        self._state_timeout = options.state_timeout or quiet_after(period)
        self._grace, self._pace = min(_ANSWER_SECONDS, period / 2), Pace(period)
        self._input = link.graph.inbox(Float64MultiArray, options.input)
        self._flags = link.graph.publisher(UInt32, options.flags)
        self.input_topic = link.graph.resolved(options.input)
        self.clouds = Clouds(link.graph, link.system)
        self._decider = Decider(controller, tick, link.options.deadband)
        warm_up(controller)
        self._wanted: Array | None = None
        self._heard = self._taken = self._published = -math.inf
        self._unanswered = _FORGIVEN_STATES
        """How many filtered states have passed since a command came just after one."""
        self._silence, self._doing = "no command has come", ""

    def serve(self, commander: Commander) -> None:
        """Filter until interrupted."""
        self._commander, link = commander, self._link
        while True:
            fresh = link.wait(self._period, [self._input])
            if fresh and self._pace.takes(link.states.t):
                self._await_answer()
                self._step()
                continue
            self._read_input()
            due = link.since(self._published) >= self._period
            if due and link.state(self._state_timeout) is None:
                self._step()
            elif link.sim_time:  # a slow simulator's period may outlast the watchdog
                self._send(None)

    def _await_answer(self) -> None:
        self._unanswered += 1
        self._taken = self._link.states.sensed
        self._read_input()
        if 0 < self._unanswered <= _FORGIVEN_STATES:
            self._link.graph.wait([self._input], self._grace)
            self._read_input()

    def _read_input(self) -> None:
        for message, arrived in self._input.take():
            if 0 <= arrived - self._taken <= self._grace:
                self._unanswered = 0
            if len(message.data) != len(joints := self._link.joints):
                self._wanted = None
                self._silence = f"a command has {len(message.data)} values, for {joints}"
            elif not np.isfinite(message.data).all():
                self._wanted, self._silence = None, "a command holds a NaN or an infinity"
            else:
                self._wanted, self._heard = self._link.in_motor_order(message.data), arrived
                self._silence = f"{self.input_topic} has gone quiet"

    def _request(self) -> Array | Rest:
        link = self._link
        if link.context.age(time.monotonic()) > CONTEXT_SECONDS:
            return Rest(f"{link.options.context} has gone quiet", Flag.STALE)
        if problem := self.clouds.problem:
            return Rest(problem, Flag.STALE)
        if problem := link.misplaced:
            return Rest(problem)
        if self._wanted is None or link.since(self._heard) > self._options.input_timeout:
            return Rest(self._silence)
        if link.system.kind.target_pose(self._wanted) is None:
            return self._wanted
        # A driver that wraps its angles turns the short way. The filter sees no wrap.
        return nearest_turn(self._wanted, link.states.x[: len(self._wanted)], link.states.wraps)

    def _step(self) -> None:
        link, decider = self._link, self._decider
        if self._commander.overtaken():
            _log.warning("warning: this node stalled, so its hold process held the robot")
            decider.interrupt()
        situation = Situation(
            x=link.state(self._state_timeout),
            t=link.states.t,
            elapsed=link.since(self._published),
            wanted=self._request(),
            context=link.context.at(time.monotonic()),
            active=link.manager.active,
        )
        if situation.x is not None:
            self.clouds.observe(situation.x[: len(situation.x) // 2], situation.t)
        u, flags, doing = decider.decide(situation)
        self._send(u)
        if problem := decider.gravity.problem:
            raise InputError(problem)
        self._published = time.monotonic()
        self._flags.publish(UInt32(data=int(flags)))
        if doing != self._doing:
            _log.info("%s", doing)
            self._doing = doing

    def _send(self, u: Array | None) -> None:
        if handover := self._decider.handover:
            self._commander.send(u, handover)


def run_filter(controller: Controller, robot: RosOptions, options: NodeOptions) -> None:
    """Serve until Ctrl-C or SIGTERM, and leave the robot held."""
    system, period = controller.system, 1 / controller.document["filter"]["rate"]
    if (failed := controller.screening) and not robot.simulated:
        raise InputError(f"the controller failed screening, and may not move a robot: {failed}.")
    for notice in check_hazards(controller, robot.simulated):
        _log.warning("warning: %s", notice)
    check_stated(system, robot, "--compensates-gravity or --no-compensates-gravity")
    link = Link("filter", system, robot, "--", options.arguments)
    with contextlib.closing(link.graph):
        if link.graph.resolved(options.input) == link.topic:
            raise InputError("--input: is the forward controller's own topic. Publish on another.")
        tick = build_filter(controller)
        notices = check_speed(tick, np.r_[system.home, 0 * system.home], period, robot.simulated)
        node = FilterNode(controller, tick, link, options)
        link.connect()
        link.check_robot(period)
        commander = Commander(link, controller)
        with relayed_output(), contextlib.suppress(KeyboardInterrupt):
            try:
                for notice in (*notices, *link.notices):
                    _log.warning("warning: %s", notice)
                _log.info("%s ► %s, in the order %s", node.input_topic, link.topic, link.joints)
                node.serve(commander)
            finally:
                if left := commander.close():
                    _log.info("%s", left)
                node.clouds.close()
