"""A `SwitchedRobot` behind ros2_control's topics and services, in plain rclpy, with a publisher.

As a program it takes a controller's folder and JSON options. `StandIn` starts and directs it.
"""

import json
import math
import select
import sys
import threading
import time
from collections import deque

import numpy as np
from ros_lab import read_until
from switched_robot import FOLDER, SwitchedRobot, wrapped

from pdl import load_controller

WITH_MANAGER = f"import sys; sys.path.append({str(FOLDER)!r})"
INTERFACES = {"torque": "effort", "position": "position", "velocity": "velocity"}
ROUNDING = 1e-6
ANSWER = "answer: "
_SILENCE, _JITTER = 0.25, 0.25
"""s between two commands that are no longer one stream, and the periods that one may be late."""
_SWAY = 3.0
"""1/s: the gain with which the publisher's velocities go for its goal."""


def pdl_command(managed):
    """`pdl`, in a ROS that has controller_manager_msgs or lacks it."""
    prelude = WITH_MANAGER if managed else "pass"
    return sys.executable, "-c", f"{prelude}; import flows.cli; flows.cli.main()"


class StandIn:
    """Each public method of `Server` and of its robot is a method of this."""

    def __init__(self, lab, folder, **options):
        udp = ["env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
        self.process = lab.start(*udp, sys.executable, __file__, folder, json.dumps(options))

    def __getattr__(self, name):
        def call(*arguments):
            print(json.dumps([name, *arguments]), file=self.process.stdin, flush=True)
            return json.loads(read_until(self.process, ANSWER).rpartition(ANSWER)[2])

        return call


class Server:
    def __init__(self, folder, managed=False, namespace="", every=1, slowness=1, **options):
        """States go out `every` so many cycles, each of which takes `slowness` periods."""
        import rclpy
        from sensor_msgs.msg import JointState
        from std_msgs.msg import Float64MultiArray, UInt32

        self._others, states = options.pop("others", {}), options.pop("states", "joint_states")
        self.robot = robot = SwitchedRobot(load_controller(folder), **options)
        self._every, self._slowness, self._array = every, slowness, Float64MultiArray
        self._name, joints = (
            f"forward_{INTERFACES[robot.kind]}_controller",
            robot.system.model.joints,
        )
        rclpy.init()
        node = rclpy.create_node(self._name, namespace=namespace, enable_rosout=False)
        node.declare_parameters(
            "", [("joints", joints), ("interface_name", INTERFACES[robot.kind])]
        )
        if managed:
            exec(WITH_MANAGER)
            from controller_manager_msgs.srv import ListControllers

            node.create_service(ListControllers, "controller_manager/list_controllers", self._list)
        threading.Thread(target=rclpy.spin, args=(node,), daemon=True).start()
        polled = rclpy.create_node("hardware", namespace=namespace, enable_rosout=False)
        self._commands = polled.create_subscription(self._array, f"{self._name}/commands", id, 100)
        self._flags = polled.create_subscription(UInt32, "pdl/flags", id, 100)
        self._input = polled.create_publisher(self._array, "pdl/commands", 1)
        self._states = polled.create_publisher(JointState, states, 1)
        if every > 1:
            self._true_states = polled.create_publisher(JointState, "driver/joint_states", 1)
        self._state = JointState(name=[*joints, *self._others])
        self._goal, self._cycles, self._due = None, 0, time.monotonic()
        self._poses, self._seen_flags = [], []
        self._recent, self._account = deque(maxlen=12), ""
        self._arrivals, self._late_steps = deque(maxlen=4), 0
        self._cycled, self._numbers = deque(maxlen=5), {}

    def _list(self, _, answer):
        answer.result.names = ["joint_trajectory_controller", self._name]
        answer.result.prefixes = ["inactive", "active"][:: 1 if self.robot.active else -1]
        return answer

    def _cycle(self):
        robot = self.robot
        self._due += self._slowness * robot.period
        time.sleep(max(self._due - time.monotonic(), 0))
        for message, info in _waiting(self._commands):
            self._catch_up(time.monotonic() - time.time() + 1e-9 * info["received_timestamp"])
            self._receive(message, info["publication_sequence_number"])
        self._catch_up(time.monotonic() - robot.period)
        self._due = max(self._due, time.monotonic() - robot.period)
        self._seen_flags += [message.data for message, _ in _waiting(self._flags)]
        robot.cycle()
        self._cycled.append(time.monotonic())
        self._cycles += 1
        self._poses.append(robot.q)
        if self._cycles % self._every == 0:
            stamp = time.time_ns() if self._slowness == 1 else round(1e9 * robot.t)
            self._state.header.stamp.sec, self._state.header.stamp.nanosec = divmod(stamp, 10**9)
            self._state.position = [*robot.reported.tolist(), *self._others.values()]
            self._state.velocity = [*robot.dq.tolist(), *[0.0] * len(self._others)]
            self._states.publish(self._state)
        if self._goal is not None:
            self._input.publish(self._array(data=self._wanted().tolist()))

    def _catch_up(self, moment):
        """A servo moves on while this process is late. Else its speeds would belie its stamps."""
        while self._due < moment and self._slowness == 1 and self.robot.kind != "torque":
            self.robot.cycle()
            self._due += self.robot.period

    def _receive(self, message, number):
        """A step is shared among the messages that were lost, or a velocity's missed periods."""
        robot, in_force = self.robot, self.robot.command is not None
        sender = "".join(each.label for each in message.layout.dim)
        periods = number - self._numbers.get(sender, number - 1)
        self._numbers[sender] = number
        robot.receive(message.data)
        self._arrivals.append(time.monotonic())
        gaps = [gap for gap in np.diff(self._arrivals) if gap < _SILENCE]
        gaps += np.diff(self._cycled).tolist()
        if in_force and robot.steps and robot.steps[-1] > 1 + ROUNDING:
            if robot.kind == "velocity":
                periods = max(math.ceil(max(gaps, default=0) / robot.period - _JITTER), periods)
            robot.steps[-1] /= periods
            self._late_steps += periods > 1
        self._note(message, sender[:8])

    def _note(self, message, sender):
        """Keep what led up to the first step that is too long."""
        robot = self.robot
        x, u, flags = robot.x.round(3), np.round(message.data, 3), self._seen_flags[-1:]
        self._recent.append(
            f"{robot.t:.2f} {time.time() % 60:.2f} {robot.active} {x} {sender} {u} {flags}"
        )
        if not self._account and robot.steps and robot.steps[-1] > 1 + ROUNDING:
            self._account = "\n".join(self._recent)

    def _wanted(self):
        robot, goal = self.robot, np.array(self._goal, dtype=float)
        if robot.kind == "velocity":
            return _SWAY * (goal - robot.q)
        if robot.kind == "position" and robot.wraps:
            return np.where(robot.system.continuous, wrapped(goal), goal)
        return goal

    def ask(self, goal):
        """Have the publisher go for a pose, or send these torques. None silences it."""
        self._goal = goal

    def switch(self, active):
        """The robot's travel counts from here."""
        self.robot.switch(active)
        self._poses = [self.robot.q]

    def place(self, joint, position):
        """Report another joint there."""
        self._others[joint] = position

    def run(self, seconds):
        for _ in range(round(seconds / self.robot.period)):
            self._cycle()

    def look(self):
        """What has happened since the last look."""
        robot, poses = self.robot, np.array([*self._poses, self.robot.q])
        seen = {
            "q": robot.q.tolist(),
            "speed": float(np.abs(robot.dq).max()),
            "travel": float(np.abs(poses - poses[0]).max()),
            "steps": robot.steps,
            "late_steps": self._late_steps,
            "account": self._account,
            "ignored": robot.ignored,
            "flags": self._seen_flags,
        }
        self._poses, self._seen_flags, robot.steps, robot.ignored = [robot.q], [], [], 0
        self._late_steps = 0
        return seen

    def serve(self):
        while True:
            while select.select([sys.stdin], [], [], 0)[0]:
                name, *arguments = json.loads(sys.stdin.readline())
                answer = getattr(self if hasattr(self, name) else self.robot, name)(*arguments)
                print(f"{ANSWER}{json.dumps(answer)}", flush=True)
            self._cycle()


def _waiting(subscription):
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken


if __name__ == "__main__":
    Server(sys.argv[1], **json.loads(sys.argv[2])).serve()
