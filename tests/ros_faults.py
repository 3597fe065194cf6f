"""Random blocks and controller switches against the ROS node and the ROS plant, and the rules.

The robot is the stand-in of ros2_control.py. Its angles wrap, and pdl is not told that it is
simulated. A busy machine may end an experiment early, which breaks no rule.
"""

import contextlib
import itertools
import random
import threading
from collections import Counter
from typing import NamedTuple

import numpy as np
from faulty_experiment import arming
from helpers import wait_for
from node_bench import BenchStandIn
from ros2_control import ROUNDING, StandIn, pdl_command
from ros_lab import Lab, read_until
from switched_robot import HOME, RATES, SPEED, turret_settings

from flows.stages.experiment import request_for
from pdl import Controller
from rt_runner.service.client import connect

FAULTS = ("block_one", "block_all", "switch", "switch_and_move", "switch_back_while_moving")
SHORTEST_SWITCH = {True: 0.2, False: 0.6}
"""s, with a controller_manager to ask and without. docs/guides/ros.md tells of shorter ones."""
AT_REST = {command: SPEED / rate for command, rate in RATES.items()} | {"torque": 0.02}
"""rad. One period's motion. A torque hold pulls a robot that is carried off back by 0.01."""
PATIENT = {"max_stale_ticks": 50, "max_missed_deadlines": 10**6, "heartbeat_timeout": 60.0}


class Setup(NamedTuple):
    way: str
    """`node` or `plant`."""
    command: str
    managed: bool


SETUPS = [
    Setup(*each)
    for each in itertools.product(("node", "plant"), ("position", "velocity"), (True, False))
]


class RosRig(contextlib.AbstractContextManager):
    """A stand-in, and a node or a runner, in a namespace of their own, for many sequences."""

    def __init__(self, folder, setup):
        self.folder, self.setup, self.tally = folder, setup, Counter()
        changes = {"plant.backend": "ros2", "plant.options.approach_speed": 1.2, "safety": PATIENT}
        changes |= {"plant.options.timeout": 30.0, "plant.options.watchdog": 1.0}
        self.params = turret_settings(setup.command, changes)
        self.controller = Controller.from_params(self.params)
        self.controller.save(f"{folder}/controller")

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            lab, pdl = stack.enter_context(Lab(self.folder)), pdl_command(self.setup.managed)
            self.robot = StandIn(lab, "controller", managed=self.setup.managed, wraps=True)
            self.robot.look()
            if self.setup.way == "node":
                process = lab.start(*pdl, "ros", "filter", "controller", "--timeout=60")
                read_until(process, "no command has come")
            else:
                address = f"ipc://{self.folder}/runner"
                lab.start(*pdl, "runner", "--bind", address)
                self.client = stack.enter_context(connect(address, timeout=60))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def run(self, seed):
        """Play one sequence, and assert the rules."""
        self.draw, self.story = random.Random(seed), []
        self.tally["sequences"] += 1
        try:
            self.play_node() if self.setup.way == "node" else self.play_plant(seed)
        except AssertionError as error:
            raise AssertionError(f"{self.setup}, seed {seed}, {self.story}: {error}") from None

    def look(self):
        seen = self.robot.look()
        self.tally["commands"] += len(seen["steps"])
        self.tally["longer steps after missed periods"] += seen["late_steps"]
        worst = max(seen["steps"], default=0.0)
        assert worst <= 1 + ROUNDING, (
            f"a command stepped by {worst:.2f} periods:\n{seen['account']}"
        )
        return seen

    def somewhere(self):
        return [HOME[0] + self.draw.uniform(-0.5, 0.8), self.draw.uniform(-0.6, 0.6)]

    def inject(self, fault):
        robot, draw = self.robot, self.draw
        self.story.append(fault)
        self.tally[f"fault: {fault}"] += 1
        if fault.startswith("block"):
            robot.block([True, True] if fault == "block_all" else draw.sample([True, False], 2))
            robot.run(draw.uniform(0.1, 0.8))
            robot.block([False, False])
            return
        seconds = SHORTEST_SWITCH[self.setup.managed] + draw.uniform(0, 0.3)
        robot.switch(False)
        if fault != "switch":
            robot.run(draw.uniform(0, 0.2))
            change = np.subtract(self.somewhere(), self.look()["q"]).tolist()
            robot.move(change, seconds * (1.5 if fault == "switch_back_while_moving" else 1))
        robot.run(seconds + draw.choice([0, 0.2]) * (fault == "switch_and_move"))
        self.look()
        robot.switch(True)

    def assert_it_stays(self):
        self.robot.run(0.5)
        travel = self.look()["travel"]
        assert travel <= AT_REST[self.setup.command], f"at rest, it moved {travel:.3f} rad"

    def play_node(self):
        robot, draw = self.robot, self.draw
        for fault in draw.choices(FAULTS, k=draw.randint(1, 2)):
            robot.ask(self.somewhere())
            robot.run(draw.uniform(0, 0.4))
            if resting := fault.startswith("switch") and draw.random() < 0.3:
                self.story.append("rest")
                robot.ask(None)
                robot.run(0.8)
            self.inject(fault)
            if resting:
                self.assert_it_stays()
        robot.ask(goal := self.somewhere())
        for _ in range(100):
            robot.run(0.1)
            if np.abs(np.subtract(self.look()["q"], goal)).max() < 0.05:
                return
        raise AssertionError("the robot did not take up its motion again")

    def play_plant(self, seed):
        robot, draw, client = self.robot, self.draw, self.client
        request, name = request_for(self.params), f"s{self.tally['sequences']}-{seed}"
        telemetry = client.begin(name, request, self.controller, progress=arming(client))
        follower = threading.Thread(target=client.follow, args=[telemetry])
        follower.start()
        robot.run(draw.uniform(0, 2))
        self.inject(fault := draw.choice(FAULTS))
        robot.run(0.1)
        follower.join()
        record = telemetry.record
        self.story.append(ending := record.get("error") or record["stop_reason"] or "completed")
        # A joint that springs out of a block, or another controller, may pass a speed limit.
        self.tally[f"ended: {ending[:45]}" + f" after {fault}" * (ending == "joint_limit")] += 1
        if telemetry.rows:
            spin = telemetry.columns()["q_spin"]
            assert np.abs(spin - HOME[0]).max() < 2, "the log has a wrapped angle"
        wait_for(lambda: self.look()["speed"] < 0.01, 30)
        if fault.startswith("block"):  # so that the hold process meets a switch too
            self.inject("switch_and_move")
        self.assert_it_stays()
        assert abs(self.look()["q"][0] - HOME[0]) < 2, "the robot went the long way round"


class VirtualRig(RosRig):
    """The node's sequences on its decisions alone, in simulated time. This needs no ROS."""

    def __init__(self, folder, setup):
        super().__init__(folder, setup)
        self.robot = BenchStandIn(self.controller, setup.managed)

    def look(self):
        """A torque has no step. But one that has wound up makes the robot lunge."""
        if self.setup.command == "torque":
            assert self.robot.top_speed <= SPEED, f"it lunged at {self.robot.top_speed:.2f} rad/s"
        return super().look()
