"""A robot's topics: its states in, and a forward command controller's commands out."""

import time
from collections.abc import Sequence

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError, PdlError
from pdl.systems.base import System
from rt_runner.ros.graph import Float64MultiArray, Graph, Inbox, JointState, array_message
from rt_runner.ros.locked import LockedJoints
from rt_runner.ros.manager import Manager, list_controllers_type
from rt_runner.ros.options import RosOptions
from rt_runner.ros.sensing import CONTEXT_SECONDS, Context, States

_LOOK_SECONDS = 0.02
_ASKING_SECONDS = 1.0
"""A controller whose topic has been found has its services found by then, if it has any."""
_TIMING_SECONDS, _TIMED_SPACINGS = 0.3, 5
"""The states are timed for at least this long, and so many of them."""
_SLOW_STATES, _SLOW_SIMULATED_STATES = 1.15, 1.5
"""Periods between states beyond which they are refused."""
_SPACING_QUANTILE = 0.25
"""A slow topic is always slow. A busy machine only delays or drops some states."""


class Link:
    """Nothing is published until `publish` is called."""

    def __init__(
        self,
        role: str,
        system: System,
        options: RosOptions,
        prefix: str = "",
        arguments: Sequence[str] = (),
    ) -> None:
        """`prefix` leads an option's name in errors. `arguments` are ROS's own."""
        if system.model.nu != system.model.nq:
            raise InputError(
                "over ROS, the stop needs a motor at every moving joint. Use the bridge for "
                "this robot."
            )
        self.system, self._prefix = system, prefix
        if options.context and not system.context_names:
            raise InputError(f"{prefix}context: no barrier has a `name`. Name one, or remove it.")
        self.joints = self._checked(options.joints, f"{prefix}joints") if options.joints else []
        """In the forward controller's order."""
        self.graph = graph = Graph(role, arguments=arguments)
        commands = options.commands_topic(system.command)
        self.topic = graph.resolved(commands)
        topics = {"states": options.states, "commands": commands, "context": options.context}
        resolved = {name: topic and graph.resolved(topic) for name, topic in topics.items()}
        self.options = options.model_copy(update=resolved)
        """With each topic's full name."""
        self.sim_time = graph.sim_time
        self._simulated = options.simulated or self.sim_time
        self.states = States(system.model.joints, self._simulated, system.continuous)
        self.context = Context(system, options.context is not None)
        self._locked = LockedJoints(system)
        self._states = graph.inbox(JointState, options.states)
        self._context = graph.inbox(Float64MultiArray, options.context) if options.context else None
        self._commands = graph.publisher(Float64MultiArray, commands)
        namespace, _, controller = self.topic.rpartition("/")[0].rpartition("/")
        service, client = f"{namespace}/controller_manager/list_controllers", None
        if kind := list_controllers_type():
            client = graph.node.create_client(kind, service)
        self.manager = Manager(client, controller)

    def _checked(self, joints: Sequence[str], source: str) -> list[str]:
        if sorted(joints) != sorted(motors := self.system.model.actuated):
            raise InputError(
                f"{source}: has {list(joints)}. The forward controller must drive exactly "
                f"{motors}, in any order. Give other joints a controller of their own."
            )
        return list(joints)

    def connect(self) -> None:
        """Wait for the robot's states, its forward controller and any context."""
        deadline = time.monotonic() + self.options.timeout
        while absent := self._absent():
            if time.monotonic() > deadline:
                raise PdlError(absent)
            time.sleep(_LOOK_SECONDS)
            self.poll()

    def _absent(self) -> str | None:
        options, states, prefix = self.options, self.states, self._prefix
        if states.unheard and (states.others or len(states.unheard) < self.system.model.nq):
            return (
                f"{options.states} has no position for {sorted(states.unheard)}. Its other "
                f"joints are {sorted(states.others)}. Use its names in the URDF."
            )
        if states.unheard:
            return (
                f"no JointState on {options.states} within {options.timeout:g} s. Start the robot, "
                f"and check {prefix}states and ROS_DOMAIN_ID."
            )
        if not self.graph.is_heard(self._commands):
            return (
                f"nothing subscribes to {self.topic}. Start a forward controller that takes "
                f"{self.system.kind.interface}, and check {prefix}commands."
            )
        if self.context.age(time.monotonic()) > CONTEXT_SECONDS:
            return (
                f"no Float64MultiArray on {options.context} with a number for each of "
                f"{list(self.system.context_names)}. Publish it, or check {prefix}context."
            )
        return None

    def check_robot(self, period: float) -> None:
        """Refuse a robot whose topics or locked joints are not as the controller believes."""
        self._check_controller()
        self._check_rate(period)
        if problem := self.misplaced:
            raise InputError(f"{self.options.states}: {problem}.")
        deadline = time.monotonic() + _ASKING_SECONDS
        while (
            self.manager.active is None and self.manager.reachable and time.monotonic() < deadline
        ):
            self.wait(_LOOK_SECONDS)

    def _check_rate(self, period: float) -> None:
        spacings, began = self.states.spacings, time.monotonic()
        spacings.clear()  # some were dropped while nothing took them
        while (waited := time.monotonic() - began) < _TIMING_SECONDS or (
            len(spacings) < _TIMED_SPACINGS and waited < self.options.timeout
        ):
            self.wait(_LOOK_SECONDS)
        spacing = float(np.quantile(spacings, _SPACING_QUANTILE)) if spacings else waited
        if spacing <= period * (_SLOW_SIMULATED_STATES if self._simulated else _SLOW_STATES):
            return
        others = set(self.graph.topics("sensor_msgs/msg/JointState")) - {self.options.states}
        likely = " or ".join(sorted(others)) or "the driver's own (a Franka's: franka/joint_states)"
        raise InputError(
            f"{self._prefix}states: {self.options.states} comes at {1 / spacing:.3g} Hz, and "
            f"filter.rate is {1 / period:g} Hz. It may be a slow copy, whose stamps hide its age. "
            f"Use {likely}, or lower filter.rate."
        )

    def _check_controller(self) -> None:
        """Ask the forward controller what it takes, and in which order, if it will say."""
        node, wanted = self.topic.rpartition("/")[0], self.system.kind.interface
        told = self.graph.parameters(node, ["interface_name", "joints"], _ASKING_SECONDS)
        takes = told["interface_name"].string_value if "interface_name" in told else ""
        if takes and takes != wanted:
            raise InputError(
                f"{node} takes {takes}, and the controller gives {wanted}. "
                f"Correct robot.command or {self._prefix}commands."
            )
        order = list(told["joints"].string_array_value) if "joints" in told else []
        if order and self.joints and order != self.joints:
            raise InputError(f"{self._prefix}joints: {node} has {order}. Use that order.")
        if not (order or self.joints):
            raise InputError(
                f"{self._prefix}joints: the controller behind {self.topic} does not tell its "
                "joints. List them in its order."
            )
        self.joints = self.joints or self._checked(order, f"{node}: joints")

    @property
    def notices(self) -> list[str]:
        """What a user should know about this robot's topics."""
        said = []
        if derived := sorted(self.states.derived):
            said.append(f"{self.options.states} has no velocity for {derived}; it is derived")
        if self.system.context_names and not self.options.context:
            said.append(f"named obstacles stay where they are listed: no {self._prefix}context")
        return said

    @property
    def misplaced(self) -> str | None:
        """What is wrong, if a locked joint is reported elsewhere than the controller believes."""
        return self._locked.problem(self.states.others)

    def since(self, moment: float) -> float:
        """The robot's seconds since a time on the monotonic clock."""
        return (time.monotonic() - moment) * (self.states.pace if self.sim_time else 1.0)

    def state(self, max_age: float) -> Array | None:
        """The newest state, unless it is older than this or not finite."""
        young = self.since(self.states.sensed) <= max_age
        return self.states.x if young and np.isfinite(self.states.x).all() else None

    def poll(self) -> bool:
        """Take in what has come. Returns whether there is a new state."""
        self.manager.poll(time.monotonic())
        if self.sim_time:
            self.context.pace = self.states.pace
        if self._context:
            for message, arrived in self._context.take():
                self.context.add(message.data, arrived)
        completed = [self.states.add(*taken, time.monotonic()) for taken in self._states.take()]
        return any(completed)

    def wait(self, seconds: float, also: Sequence[Inbox] = ()) -> bool:
        """`poll`, as soon as a message comes or the time is up."""
        self.graph.wait([self._states, *also], seconds)
        return self.poll()

    def in_motor_order(self, values: Sequence[float]) -> Array:
        """A command for the forward controller, in the order of the controller's inputs."""
        return np.array([values[self.joints.index(name)] for name in self.system.model.actuated])

    def publish(self, u: Array, title: str) -> None:
        """Command the robot."""
        motors = self.system.model.actuated
        self._commands.publish(array_message(u[[*map(motors.index, self.joints)]], title))
