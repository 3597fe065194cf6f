"""The node and the plant against a stand-in with ros2_control's life cycle."""

import numpy as np
import pytest
from faulty_experiment import run
from ros2_control import StandIn, pdl_command
from ros_faults import PATIENT
from ros_lab import read_until
from switched_robot import HOME, turret, turret_settings

from flows.stages.experiment import request_for
from pdl import Controller, Flag, InputError
from rt_runner.service.client import connect

pytestmark = pytest.mark.slow
GOAL = [3.6, 0.4]
LENIENT = ["--timeout=60", "--state-timeout=0.3", "--watchdog=1"]


def start(lab, controller, *arguments, **robot):
    controller.save("controller")
    stand_in = StandIn(lab, "controller", **robot)
    pdl = pdl_command(robot.get("managed", False))
    return stand_in, lab.start(*pdl, "ros", "filter", "controller", *LENIENT, *arguments)


def serving(lab, controller, *arguments, **robot):
    stand_in, node = start(lab, controller, *arguments, **robot)
    read_until(node, "at rest")
    return stand_in, node


def reaches(robot, goal, seconds=20):
    """All that was seen on the way."""
    robot.ask(goal)
    seen = [robot.look()]
    while np.abs(np.subtract(seen[-1]["q"], goal)).max() > 0.005:
        assert len(seen) < 10 * seconds, seen[-1]
        robot.run(0.1)
        seen.append(robot.look())
    return {key: [value for each in seen for value in each[key]] for key in ("steps", "flags")}


def refusal(node):
    """It must end by itself, and not begin to serve."""
    said = ""
    for line in node.stdout:
        said += line
        assert "at rest" not in line, said
    assert node.wait() == 2, said
    return said


@pytest.mark.parametrize("managed", [True, False])
def test_a_robot_that_another_controller_has_moved_stays_there(managed, lab):
    robot, _ = serving(lab, turret("position"), managed=managed, active=False, wraps=True)
    robot.ask(GOAL)
    robot.run(1.0)
    assert not (managed and robot.look()["ignored"])
    robot.switch(True)
    assert max(reaches(robot, GOAL)["steps"]) <= 1

    robot.ask(None)
    robot.run(0.6)
    robot.switch(False)
    robot.move([0.0, -1.5], 1.0)
    robot.run(1.0)
    robot.look()
    robot.switch(True)
    robot.run(1.0)
    seen = robot.look()
    assert seen["travel"] < 0.005 and Flag.STOP in Flag(seen["flags"][-1])


def test_the_hold_process_keeps_a_wrapped_joint_where_it_is(lab):
    """A torque hold that took the wrap for an error would turn it all the way round."""
    robot, node = serving(lab, turret("torque"), "--simulated", q=[3.13, 0.0], wraps=True)
    robot.ask([0.5, -6.0])
    while robot.look()["q"][0] < 3.135:
        robot.run(0.01)
    robot.ask(None)
    robot.run(0.5)
    node.kill()
    robot.run(1.5)
    seen = robot.look()
    assert seen["speed"] < 0.05 and 3.14 < seen["q"][0] < 4.0


def test_ros_arguments_remap_its_topics_and_slow_its_clock(lab):
    arguments = ["--ros-args", "-r", "__ns:=/left", "-r", "__node:=guard"]
    arguments += ["-r", "joint_states:=arm/states", "-p", "use_sim_time:=true"]
    arguments += ["--", "--state-timeout=0.08", "--input-timeout=0.08", "--ros-args"]
    robot, _ = serving(
        lab, turret("position"), *arguments, namespace="left", states="arm/states", slowness=5
    )
    flags = reaches(robot, [3.1, 0.1])["flags"]
    assert sum(Flag.STOP in Flag(each) for each in flags[-6:]) <= 1  # each period is 0.1 s


def test_a_wrong_ros_argument_is_named(lab):
    turret("position").save("controller")
    node = lab.start(*pdl_command(False), "ros", "filter", "controller", "--ros-args", "--nonsense")
    assert "error: --ros-args" in (said := refusal(node)) and "--nonsense" in said


