"""`plant.backend: ros2`, against a MuJoCo robot in another process."""

import numpy as np
import pytest
from faulty_experiment import arming, run
from helpers import make_workspace, pdl_json, wait_for
from ros_arm import NAMED_WALL, Arm, arm_settings
from ros_lab import frozen, read_until

from flows.stages.experiment import request_for
from pdl import Controller, Flag, InputError, load_controller
from pdl.data.tables import read_table
from rt_runner.service.client import connect

pytestmark = pytest.mark.slow
LEFT, RIGHT = [0.5, -1.1, 1.9, 0.4], [-0.5, -1.1, 1.9, 0.4]
SWINGING = {"motion": {"waypoints": [LEFT, RIGHT] * 100, "seconds": 1.2}}


@pytest.fixture
def ros_runner(lab):
    """The process, and an address that reaches into the namespace."""
    process = lab.start("pdl", "runner", "--bind", address := f"ipc://{lab.folder}/r")
    return process, address


def begin(client, name, params, progress=lambda _: None):
    request, controller = request_for(params), Controller.from_params(params)
    telemetry = client.begin(name, request, controller, progress=progress)
    wait_for(lambda: client.request("fetch", id=name, offset=1)[1][0])
    return telemetry


@pytest.mark.wall_clock
def test_the_whole_loop_runs_over_ros_and_leaves_the_arm_held(lab, ros_runner):
    """Its states have the joints in another order, with a gripper, and its commands in a third."""
    runner, address = ros_runner
    changes = {"episodes": 1, "runner.address": address, "plant.payload": {"tool": 1.0}}
    changes |= {"motion.waypoints": [LEFT, [0.1, -0.1, 0.5, 0.4], [0.1, -0.1, 0.7, 0.5], LEFT]}
    changes |= {"motion.seconds": 0.9}
    arm = Arm(lab, params := arm_settings("torque", changes | {"learner.network": "never"}))
    before, after = pdl_json(make_workspace(lab.folder / "lab", params), "run")["episodes"]
    assert before["outcome"] == after["outcome"] == "completed"
    assert abs(after["min_barrier"]) < 0.01
    hand = load_controller(lab.folder / "lab" / after["controller"]).arrays["parameters"][30]
    assert hand == pytest.approx(0.8 + 1.0, abs=0.3)
    runner.terminate()
    read_until(runner, "completed")
    log = read_table(lab.folder / "lab" / after["log"])
    ended = log.filter(regex="^q_").to_numpy()[-1]  # short of LEFT, as the payload sags
    assert np.abs(arm.until_at_rest().q[-1] - ended).max() < 0.05
    assert len(lab.processes("ros.hold_process")) == 1  # the first episode's has made way


@pytest.mark.parametrize("kind", ["torque", "position"])
def test_a_killed_runner_leaves_the_robot_at_rest(kind, lab, ros_runner):
    runner, address = ros_runner
    arm = Arm(lab, arm_settings(kind))  # half a radian from the start
    with connect(address, timeout=60) as client:
        begin(client, "killed", arm_settings(kind, SWINGING))
        arm.until_swinging()
        runner.kill()
    held = arm.until_at_rest()
    assert np.abs(held.q[-1, 1:] - LEFT[1:]).max() < 0.1
    if kind == "position":
        np.testing.assert_allclose(arm.last_command, held.q[-1], atol=0.02)


def test_arming_a_frozen_runner_and_a_dead_robot(lab, ros_runner):
    runner, address = ros_runner
    wary = {"plant.options.simulated": False, "plant.options.watchdog": 0.5}
    arm = Arm(lab, real := arm_settings("velocity", SWINGING | wary))
    with connect(address, timeout=60) as client:
        arm_it = arming(client)

        def operator(record):
            if record["phase"] == "waiting":
                assert not len(arm.until(lambda seen: len(seen.q) > 20).commands)
                arm_it(record)

        telemetry = begin(client, "frozen", real, operator)
        arm.until_swinging()
        with frozen(runner):
            arm.until(lambda seen: len(seen.commands) and not seen.commands[-1].any())
        client.follow(telemetry)
        assert "hold process stopped the robot" in telemetry.record["error"]
        arm.until_at_rest()

        lab.peer("repeat", "/wall", [0.65, 0.0, 0.0, 0.0, 0.0, 0.0])
        changes = {"barriers": [NAMED_WALL], "plant.options.context": "/wall"}
        changes |= SWINGING | {"safety.max_stale_ticks": 100}
        telemetry = begin(client, "robot-dies", arm_settings("velocity", changes))
        arm.until_swinging()
        arm.process.kill()
        arm.until(lambda seen: len(seen.commands) and not seen.commands[-1].any())
        client.follow(telemetry)
    assert telemetry.record["stop_reason"] == "stale_sensor"
    assert set(telemetry.columns()["wall_x"]) == {0.65}
    assert Flag.STOP in Flag(int(telemetry.columns()["flags"][-1]))


def test_a_forward_controller_that_would_misread_or_ignore_commands_gets_no_episode(
    lab, ros_runner
):
    def attempt(kind, **options):
        changes = {f"plant.options.{name}": value for name, value in options.items()}
        params = arm_settings(kind, changes | {"motion.waypoints": [[0.7, *LEFT[1:]], LEFT]})
        return run(client, request_for(params), Controller.from_params(params))

    arm, order = Arm(lab, arm_settings("torque")), ["waist", "shoulder", "elbow", "wrist"]
    lab.peer("ignore", inactive := "/inactive/commands")
    with connect(ros_runner[1], timeout=60) as client:
        with pytest.raises(InputError, match="takes effort, and the controller gives position"):
            attempt("position", commands="/forward_effort_controller/commands")
        with pytest.raises(InputError, match=r"has \['wrist', .*\]\. Use that order"):
            attempt("torque", joints=order)
        with pytest.raises(InputError, match="does not tell its joints"):
            attempt("position", commands=inactive)
        ignored = attempt("position", commands=inactive, joints=order)
    assert "`waist` does not follow the move to the start" in ignored.record["error"]
    assert not ignored.rows and not arm.until(lambda seen: len(seen.q)).dq.any()
