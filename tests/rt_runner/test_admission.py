import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from helpers import ROOT, settings

from pdl import Controller, InputError
from pdl.systems.base import system_for
from rt_runner.admission import check_robot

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
