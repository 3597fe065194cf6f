"""A robot's topics: its states in, and a forward command controller's commands out."""

import time
from collections.abc import Sequence

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError, PdlError
from pdl.systems.base import System
from rt_runner.ros.graph import Float64MultiArray, Graph, Inbox, JointState, array_message
from rt_runner.ros.options import RosOptions, interface
from rt_runner.ros.sensing import CONTEXT_SECONDS, Context, States

_LOOK_SECONDS = 0.02
_ASKING_SECONDS = 1.0
"""A controller whose topic has been found has its services found by then, if it has any."""


class Link:
    """Nothing is published until `publish` is called."""

    def __init__(self, role: str, system: System, options: RosOptions, prefix: str = "") -> None:
        """`prefix` leads an option's name in errors."""
        if system.model.nu != system.model.nq:
            raise InputError(
                "over ROS, the stop needs a motor at every moving joint. Use the bridge for "
                "this robot."
            )
        self.system, self.options, self._prefix = system, options, prefix
        if options.context and not system.context_names:
            raise InputError(f"{prefix}context: no barrier has a `name`. Name one, or remove it.")
        self.joints = self._checked(options.joints, f"{prefix}joints") if options.joints else []
        """In the forward controller's order."""
        self.topic = options.commands_topic(system.command)
        self.states = States(system.model.joints, options.simulated)
        self.context = Context(system, options.context is not None)
        self.graph = graph = Graph(role)
        self._states = graph.inbox(JointState, options.states)
        self._context = graph.inbox(Float64MultiArray, options.context) if options.context else None
        self._commands = graph.publisher(Float64MultiArray, self.topic)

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
                f"{interface(self.system.command)}, and check {prefix}commands."
            )
        if self.context.age(time.monotonic()) > CONTEXT_SECONDS:
            return (
                f"no Float64MultiArray on {options.context} with a number for each of "
                f"{list(self.system.context_names)}. Publish it, or check {prefix}context."
            )
        return None

    def check_controller(self) -> None:
        """Ask the forward controller what it takes, and in which order, if it will say."""
        node, wanted = self.topic.rpartition("/")[0], interface(self.system.command)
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

    def poll(self) -> bool:
        """Take in what has come. Returns whether there is a new state."""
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
