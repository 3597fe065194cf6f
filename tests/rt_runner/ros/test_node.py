"""`pdl ros filter` between a publisher and a MuJoCo robot, each in a process of its own."""

import re
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import command, wait_for
from ros_arm import NAMED_WALL, Arm, arm_settings
from ros_lab import frozen, read_until

from pdl import Controller, Flag
from pdl.systems.loading import make_params

pytestmark = pytest.mark.slow
PAST_THE_WALL = [0.0, -0.4, 0.8, 0.1]
HEAVY = ["torch", "pandas", "prefect", "mlflow", "dvc"]
PATIENT = ["--simulated", "--timeout=60", "--state-timeout=0.3", "--input-timeout=0.3"]


def without(*modules):
    """The `pdl` command, in an install that lacks these."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({modules}))"
    return sys.executable, "-c", f"{hide}; import flows.cli; flows.cli.main()"


def start_node(lab, params, *options):
    (controller := Controller.from_params(params)).save("controller")
    node = lab.start(*without(*HEAVY), "ros", "filter", "controller", *PATIENT, *options)
    return node, controller


def reach(controller, poses):
    model = controller.system.model
    return max(model.point(model.frame_id("tool"), q, 0 * q)[0][0] for q in poses)


def flagged(flag):
    return lambda seen: seen.flags and flag in Flag(seen.flags[-1])


@pytest.mark.parametrize("kind", ["torque", "position", "velocity"])
def test_it_guards_the_wall_and_rests_whichever_process_is_killed(kind, lab):
    arm = Arm(lab, params := arm_settings(kind))
    node, controller = start_node(lab, params)
    read_until(node, "no command has come")
    assert not len(arm.until(flagged(Flag.STOP)).commands)

    publisher = lab.peer("drive", kind, PAST_THE_WALL)
    pressed = arm.until(lambda seen: len(seen.q) and reach(controller, seen.q[-1:]) > 0.68)
    assert any(Flag(flags) & (Flag.ACTIVE | Flag.STOP) == Flag.ACTIVE for flags in pressed.flags)
    swung = arm.until_swinging()
    publisher.kill()
    arm.until(flagged(Flag.STOP))
    rested = arm.until_at_rest()
    assert reach(controller, np.array([PAST_THE_WALL])) > 0.79
    assert reach(controller, np.vstack([pressed.q, swung.q, rested.q])) < 0.73  # it is unlearned

    lab.peer("drive", kind, PAST_THE_WALL)
    arm.until_swinging()
    node.kill()
    arm.until_at_rest()
    if kind != "torque":  # the last command does the rest
        wait_for(lambda: not lab.processes("ros.hold_process"))
        arm.until_at_rest()


def test_the_hold_process_repeats_its_stop_until_it_has_seen_the_robot_at_rest(lab):
    """A killed process can block the middleware for a second or more, and the stop with it."""
    arm = Arm(lab, params := arm_settings("velocity"))
    node, _ = start_node(lab, params)
    lab.peer("drive", "velocity", PAST_THE_WALL)
    arm.until_swinging()
    assert "/dev/shm/fastdds" not in Path(f"/proc/{node.pid}/maps").read_text()
    with frozen(arm.process):
        node.kill()
        time.sleep(3)  # longer than it holds a robot that it sees at rest
        assert lab.processes("ros.hold_process")
        assert not arm.until(lambda seen: len(seen.commands)).commands[-1].any()
    arm.until_at_rest()
    wait_for(lambda: not lab.processes("ros.hold_process"), 30)


def test_it_rests_while_it_is_frozen_and_while_the_robot_or_an_obstacle_is_quiet(lab):
    arm = Arm(lab, params := arm_settings("velocity", {"barriers": [NAMED_WALL]}))
    node, controller = start_node(lab, params, "--context=/wall", "--watchdog=0.2")
    camera = lab.peer("repeat", "/wall", [0.65, 0.0, 0.0, 0.0, 0.0, 0.0])
    lab.peer("drive", "velocity", PAST_THE_WALL)
    seen = arm.until(lambda seen: len(seen.flags) > 150 and Flag.STOP not in Flag(seen.flags[-100]))
    assert 0.63 < reach(controller, seen.q) < 0.67

    arm.until_swinging()
    with frozen(node):
        arm.until(lambda seen: len(seen.commands) and not seen.commands[-1].any())
    read_until(node, "its hold process held the robot")
    arm.until_swinging()
    with frozen(camera):
        arm.until(flagged(Flag.STOP | Flag.STALE))
        arm.until_at_rest()
    arm.until_swinging()
    arm.process.kill()
    arm.until(lambda seen: len(seen.commands) and not seen.commands[-1].any())
    arm.until(flagged(Flag.STOP | Flag.STALE))
    node.terminate()
    assert node.wait(30) == 0


def test_a_torque_robot_is_held_after_the_node_until_another_commands_it(lab):
    arm = Arm(lab, params := arm_settings("torque"))
    node, _ = start_node(lab, params)
    publisher = lab.peer("drive", "torque", PAST_THE_WALL)
    arm.until_swinging()
    (first,) = lab.processes("ros.hold_process")
    first.kill()
    said = read_until(node, "error: the hold process has died")
    arm.until_at_rest()
    second = psutil.Process(int(re.search(r"process (\d+) holds the robot", said)[1]))
    assert node.wait(30) == 1 and lab.processes("ros.hold_process") == [second]
    publisher.kill()
    lab.peer("repeat", "/forward_effort_controller/commands", [0.0] * 4)
    wait_for(lambda: not lab.processes("ros.hold_process"))


def test_without_ros_the_error_names_the_fix(tmp_path):
    Controller.from_params(arm_settings("torque")).save("controller")
    done = command(tmp_path, *without("rclpy"), "ros", "filter", "controller", status=2)
    assert done.stderr.startswith("error: ROS 2 cannot be imported") and "setup.bash" in done.stderr


def test_it_waits_for_a_cloud_stops_at_it_and_rests_when_the_camera_dies(lab):
    cloud = {"kind": "points", "name": "camera", "links": "all", "radius": 0.02, "timeout": 2.0}
    params = make_params(arm_settings("position").model_dump() | {"barriers": [cloud]})
    arm = Arm(lab, params)
    node, controller = start_node(lab, params)
    lab.peer("drive", "position", PAST_THE_WALL)
    read_until(node, "no cloud has come on /pdl/points/camera")
    askew = lab.peer("camera", "lens", 0.7)
    read_until(node, "its frame is `lens`. Give it in one of ['base']")
    askew.kill()
    assert not len(arm.until(flagged(Flag.STALE)).commands)

    camera = lab.peer("camera", "base", 0.7)
    pressed = arm.until(lambda seen: len(seen.q) and reach(controller, seen.q[-1:]) > 0.64)
    swung = arm.until_swinging()
    camera.kill()
    read_until(node, "/pdl/points/camera has gone quiet")
    rested = arm.until_at_rest()
    assert reach(controller, np.vstack([pressed.q, swung.q, rested.q])) < 0.7
