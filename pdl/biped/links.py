"""Reduce a biped's URDF to five planar links, and pin them at the stance foot.

The URDF is rooted at the torso, with x forward and z up. Each leg is a hip and a knee that
turn about y, and ends in a link whose origin is the point foot. Whatever the URDF's signs and
zero pose, the coordinates are those of docs/guides/biped.md, in which q = 0 has straight legs.
"""

import xml.etree.ElementTree as ET
from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.urdf.editing import add_joint, add_link

JOINTS = ("sf", "sk", "sh", "nsh", "nsk")


@dataclass(frozen=True)
class Link:
    """A link hanging straight down from its joint; the torso's origin is the hip."""

    length: float
    mass: float
    center: tuple[float, float, float]
    inertia: float
    """About the centre of mass and the y axis."""
    limits: tuple[float, float] = (0.0, 0.0)
    """Of the joint above it, positive when the link swings backwards."""


@dataclass(frozen=True)
class Links:
    """The torso and two legs, each a (thigh, shank) pair."""

    torso: Link
    legs: tuple[tuple[Link, Link], ...]


def read_links(urdf: str, source: object = "robot.urdf") -> Links:
    """The planar links of a cleaned URDF."""
    tree = pin.buildModelFromXML(urdf)
    data, parents, names = tree.createData(), list(tree.parents), list(tree.names)
    if parents[1:] != [0, 1, 0, 3]:
        raise InputError(
            f"{source}: has the moving joints {names[1:]}. A biped needs the torso as its root "
            "link and two legs of a hip and a knee each. Make any other joint fixed."
        )
    pin.computeJointJacobians(tree, data, np.zeros(4))
    pin.updateFramePlacements(tree, data)
    ends = [
        [data.oMf[i].translation for i, frame in enumerate(tree.frames) if frame.parentJoint == j]
        for j in range(5)
    ]
    origins = [data.oMi[j].translation.copy() for j in (1, 1, 2, 3, 4)]
    if np.abs(origins[3] - origins[1])[::2].max() > 1e-6:
        raise InputError(f"{source}: joints `{names[1]}` and `{names[3]}` must share one axis.")

    def link(index: int, tip: np.ndarray, above: float) -> tuple[Link, float]:
        body, offset = data.oMi[index].act(tree.inertias[index]), tip - origins[index]
        name = f"the link below joint `{names[index]}`" if index else "the root link"
        if body.mass <= 0 or body.inertia[1, 1] <= 0:
            raise InputError(f"{source}: {name} has no mass or no iyy. Give it an <inertial>.")
        length, pitch, limits = float(np.hypot(*offset[::2])), 0.0, [0.0, 0.0]
        if index:
            sign = data.J[4, index - 1]
            if abs(sign) < 1 - 1e-6:
                raise InputError(f"{source}: joint `{names[index]}` must turn about the y axis.")
            if length < 1e-3:
                raise InputError(f"{source}: {name} has no length. Fix a foot link at its end.")
            pitch = float(np.arctan2(-offset[0], -offset[2]))
            bounds = tree.lowerPositionLimit[index - 1], tree.upperPositionLimit[index - 1]
            limits = sorted(float(sign * bound + pitch - above) for bound in bounds)
        x, _, z = map(float, pin.rpy.rotate("y", -pitch) @ (body.lever - origins[index]))
        lower, upper = limits
        return Link(length, body.mass, (x, 0.0, z), body.inertia[1, 1], (lower, upper)), pitch

    legs = []
    for hip in (1, 3):
        thigh, pitch = link(hip, origins[hip + 1], 0.0)
        foot = max(ends[hip + 1], key=lambda end: np.hypot(*(end - origins[hip + 1])[::2]))
        legs.append((thigh, link(hip + 1, foot, pitch)[0]))
    return Links(link(0, max(ends[0], key=lambda end: end[2]), 0.0)[0], tuple(legs))


def check_symmetric(links: Links, source: object) -> None:
    """One pinned model has to serve either stance leg."""
    for name, one, other in zip(("thighs", "shanks"), *links.legs, strict=True):
        a, b = ([link.length, link.mass, *link.center, link.inertia] for link in (one, other))
        if not np.allclose(a, b, rtol=1e-3, atol=1e-5):
            raise InputError(f"{source}: the two {name} differ. Give both their mean values.")


def pinned_model(links: Links, rotor_inertia: float = 0.0, stance: int = 0) -> Model:
    """The chain from the stance foot to the swing foot, with q = [sf, sk, sh, nsh, nsk]."""
    (thigh, shank), (swing_thigh, swing_shank) = links.legs[stance], links.legs[1 - stance]
    robot = ET.Element("robot", name="pinned")
    ET.SubElement(robot, "link", name="ground")
    chain = (  # link, name, its joint's height in its parent, its top's height in itself
        (shank, "stance_shank", 0.0, shank.length),
        (thigh, "stance_thigh", shank.length, thigh.length),
        (links.torso, "torso", thigh.length, 0.0),
        (swing_thigh, "swing_thigh", 0.0, 0.0),
        (swing_shank, "swing_shank", -swing_thigh.length, 0.0),
    )
    parent = "ground"
    for joint, (link, name, height, top) in zip(JOINTS, chain, strict=True):
        add_link(robot, name, link.mass, (link.center[0], 0, link.center[2] + top), link.inertia)
        add_joint(robot, joint, parent, name, (0, 0, height), (0, 1 if "ns" in joint else -1, 0))
        parent = name
    ET.SubElement(robot, "link", name="swing_foot")
    add_joint(robot, "ankle", parent, "swing_foot", (0, 0, -swing_shank.length))
    return Model(ET.tostring(robot, encoding="unicode"), JOINTS[1:], rotor_inertia)
