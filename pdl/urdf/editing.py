"""Change a cleaned URDF: lock joints, add links, and give it a simulated plant's errors."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence

from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.settings.sections.plant import PlantParams
from pdl.urdf.elements import INERTIA, UNBOUNDED, make_fixed, words


def lock_others(urdf: str, moving: Sequence[str]) -> str:
    """Fix every joint that is not in `moving` at its zero position."""
    robot = ET.fromstring(urdf)
    for joint in robot.findall("joint"):
        if joint.get("name") not in moving:
            make_fixed(joint)
    return ET.tostring(robot, encoding="unicode")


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
            origin = (inertial.findall("origin") or [ET.SubElement(inertial, "origin")])[0]
            center = zip(
                origin.get("xyz", "0 0 0").split(), plant.link_com_offset[name], strict=True
            )
            origin.set("xyz", " ".join(repr(float(old) + shift) for old, shift in center))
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
