import xml.etree.ElementTree as ET
from itertools import permutations
from pathlib import Path

import pytest
from helpers import ROOT, settings

from pdl import Controller, InputError
from pdl.systems.base import system_for
from rt_runner import Plant, PlantSetup
from rt_runner.safety.admission import check_fit, check_robot
from rt_runner.safety.model_check import changed_settings

URDF = (ROOT / "pdl" / "arm" / "arm.urdf").read_text()
CUSTOM = """
import numpy as np
from pdl import PositionBarrier

class Wall(PositionBarrier):
    def evaluate(self, q, dq, context):
        point, jacobian, curvature = self.model.point(self.model.frame_id("tool"), q, dq)
        return 0.7 - point[:1], -jacobian[:1], -curvature[:1]
"""
BARRIERS = {
    "built in": {},
    "custom": {"barriers": [{"kind": "custom", "name": "wall.py:Wall"}]},
    "limits": {"barriers": [{"kind": "joint_limits"}]},
}


def edited(joint, tag, attribute, value):
    """The workspace's robot, with one attribute of one joint changed."""
    robot = ET.fromstring(URDF)
    element = robot.find(f"joint[@name='{joint}']")
    target = element.find(tag) if tag else element
    target.set(attribute, value(target.get(attribute)))
    Path("robot.urdf").write_bytes(ET.tostring(robot))
    return system_for(settings("arm", {"robot.urdf": "robot.urdf"}))


def longer(xyz):
    x, rest = xyz.split(" ", 1)
    return f"{float(x) + 0.2} {rest}"


@pytest.mark.parametrize("barriers", ["built in", "custom"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("flange", "origin", "xyz", longer), "20.0 cm from the plant's"),
        (("wrist", "axis", "xyz", lambda _: "0 -1 0"), "`wrist` has another axis"),
        (("flange", "origin", "rpy", lambda _: "0.1 0 0"), "another axis or orientation"),
        (("wrist", None, "type", lambda _: "prismatic"), "`wrist`"),
    ],
)
def test_other_kinematics_are_refused(barriers, change, message):
    Path("wall.py").write_text(CUSTOM)
    controller = Controller.from_params(settings("arm", BARRIERS[barriers]))
    with pytest.raises(InputError, match=message):
        check_robot(controller, edited(*change))


def test_limits_matter_when_a_barrier_takes_them_from_the_urdf():
    robot = edited("waist", "limit", "upper", lambda _: "1.5")
    check_robot(Controller.from_params(settings("arm")), robot)
    with pytest.raises(InputError, match=r"barriers\[0\] lies elsewhere"):
        check_robot(Controller.from_params(settings("arm", BARRIERS["limits"])), robot)


def test_a_robot_without_the_barriers_frame_is_refused():
    Path("robot.urdf").write_text(URDF.replace('"tool"', '"gripper"'))
    robot = system_for(settings("arm", {"robot.urdf": "robot.urdf"} | BARRIERS["limits"]))
    with pytest.raises(InputError, match="no link `tool`"):
        check_robot(Controller.from_params(settings("arm")), robot)


def test_other_masses_are_what_learning_is_for():
    heavier = URDF.replace('<mass value="', '<mass value="1')
    assert heavier != URDF
    Path("robot.urdf").write_text(heavier)
    robot = system_for(settings("arm", {"robot.urdf": "robot.urdf"}))
    check_robot(Controller.from_params(settings("arm")), robot)


KINDS = {
    "torques": {},
    "torques without gravity's share": {"robot.compensates_gravity": True},
    "positions": {"robot.command": "position", "filter": {}},
    "velocities": {"robot.command": "velocity", "filter": {}},
}


@pytest.mark.parametrize(("gives", "takes"), list(permutations(KINDS, 2)))
def test_one_kind_of_command_is_never_taken_for_another(gives, takes):
    controller = Controller.from_params(settings("arm", KINDS[gives]))
    with pytest.raises(InputError, match=f"it gives {gives}, and the plant takes {takes}\\."):
        check_robot(controller, system_for(settings("arm", KINDS[takes])))


def fitted(params, **plant_attributes):
    """`check_fit` with a plug-in that says nothing of itself but these."""
    methods = dict.fromkeys(["reset", "read", "apply", "stop"])
    system = system_for(params)
    task = {"start": [0, -0.4, 0.8, 0.1, 0, 0, 0, 0]}
    plant = type("Mine", (Plant,), methods | plant_attributes)
    setup = PlantSetup(system, task, params.plant, 0, 0.001)
    return check_fit(Controller.from_params(params), system, plant(setup))


def test_a_robot_that_the_filter_may_fail_to_hold_is_refused_unless_simulated():
    slow = settings("arm", {"filter.rate": 8.0, "filter.alpha": None, "filter.alpha_e": None})
    with pytest.raises(InputError, match=r"may not move a robot.*Run the loop at 12 Hz"):
        fitted(slow, simulated=False)
    notice = fitted(slow, simulated=True)[0]
    assert "can topple" in notice


def test_a_plug_in_takes_torques_unless_it_says_otherwise():
    params = settings("arm", KINDS["positions"])
    with pytest.raises(InputError, match="the plant takes torques"):
        fitted(params, simulated=True)
    assert fitted(params, simulated=True, command="position") == []


def test_a_start_beyond_a_named_obstacle_is_refused():
    wall = {"kind": "half_space", "frame": "tool", "normal": [-1, 0, 0], "name": "wall"}
    assert fitted(settings("arm", {"barriers": [wall | {"point": [0.9, 0, 0]}]})) == []
    with pytest.raises(InputError, match=r"starts beyond the controller's barriers\[0\]"):
        fitted(settings("arm", {"barriers": [wall | {"point": [0.7, 0, 0]}]}))


def test_a_start_at_an_end_stop_is_admitted():
    stop = float(system_for(settings("arm")).upper[2])
    changes = {"barriers": [{"kind": "joint_limits"}], "motion.waypoints.0": [0, -1, stop, 0]}
    assert fitted(settings("arm", changes)) == []


def test_a_changed_shape_is_refused_and_a_new_one_is_a_changed_setting():
    def guarding(barrier, **radii):
        shapes = {k: {"spheres": [{"center": [0, 0, 0], "radius": r}]} for k, r in radii.items()}
        wall = {"kind": "half_space", "point": [0.9, 0, 0], "normal": [-1, 0, 0]} | barrier
        return settings("arm", {"robot.shapes": shapes, "barriers": [wall]})

    controller = Controller.from_params(guarding(links := {"links": ["tool"]}, tool=0.05))
    with pytest.raises(InputError, match="link `tool` has another shape"):
        check_robot(controller, system_for(guarding(links, tool=0.08)))
    for other in ({"frame": "tool"}, {"links": ["tool", "hand"]}):
        robot = system_for(guarding(other, tool=0.05, hand=0.05))
        assert changed_settings(controller.system, robot) == ["barriers"]
