"""A MuJoCo robot with the topics of ros2_control, for trying things out with no hardware.

    python -m rt_runner.ros.example_robot [--params params.yaml]

Like a forward command controller, it keeps its last command for ever. Its brakes are on until the
first. As on many robots, its states list the joints alphabetically, with a gripper's among them.
"""

import argparse
import contextlib
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError, PdlError
from pdl.settings.params import Params
from pdl.systems.base import system_for
from pdl.systems.loading import load_params
from rt_runner.plants.base import PlantSetup, Reading
from rt_runner.plants.registry import build_plant
from rt_runner.realtime.clock import Clock
from rt_runner.ros.options import RosOptions

_GRIPPER = "gripper_finger"


class Robot:
    """Its forward controller takes the joints from the last to the first."""

    def __init__(self, params: Params) -> None:
        from rt_runner.ros import graph

        system, self._period = system_for(params), 1 / params.filter.rate
        setup = PlantSetup(system, system.task(params), params.plant, 0, self._period)
        self._plant, self._joints = build_plant(setup), system.model.joints
        self._low, self._high = system.input_range
        self.topic = f"/{RosOptions().commands_topic(system.command)}"
        self._graph = graph.Graph("example_robot", ours=False)
        told = {"joints": system.model.actuated[::-1], "interface_name": system.kind.interface}
        self._graph.declare(self.topic.split("/")[1], told)
        self._commands = self._graph.inbox(graph.Float64MultiArray, self.topic)
        self._states = self._graph.publisher(graph.JointState, RosOptions().states)
        self._message = graph.JointState(name=sorted([*self._joints, _GRIPPER]))

    def serve(self) -> None:
        """Step on the wall clock. The stamps are simulated time, which a busy machine slows."""
        self._plant.reset()
        clock, ticks = Clock(self._period), 0
        command: Array | None = None
        while True:
            clock.wait()
            for message, _ in self._commands.take():
                if len(message.data) == len(self._low):
                    command = np.clip(message.data[::-1], self._low, self._high)
            if command is not None:
                self._plant.apply(command)
            ticks += 1
            self._states.publish(self._state(self._plant.read(), ticks * self._period))
            clock.finish()

    def _state(self, reading: Reading, t: float) -> Any:
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(1e9 * t), 10**9)
        q, dq = (dict(zip(self._joints, v.tolist(), strict=True)) for v in (reading.q, reading.dq))
        message.position = [q.get(name, 0.0) for name in message.name]
        message.velocity = [dq.get(name, 0.0) for name in message.name]
        return message


def main() -> None:
    """Run the robot until it is interrupted."""
    parser = argparse.ArgumentParser(description="MuJoCo behind the topics of ros2_control.")
    parser.add_argument("--params", type=Path, default=Path("params.yaml"))
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            robot = Robot(load_params(options.params, {"plant.backend": "mujoco"}))
            print(robot.topic, flush=True)
            robot.serve()
    except PdlError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
