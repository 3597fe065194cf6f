"""Write a model's inertias and friction into the user's own URDF."""

import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.dom import minidom

import numpy as np
import pinocchio as pin

from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.urdf.editing import lock_others
from pdl.urdf.elements import read_tensor, tensor_attributes, vector, words
from pdl.urdf.locating import Locator
from pdl.urdf.macros import NO_ARGUMENTS, Arguments
from pdl.urdf.reading import clean_urdf, read_expanded
from pdl.urdf.sharing import share

_SAME_PLACE = 1e-6
"""m or rad."""
_MARK = " pdl: "
"""Leads our comments, so that a second export replaces them."""
_HEADER = (
    "inertias and <dynamics> are identified. Together they give the robot's torques, but data "
    "does not settle each link's own values. URDF has no tag for a rotor's inertia (MuJoCo's and "
    "Pinocchio's armature) or a drive's errors: each joint's are in a comment, for you to add."
)
_SINGLE = {
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "limit", "mimic", "dynamics"),
    "visual": ("origin", "geometry"),
    "collision": ("origin", "geometry"),
}
"""Children of which ROS reads the first, and MuJoCo refuses a second."""


def identified_urdf(
    original: Path | str,
    model: Model,
    packages: Sequence[str] = (),
    arguments: Arguments = NO_ARGUMENTS,
    standing: Mapping[str, float] | None = None,
) -> str:
    """The URDF `original`, a file or its text, with `model`'s inertias and friction in it.

    Meshes, comments and other tags stay. A joint that the model locks stays free, and the dynamics
    are the model's while it is where `standing` says, or else at zero. What URDF has no tag for is
    in a comment in each joint. A xacro file is expanded.
    """
    source = original if isinstance(original, Path) else "the URDF"
    if isinstance(original, Path):
        original = read_expanded(original, Locator(packages, original), arguments)
    text = original.strip()
    cleaned = clean_urdf(text, source)
    nominal = Model(lock_others(cleaned, model.joints, standing))
    _check_same_robot(nominal, model, source)
    document: Any = minidom.parseString(text)
    robot, plain = document.documentElement, ET.fromstring(cleaned)
    _make_loadable(robot, plain)
    links, joints = _named(robot, "link"), _named(robot, "joint")
    for name, inertia in _link_inertias(plain, nominal, model):
        _write_inertial(links[name], inertia)
    for index, name in enumerate(model.joints):
        _write_joint(joints[name], model, index)
    _comment(robot, _HEADER)
    return '<?xml version="1.0"?>\n' + "".join(f"{node.toxml()}\n" for node in document.childNodes)


def _link_places(model: Model) -> dict[str, Any]:
    """Where each link is, at a pose in which every joint has moved."""
    tree, data = model.pinocchio, model.pinocchio.createData()
    pin.framesForwardKinematics(tree, data, model.mimics.positions(np.linspace(0.3, 0.7, model.nq)))
    return {
        frame.name: place.homogeneous
        for frame, place in zip(tree.frames, data.oMf, strict=True)
        if frame.type == pin.FrameType.BODY
    }


def _check_same_robot(nominal: Model, model: Model, source: object) -> None:
    fix = "Give the URDF that the controller was made from."
    if nominal.joints != model.joints:
        raise InputError(f"{source}: does not have the controller's joints, {model.joints}. {fix}")
    places = _link_places(nominal)
    for name, place in _link_places(model).items():
        if name not in places or not np.allclose(places[name], place, rtol=0, atol=_SAME_PLACE):
            raise InputError(f"{source}: link `{name}` is not where the controller has it. {fix}")


def _read_inertial(link: ET.Element) -> Any:
    """A cleaned link's inertia, in its own frame."""
    if (inertial := link.find("inertial")) is None:
        return pin.Inertia.Zero()
    origin, mass = inertial.find("origin"), vector(inertial.find("mass"), "value")[0]
    turn = pin.rpy.rpyToMatrix(vector(origin, "rpy"))
    tensor = read_tensor(inertial.findall("inertia")[0].attrib)
    return pin.Inertia(mass, vector(origin, "xyz"), turn @ tensor @ turn.T)


