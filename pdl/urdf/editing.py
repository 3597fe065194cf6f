"""Change a cleaned URDF: lock joints, add links, and give it a simulated plant's errors."""

import xml.etree.ElementTree as ET
from collections.abc import Collection, Mapping, Sequence

import pinocchio as pin

from pdl.dynamics.mimics import Mimic, read_mimics
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.settings.sections.plant import PlantParams
from pdl.urdf.elements import INERTIA, UNBOUNDED, make_fixed, vector, words


def lock_others(
    urdf: str, moving: Collection[str], standing: Mapping[str, float] | None = None
) -> str:
    """Fix every joint but those in `moving` and their mimics: as in `standing`, or else at zero.

    A mimic that stays hands its limits to its leader.
    """
    robot, mimics = ET.fromstring(urdf), read_mimics(urdf)
    joints = {joint.attrib["name"]: joint for joint in robot.findall("joint")}
    for name, joint in joints.items():
        if name in mimics and mimics[name].leader in moving:
            _follow(joint, joints[mimics[name].leader], mimics[name])
        elif name in moving:
            joint[:] = [child for child in joint if child.tag != "mimic"]
        else:
            if standing and standing.get(name):
                _shift_origin(joint, standing[name])
            make_fixed(joint)
    return ET.tostring(robot, encoding="unicode")


def _origin(element: ET.Element) -> ET.Element:
    """An element's <origin>, which is added if it has none."""
    return (element.findall("origin") or [ET.SubElement(element, "origin")])[0]


def _shift_origin(joint: ET.Element, position: float) -> None:
    """Make `position` the joint's zero."""
    origin = _origin(joint)
    place, turn = vector(origin, "xyz"), pin.rpy.rpyToMatrix(vector(origin, "rpy"))
    motion = position * vector(joint.find("axis"), "xyz", "1 0 0")
    if joint.get("type") == "prismatic":
        origin.set("xyz", words(place + turn @ motion))
    else:
        origin.set("rpy", words(pin.rpy.matrixToRpy(turn @ pin.exp3(motion))))


def _follow(follower: ET.Element, leader: ET.Element, mimic: Mimic) -> None:
    follower.findall("mimic")[0].attrib = {
        "joint": mimic.leader,
        "multiplier": repr(mimic.multiplier),
        "offset": repr(mimic.offset),
    }
    own, theirs = (joint.findall("limit")[0] for joint in (follower, leader))
    if mimic.multiplier:
        _narrow(theirs, own, mimic)
    own.attrib |= {"lower": str(-UNBOUNDED), "upper": str(UNBOUNDED)}


def _narrow(leader: ET.Element, follower: ET.Element, mimic: Mimic) -> None:
    """Keep a leader's <limit> within its follower's, where they agree. Vendors' often do not."""
    own, theirs = ({k: float(v) for k, v in limit.attrib.items()} for limit in (leader, follower))
    if theirs["upper"] < UNBOUNDED:
        ends = sorted((theirs[end] - mimic.offset) / mimic.multiplier for end in ("lower", "upper"))
        lower, upper = max(own["lower"], ends[0]), min(own["upper"], ends[1])
        if lower < upper:
            leader.attrib |= {"lower": repr(lower), "upper": repr(upper)}
    if speed := theirs["velocity"] / abs(mimic.multiplier):
        leader.set("velocity", repr(min(speed, own["velocity"] or speed)))


def perturb(urdf: str, plant: PlantParams) -> str:
    """The URDF of the true robot: this one with the plant's inertial errors and payloads."""
    robot = ET.fromstring(urdf)
    links = {link.attrib["name"]: link for link in robot.findall("link")}
    inertials = {n: i for n, link in links.items() if (i := link.find("inertial")) is not None}
    for field in ("link_mass_scale", "link_com_offset", "payload"):
        valid = list(links if field == "payload" else inertials)
        for name in sorted(getattr(plant, field).keys() - valid):
            raise InputError(
                f"params.yaml: plant.{field}: no link `{name}`. {nearest(name, valid)}"
            )
    for name, inertial in inertials.items():
        mass, inertia = inertial.findall("mass")[0], inertial.findall("inertia")[0]
        scale = plant.mass_scale * plant.link_mass_scale.get(name, 1.0)
        mass.set("value", repr(float(mass.attrib["value"]) * scale))
        for key in INERTIA:
            inertia.set(key, repr(float(inertia.attrib[key]) * plant.inertia_scale))
        if name in plant.link_com_offset:
            origin = _origin(inertial)
            origin.set("xyz", words(vector(origin, "xyz") + plant.link_com_offset[name]))
    for name, kilograms in plant.payload.items():
        ball = 0.4 * kilograms * 0.03**2  # a solid sphere of 3 cm radius
        add_link(robot, f"{name}_payload", kilograms, (0, 0, 0), ball)
        add_joint(robot, f"{name}_payload_mount", name, f"{name}_payload", (0, 0, 0))
    return ET.tostring(robot, encoding="unicode")


def add_link(
    robot: ET.Element, name: str, mass: float, center: Sequence[float], inertia: float
) -> None:
    """Append a link that has the same inertia about every axis."""
    inertial = ET.SubElement(ET.SubElement(robot, "link", name=name), "inertial")
    ET.SubElement(inertial, "origin", xyz=words(center))
    ET.SubElement(inertial, "mass", value=words([mass]))
    tensor = {key: words([inertia if key[1] == key[2] else 0]) for key in INERTIA}
    ET.SubElement(inertial, "inertia", tensor)


def add_joint(
    robot: ET.Element,
    name: str,
    parent: str,
    child: str,
    position: Sequence[float],
    axis: Sequence[float] | None = None,
) -> None:
    """Append an unbounded revolute joint, or a fixed one if it has no axis."""
    joint = ET.SubElement(robot, "joint", name=name, type="revolute" if axis else "fixed")
    ET.SubElement(joint, "parent", link=parent)
    ET.SubElement(joint, "child", link=child)
    ET.SubElement(joint, "origin", xyz=words(position))
    if axis:
        ET.SubElement(joint, "axis", xyz=words(axis))
        bounds = {"lower": str(-UNBOUNDED), "upper": str(UNBOUNDED), "effort": "0", "velocity": "0"}
        ET.SubElement(joint, "limit", bounds)
