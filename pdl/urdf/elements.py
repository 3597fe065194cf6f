"""Reduce one link or joint to the part of URDF that Pinocchio and MuJoCo read alike.

`where` names the file and the user's element, and leads every message.
"""

import logging
import math
import re
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError

UNBOUNDED = 1e6
"""Position limit, in radians, that stands for a continuous joint's lack of one."""
INERTIA = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")

_CHILDREN = {
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "limit", "mimic"),
}
_ATTRIBUTES = {
    "link": ("name",),
    "joint": ("name", "type"),
    "origin": ("xyz", "rpy"),
    "mass": ("value",),
    "inertia": INERTIA,
    "parent": ("link",),
    "child": ("link",),
    "axis": ("xyz",),
    "limit": ("lower", "upper", "effort", "velocity"),
    "mimic": ("joint", "multiplier", "offset"),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LARGEST = 1e9
"""No robot has a length, mass or inertia this large, and beyond it round-off hides the others."""
_SMALLEST = 1e-100
"""Anything nearer zero is zero: its square would underflow."""
_THINNEST = 1e-6
"""A moment's least share of a link's largest, so that round-off cannot make it negative."""
LEAST_MOMENT = 1e-12
"""kg m². MuJoCo takes a principal moment near 1e-14 for a negative one."""


def words(values: Sequence[float] | Array) -> str:
    """Numbers as an attribute's text."""
    return " ".join(repr(float(value)) for value in values)


def vector(element: ET.Element | None, name: str, default: str = "0 0 0") -> Array:
    """The numbers of a cleaned element's attribute. The element may be absent."""
    return np.array((default if element is None else element.get(name, default)).split(), float)


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("pdl").warning(message)


def _prune(element: ET.Element, where: str) -> None:
    """Drop what dynamics does not read. Of a repeated child the first counts, as it does in ROS."""
    kept: dict[str, ET.Element] = {}
    for child in element:
        if child.tag in kept:
            _warn_once(f"{where}: has more than one <{child.tag}>. Using the first, as ROS does.")
        elif child.tag in _CHILDREN.get(element.tag, ()):
            _prune(child, where)
            kept[child.tag] = child
    element[:] = kept.values()
    known = _ATTRIBUTES.get(element.tag, ())
    element.attrib = {name: value for name, value in element.attrib.items() if name in known}
    element.tail = None
    if (element.text or "").strip(" \t\n"):
        element.text = None


def _numbers(
    element: ET.Element, name: str, count: int, where: str, largest: float = _LARGEST
) -> list[float]:
    """An attribute's numbers. Its text is rewritten only if the loaders would not read it alike."""
    text = element.get(name, "")
    values = [float(word) if _NUMBER.fullmatch(word) else math.nan for word in text.split()]
    problem = f"{where}: `{name}` of <{element.tag}> is {text!r:.80}."
    if "${" in text or "$(" in text:
        raise InputError(f"{problem} Expand a xacro file with `xacro` first.")
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{problem} Give {count} finite number(s).")
    if max(map(abs, values)) > largest:
        raise InputError(f"{problem} That is too large for a robot. Give it in SI units.")
    cleared = [value if abs(value) > _SMALLEST else 0.0 for value in values]
    odd_spacing = not (text.isascii() and text.isprintable()) or (count == 1 and " " in text)
    if cleared != values or odd_spacing or re.search(r"[eE][+-]?\d{3}", text):
        element.set(name, words(cleared))
    return cleared


def _check_origin(element: ET.Element, where: str) -> None:
    for origin in element.iter("origin"):
        for name in list(origin.attrib):
            _numbers(origin, name, 3, where)


def clean_link(link: ET.Element, where: str) -> None:
    """Keep a link's name and inertia."""
    _prune(link, where)
    _check_origin(link, where)
    if (inertial := link.find("inertial")) is None:
        return
    mass, inertia = inertial.find("mass"), inertial.find("inertia")
    if mass is None or inertia is None:
        raise InputError(f"{where}: its <inertial> needs a <mass> and an <inertia>. Give both.")
    (kilograms,) = _numbers(mass, "value", 1, where)
    tensor = {name: _numbers(inertia, name, 1, where)[0] for name in INERTIA}
    for name in ("ixx", "iyy", "izz"):
        if -LEAST_MOMENT < tensor[name] < 0:  # an exporter's round-off
            tensor[name] = 0.0
            inertia.set(name, "0.0")
    if min(kilograms, tensor["ixx"], tensor["iyy"], tensor["izz"]) < 0:
        raise InputError(f"{where}: has a negative mass or inertia. Correct its <inertial>.")
    if tensor["ixy"] or tensor["ixz"] or tensor["iyz"]:
        _make_definite(inertia, where)


def tensor_attributes(tensor: Array) -> dict[str, str]:
    """The attributes of an <inertia>."""
    values = tensor[np.triu_indices(3)]
    return {name: words([value]) for name, value in zip(INERTIA, values, strict=True)}


def second_moments(tensor: Array) -> Array:
    """∫ r rᵀ dm of the physical body whose inertia tensor is nearest to this one."""
    moments, axes = np.linalg.eigh(np.trace(tensor) / 2 * np.eye(3) - tensor)
    return axes * np.maximum(moments, max(_THINNEST * moments[-1], LEAST_MOMENT)) @ axes.T


def inertia_tensor(second: Array) -> Array:
    """The inertia tensor that goes with ∫ r rᵀ dm."""
    return np.trace(second) * np.eye(3) - second


def read_tensor(attributes: Mapping[str, str]) -> Array:
    """The tensor that the attributes of an <inertia> give."""
    xx, xy, xz, yy, yz, zz = (float(attributes[name]) for name in INERTIA)
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def _make_definite(inertia: ET.Element, where: str) -> None:
    """Rounding a thin link's tensor can leave it a negative moment, which MuJoCo refuses."""
    tensor = read_tensor(inertia.attrib)
    least, _, largest = np.linalg.eigvalsh(tensor)
    if largest - least > _LARGEST / 2:  # the mended one must be readable too
        raise InputError(f"{where}: its <inertia> is too large for a robot. Give it in kg m².")
    margin = max(_THINNEST * largest, LEAST_MOMENT) / 2
    if least < -margin:
        _warn_once(
            f"{where}: its <inertia> has a negative principal moment, {least:.3g}. "
            "Using the nearest tensor that a body can have."
        )
    if least < margin:
        inertia.attrib = tensor_attributes(inertia_tensor(second_moments(tensor)))


def clean_joint(joint: ET.Element, where: str) -> None:
    """Keep a joint's place, axis and limits. A continuous one becomes an unbounded revolute one."""
    _prune(joint, where)
    _check_origin(joint, where)
    kind = joint.get("type")
    if kind == "fixed":
        return
    if kind not in ("revolute", "continuous", "prismatic"):
        raise InputError(f"{where}: type `{kind}` is not supported. Make it fixed or single-axis.")
    if (axis := joint.find("axis")) is not None:
        direction = _numbers(axis, "xyz", 3, where)
        if not (length := math.hypot(*direction)):
            raise InputError(f"{where}: its axis is zero. Give it a direction.")
        axis.set("xyz", words([part / length for part in direction]))
    if (mimic := joint.find("mimic")) is not None:
        if mimic.get("joint", "") in ("", joint.get("name")):
            raise InputError(f"{where}: its <mimic> names no other joint. Name one, or remove it.")
        for name in ("multiplier", "offset"):
            if name in mimic.attrib:
                _numbers(mimic, name, 1, where)
    _clean_limit(joint, where)


def make_fixed(joint: ET.Element) -> None:
    """Fix a joint at its zero position, and drop what only a moving joint has."""
    joint.set("type", "fixed")
    joint[:] = [child for child in joint if child.tag in ("origin", "parent", "child")]


def _clean_limit(joint: ET.Element, where: str) -> None:
    limit = joint.find("limit")
    endless = limit is None or joint.get("type") == "continuous"
    if limit is None:
        limit = ET.SubElement(joint, "limit")
    if joint.get("type") == "continuous":
        joint.set("type", "revolute")
    if endless:
        limit.attrib |= {"lower": str(-UNBOUNDED), "upper": str(UNBOUNDED)}
    for name in _ATTRIBUTES["limit"]:
        limit.attrib.setdefault(name, "0")  # as the URDF specification reads a missing bound
        (value,) = _numbers(limit, name, 1, where, largest=math.inf)
        if value < 0 and name in ("effort", "velocity"):
            limit.set(name, "0")  # Gazebo's −1 for no limit