def test_slow_states_are_refused_and_the_likely_topic_is_named(lab):
    _, node = start(lab, turret("position"), every=3)
    said = refusal(node)
    assert "filter.rate is 50 Hz" in said and "Use /driver/joint_states" in said


def test_a_locked_joint_must_stand_where_the_controller_believes(lab):
    controller = turret("position")
    robot, node = start(lab, controller, others={"tilt": 0.6, "cooling": 2.0})
    assert "`tilt` is at 0.6" in refusal(node)
    robot.place("tilt", 0.0)
    node = lab.start(*pdl_command(False), "ros", "filter", "controller", *LENIENT)
    robot.ask(HOME)
    read_until(node, "filtering")
    robot.place("tilt", 0.3)
    read_until(node, "at rest: joint `tilt` is at 0.3")


def changed(controller, part, **entries):
    document = dict(controller.document)
    return Controller(document | {part: {**document[part], **entries}}, {})


def test_a_controller_that_failed_screening_moves_no_real_robot(lab):
    failed = changed(turret("position"), "estimator", screening=["it is no better"])
    _, node = start(lab, failed)
    assert "failed screening, and may not move a robot" in refusal(node)


def test_a_real_robot_that_the_filter_may_fail_to_hold_is_refused(lab):
    shaking = turret("torque", {"filter.alpha": 900.0, "filter.alpha_e": 900.0, "filter.rate": 200})
    shaking.save("controller")
    node = lab.start(*pdl_command(False), "ros", "filter", "controller", "--timeout=1")
    assert "may not move a robot. filter.alpha and filter.alpha_e add up" in refusal(node)


def test_it_says_what_is_not_guarded_and_refuses_a_tick_that_is_too_slow(lab, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("PDL_CACHE_DIR", str(lab.folder / "cache"))
    fast = turret("position", {"filter.rate": 10_000})
    changed(fast, "system", left_out=["The hand has no shape."]).save("controller")
    node = lab.start(*pdl_command(False), "ros", "filter", "controller", "--timeout=1")
    said = refusal(node)
    assert "error: the reference tick takes" in said and "C compiler" in said
    assert "The hand has no shape." in said and said.count("reference tick") >= 2


def test_a_real_torque_robot_must_say_whether_it_adds_gravity(lab):
    robot, node = start(lab, controller := turret("torque"), adds_gravity=True)
    assert "say whether this robot adds gravity" in refusal(node)
    arguments = ["ros", "filter", "controller", *LENIENT, "--no-compensates-gravity"]
    node = lab.start(*pdl_command(False), *arguments)
    robot.ask(controller.system.model.gravity(np.array(HOME)).tolist())
    read_until(node, "Set robot.compensates_gravity: true")
    robot.run(1.0)
    seen = robot.look()
    assert node.wait(30) == 2 and seen["travel"] < 0.3 and seen["speed"] < 0.05


def test_an_episode_needs_the_truth_about_gravity_too(lab):
    def attempt(**options):
        options |= {"timeout": 60.0, "watchdog": 1.0}
        changes = {"plant.backend": "ros2", "plant.options": options, "safety": PATIENT}
        params = turret_settings("torque", changes)
        return run(client, request_for(params), Controller.from_params(params))

    turret("torque").save("controller")
    robot = StandIn(lab, "controller", adds_gravity=True, q=[2.8, 0.0])
    lab.start(*pdl_command(False), "runner", "--bind", address := f"ipc://{lab.folder}/r")
    with connect(address, timeout=60) as client:
        with pytest.raises(InputError, match=r"plant\.options\.compensates_gravity: say whether"):
            attempt()
        with pytest.raises(InputError, match="says true, and the controller was made with"):
            attempt(compensates_gravity=True)
        stopped = attempt(compensates_gravity=False)
    assert "Set robot.compensates_gravity: true" in stopped.record["error"] and not stopped.rows
    assert robot.look()["travel"] < 0.1
