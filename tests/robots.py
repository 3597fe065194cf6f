"""Robots with collision geometry: the published ones, and small ones that tests write."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pinocchio as pin
from helpers import ROOT, published

from pdl.systems.loading import make_params

ARM = (ROOT / "pdl" / "arm" / "arm.urdf").read_text()
HAND = '<box size="0.15 0.05 0.03"/>'
PUBLISHED = ("panda", "ur5_robot", "ur10_robot", "xarm7", "z1", "kinova")
TABLE = {"kind": "half_space", "links": "all", "point": [0, 0, 0], "normal": [0, 0, 1]}
SELF = {"kind": "self_collision"}


def guarded(barriers, **robot):
    return make_params({"system": "arm", "robot": robot, "barriers": barriers})


def arm_with_hand(geometry, file="robot.urdf"):
    """The shipped arm's file, with other geometry on its hand."""
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(ARM.replace(HAND, geometry))
    return file


def written(links, joints, file="robot.urdf"):
    """A URDF from {link: its elements} and {joint: (type, parent, child, its other elements)}."""
    text = "".join(f'<link name="{name}">{inner}</link>' for name, inner in links.items())
    for name, (kind, parent, child, inner) in joints.items():
        ends = f'<parent link="{parent}"/><child link="{child}"/>'
        text += f'<joint name="{name}" type="{kind}">{ends}{inner}</joint>'
    Path(file).write_text(f'<robot name="made">{text}</robot>')
    return file


def solid(shape, xyz="0 0 0"):
    return f'<collision><origin xyz="{xyz}"/><geometry>{shape}</geometry></collision>'


def axis(direction, lower, upper, xyz="0 0 0"):
    limit = f'<limit lower="{lower}" upper="{upper}" effort="50" velocity="2"/>'
    return f'<origin xyz="{xyz}"/><axis xyz="{direction}"/>{limit}'


def arm_with_mimic(mimic='joint="shoulder" multiplier="-0.5" offset="0.9"', joint="elbow"):
    """The shipped arm's file, with one joint following another."""
    start = f'<joint name="{joint}" type="revolute">'
    Path("mimic.urdf").write_text(ARM.replace(start, f"{start}<mimic {mimic}/>"))
    return "mimic.urdf"


def two_arms(apart=0.9):
    """Two shipped arms that face each other, in one file."""
    robot = ET.fromstring('<robot name="two"><link name="world"/></robot>')
    for side, x, yaw in (("left", 0, 0), ("right", apart, np.pi)):
        for element in ET.fromstring(ARM):
            for named in element.iter():
                for key in {"name", "link"} & named.attrib.keys():
                    named.set(key, f"{side}_{named.get(key)}")
            robot.append(element)
        mount = f"""<joint name="{side}_mount" type="fixed"><origin xyz="{x} 0 0" rpy="0 0 {yaw}"/>
            <parent link="world"/><child link="{side}_base"/></joint>"""
        robot.append(ET.fromstring(mount))
    Path("two.urdf").write_bytes(ET.tostring(robot))
    return "two.urdf"


def their_geometry(model, urdf):
    """Pinocchio's own reading of a URDF's collision geometry, and each object's link."""
    share = Path(published("panda.urdf")).parents[4]
    kind = pin.GeometryType.COLLISION
    geometry = pin.buildGeomFromUrdf(model.pinocchio, str(urdf), kind, package_dirs=[str(share)])
    frames = model.pinocchio.frames
    return geometry, [frames[one.parentFrame].name for one in geometry.geometryObjects]
