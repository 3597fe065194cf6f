"""`pdl ros filter`: the safety filter between any publisher and a forward command controller."""

import contextlib
import logging
import math
import time
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from rt_runner.output import relayed_output
from rt_runner.ros.commander import Commander
from rt_runner.ros.graph import Float64MultiArray, UInt32
from rt_runner.ros.hold import Hold, hold_from, warm_up
from rt_runner.ros.link import Link
from rt_runner.ros.options import RosOptions, quiet_after
from rt_runner.ros.sensing import CONTEXT_SECONDS, Pace

_log = logging.getLogger(__name__)

_ANSWER_SECONDS = 0.002
"""A state waits this long, or half a period, for a publisher that answers each one."""
_FORGIVEN_STATES = 3
"""After so many with no prompt answer, the next does not wait."""
_SLOW_RATE, _JUDGED_STATES = 1.5, 50
"""Periods between so many states, on average, beyond which the user is warned."""


class NodeOptions(NamedTuple):
    """The node's own topics, and its patience with the publisher."""

    input: str
    flags: str
    input_timeout: float
    state_timeout: float | None


class FilterNode:
    """Publishes once a period from the first command on: that command filtered, or else rest."""

    def __init__(self, controller: Controller, link: Link, options: NodeOptions) -> None:
        self._controller, self._link, self._options = controller, link, options
        self._period = period = 1 / controller.document["filter"]["rate"]
        self._state_timeout = options.state_timeout or quiet_after(period)
        self._grace, self._pace = min(_ANSWER_SECONDS, period / 2), Pace(period)
        self._input = link.graph.inbox(Float64MultiArray, options.input)
        self._flags = link.graph.publisher(UInt32, options.flags)
        self._tick = build_filter(controller)
        warm_up(controller)
        self._wanted: Array | None = None
        self._heard = self._taken = self._published = -math.inf
        self._unanswered = _FORGIVEN_STATES
        """How many filtered states have passed since a command came just after one."""
        self._last: tuple[Array, Array] | None = None
        self._hold: Hold | None = None
        self._silence, self._doing = "no command has come", ""
        self._first_t, self._states = 0.0, 0

    def serve(self, commander: Commander) -> None:
        """Filter until interrupted."""
        self._commander, link = commander, self._link
        while True:
            fresh = link.wait(self._period, [self._input])
            if fresh and self._pace.takes(link.states.t):
                self._watch_rate()
                self._await_answer()
                self._step()
                continue
            self._read_input()
            if self._blind() and time.monotonic() - self._published >= self._period:
                self._step()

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
                self._silence = f"{self._options.input} has gone quiet"

    def _watch_rate(self) -> None:
        self._states += 1
        if self._states == 1:
            self._first_t = self._link.states.t
        elif self._states == _JUDGED_STATES:
            rate = (_JUDGED_STATES - 1) / (self._link.states.t - self._first_t)
            if rate * self._period * _SLOW_RATE < 1:
                _log.warning(
                    "warning: the states come at %.0f Hz, and the controller counts on %g Hz",
                    *(rate, 1 / self._period),
                )

    def _blind(self) -> bool:
        states = self._link.states
        old = time.monotonic() - states.sensed > self._state_timeout
        return old or not np.isfinite(states.x).all()

    def _step(self) -> None:
        now, link = time.monotonic(), self._link
        if self._commander.overtaken():
            _log.warning("warning: this node stalled, and its keeper held the robot meanwhile")
            self._tick.reset()
            self._hold = None
        if self._blind():
            self._rest_unfiltered(None, Flag.STALE, f"{link.options.states} is quiet or not finite")
        elif link.context.age(now) > CONTEXT_SECONDS:
            self._rest(Flag.STALE, f"{link.options.context} has gone quiet")
        elif self._wanted is None or now - self._heard > self._options.input_timeout:
            self._rest(Flag(0), self._silence)
        elif self._filter(self._wanted, 0, "filtering"):
            self._hold = None

    def _filter(self, wanted: Array, flags: int, doing: str) -> bool:
        """Publish the safe command nearest to `wanted`. False if the filter failed."""
        states = self._link.states
        u = self._tick(states.x, wanted, self._link.context.at(time.monotonic()), states.t)
        if self._tick.flags & Flag.NON_FINITE.value:
            self._rest_unfiltered(states.x, Flag.NON_FINITE, "the filter met a NaN")
            return False
        self._last = states.x, u.copy()
        self._publish(u, self._tick.flags | flags, doing)
        return True

    def _resting_command(self, x: Array | None) -> Array | None:
        """None if this node has never commanded the robot, or has long not seen it."""
        if self._last is None:
            return None
        seen, last = self._last
        self._hold = self._hold or hold_from(self._controller, seen if x is None else x, last)
        return self._hold.rest(x, time.monotonic() - self._published)

    def _rest(self, flags: Flag, reason: str) -> None:
        """The filter brakes, keeps the barriers and dodges obstacles, as for any command."""
        wanted, doing = self._resting_command(self._link.states.x), f"at rest: {reason}"
        if wanted is None:
            self._publish(None, Flag.STOP | flags, doing)
        else:
            self._filter(wanted, Flag.STOP | flags, doing)

    def _rest_unfiltered(self, x: Array | None, flags: Flag, reason: str) -> None:
        if (doing := f"at rest: {reason}") != self._doing:
            self._hold = None  # the filter may have moved the robot from where that one holds it
        self._tick.reset()
        self._publish(self._resting_command(x), Flag.STOP | flags, doing)

    def _publish(self, u: Array | None, flags: int, doing: str) -> None:
        if u is None or self._last is None:
            self._commander.reassure()
        else:
            self._commander.send(u, self._last[0])
        self._published = time.monotonic()
        self._flags.publish(UInt32(data=int(flags)))
        if doing != self._doing:
            _log.info("%s", doing)
            self._doing = doing


def run_filter(controller: Controller, robot: RosOptions, options: NodeOptions) -> None:
    """Serve until Ctrl-C or SIGTERM, and leave the robot held."""
    system = controller.system
    if (failed := controller.screening) and not robot.simulated:
        raise InputError(f"the controller failed screening, and may not move a robot: {failed}.")
    if options.input == robot.commands_topic(system.command):
        raise InputError("--input: is the forward controller's own topic. Publish on another.")
    link = Link("filter", system, robot, "--")
    with contextlib.closing(link.graph):
        node = FilterNode(controller, link, options)
        link.connect()
        link.check_controller()
        commander = Commander(link, controller)
        with relayed_output(), contextlib.suppress(KeyboardInterrupt):
            try:
                for notice in link.notices:
                    _log.warning("warning: %s", notice)
                _log.info("%s ► %s, in the order %s", options.input, link.topic, link.joints)
                node.serve(commander)
            finally:
                if left := commander.close():
                    _log.info("%s", left)