def _link_inertias(plain: ET.Element, nominal: Model, model: Model) -> Iterator[tuple[str, Any]]:
    """Each link whose inertia changes, with the new one in its own frame."""
    given = {link.attrib["name"]: _read_inertial(link) for link in plain.findall("link")}
    frames = [frame for frame in nominal.pinocchio.frames if frame.type == pin.FrameType.BODY]
    for index in np.flatnonzero(model.theta.masses > 0).tolist():
        if np.array_equal(model.theta.body(index), nominal.theta.body(index)):
            continue
        total = pin.Inertia.FromDynamicParameters(model.theta.body(index))
        lumped = [frame for frame in frames if frame.parentJoint == index + 1]
        heavy = [frame for frame in lumped if given[frame.name].mass > 0]
        before = [frame.placement.act(given[frame.name]) for frame in heavy]
        for frame in lumped:
            if given[frame.name].mass == 0 and given[frame.name].inertia.any():
                yield frame.name, pin.Inertia.Zero()
        for frame, part in zip(heavy or lumped[:1], share(before or [total], total), strict=True):
            yield frame.name, frame.placement.actInv(part)


def _children(parent: Any, tag: str) -> list[Any]:
    return [node for node in parent.childNodes if node.nodeName == tag]


def _named(robot: Any, tag: str) -> dict[str, Any]:
    return {element.getAttribute("name"): element for element in _children(robot, tag)}


def _is_blank(node: Any) -> bool:
    return node is not None and node.nodeName == "#text" and not node.data.strip()


def _prepend(parent: Any, node: Any) -> Any:
    """Make `node` the first child, indented as the present first one is."""
    first = parent.firstChild
    if _is_blank(first):
        parent.insertBefore(first.cloneNode(False), first)
    return parent.insertBefore(node, first)


def _remove(node: Any) -> None:
    if _is_blank(node.previousSibling):
        node.parentNode.removeChild(node.previousSibling)
    node.parentNode.removeChild(node)


def _set(parent: Any, tag: str, attributes: Mapping[str, str]) -> Any:
    """The child called `tag`, made if need be, with these attributes among its own."""
    found = _children(parent, tag)
    element = found[0] if found else _prepend(parent, parent.ownerDocument.createElement(tag))
    for name, value in attributes.items():
        element.setAttribute(name, value)
    return element


def _comment(parent: Any, text: str) -> None:
    for node in _children(parent, "#comment"):
        if node.data.startswith(_MARK):
            _remove(node)
    _prepend(parent, parent.ownerDocument.createComment(f"{_MARK}{text} "))


def _drop_repeats(element: Any) -> None:
    for tag in _SINGLE.get(element.nodeName, ()):
        for repeat in _children(element, tag)[1:]:
            _remove(repeat)
    for child in element.childNodes:
        _drop_repeats(child)


def _make_loadable(robot: Any, plain: ET.Element) -> None:
    """Write out the defaults that cleaning assumed, so that other loaders read the same robot."""
    links, joints = _named(robot, "link"), _named(robot, "joint")
    for element in (*links.values(), *joints.values()):
        _drop_repeats(element)
    for link in plain.findall("link"):
        if (name := link.attrib["name"]) not in links:
            _prepend(robot, robot.ownerDocument.createElement("link")).setAttribute("name", name)
    for joint in plain.findall("joint"):
        theirs = joints[joint.attrib["name"]]
        continuous = theirs.getAttribute("type") == "continuous"
        if (limit := joint.find("limit")) is None:
            continue
        if not continuous:
            _set(theirs, "limit", limit.attrib)
        elif _children(theirs, "limit"):
            _set(theirs, "limit", {key: limit.attrib[key] for key in ("effort", "velocity")})
    robot.setAttribute("name", plain.attrib["name"])


def _write_inertial(link: Any, inertia: Any) -> None:
    inertial = _set(link, "inertial", {})
    _set(inertial, "inertia", tensor_attributes(inertia.inertia))
    _set(inertial, "mass", {"value": words([inertia.mass])})
    _set(inertial, "origin", {"xyz": words(inertia.lever), "rpy": "0 0 0"})


def _write_joint(joint: Any, model: Model, index: int) -> None:
    theta = model.theta
    friction = {"damping": words([theta.viscous[index]]), "friction": words([theta.coulomb[index]])}
    _set(joint, "dynamics", friction)
    drive = {name: values[index] for name, values in model.drive._asdict().items() if values[index]}
    untagged = {"rotor_inertia": theta.rotor[index], **drive}
    _comment(joint, " ".join(f"{name}={words([value])}" for name, value in untagged.items()))
