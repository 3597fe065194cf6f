"""The spheres and the pairs of links that a whole-body controller keeps.

`pdl.shapes` is imported only where it is used, as the runner works from stored spheres alone.
"""

from __future__ import annotations

import contextlib
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from pdl.arm.description import ArmDescription, Geometry, Pair
from pdl.arm.params import ArmParams, RobotParams
from pdl.barriers.specs import slot_of
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.systems.base import System
from pdl.urdf.collision import Collisions, Part, disabled_pairs
from pdl.urdf.locating import setting_file
from pdl.urdf.reading import movable_joints

if TYPE_CHECKING:
    from pdl.shapes.robot import Shaped
    from pdl.shapes.truth import Truth

_LOOSE = 0.03
"""m. Spheres that stand out further than this from their link are worth a sentence."""


def urdf_path(robot: RobotParams) -> Path:
    """The file that `robot.urdf` stands for."""
    if not robot.urdf:
        return Path(__file__).parent / "arm.urdf"
    return setting_file(robot.urdf, robot.packages, "robot.urdf")


def _collisions(robot: RobotParams) -> Collisions:
    return Collisions(urdf_path(robot), robot.packages, robot.xacro_args)


def _links(description: ArmDescription) -> list[str]:
    return [link.attrib["name"] for link in ET.fromstring(description["urdf"]).findall("link")]


def _keeps_apart(description: ArmDescription) -> bool:
    return any(spec["kind"] == "self_collision" for spec in description["barriers"])


def _guarded(robot: RobotParams, description: ArmDescription) -> list[str]:
    """The links whose shapes the barriers need, in the URDF's order."""
    links, named = _links(description), {"robot.shapes": list(robot.shapes)}
    listed = [spec.get("links", ()) for spec in description["barriers"]]
    named |= {f"barriers[{k}].links": names for k, names in enumerate(listed) if names != "all"}
    for field, names in named.items():
        for name in sorted(set(names) - set(links)):
            raise InputError(f"params.yaml: {field}: no link `{name}`. {nearest(name, links)}")
    if "all" in listed or _keeps_apart(description):
        return links
    return [link for link in links if any(link in names for names in listed)]


def _own_spheres(robot: RobotParams, link: str) -> list[list[float]]:
    given = robot.shapes[link].spheres if link in robot.shapes else []
    return [[*sphere.center, sphere.radius] for sphere in given]


def _is_replaced(robot: RobotParams, link: str) -> bool:
    return link in robot.shapes and robot.shapes[link].replace


def _shaped(robot: RobotParams, collisions: Collisions, links: Iterable[str]) -> dict[str, Shaped]:
    from pdl.shapes.robot import shape_link

    # Every mesh is found before any is fitted, so that a missing one is named at once.
    parts = {link: [] if _is_replaced(robot, link) else collisions.parts(link) for link in links}
    return {
        link: shape_link(own, _own_spheres(robot, link))
        for link, own in parts.items()
        if own or link in robot.shapes
    }


def _disabled(robot: RobotParams, description: ArmDescription) -> set[frozenset[str]]:
    if not robot.srdf:
        return set()
    path = setting_file(robot.srdf, robot.packages, "robot.srdf")
    return disabled_pairs(path, _links(description), robot.packages, robot.xacro_args)


def _listed(pairs: Iterable[tuple[str, str]]) -> str:
    """Such as `a with c, d; b with d`."""
    others: dict[str, list[str]] = {}
    for first, second in pairs:
        others.setdefault(first, []).append(second)
    return "; ".join(f"{link} with {', '.join(names)}" for link, names in others.items())


def _pairs(
    robot: RobotParams, description: ArmDescription, shaped: Mapping[str, Shaped]
) -> tuple[list[Pair], list[str]]:
    from pdl.shapes.pairs import adjacent
    from pdl.shapes.robot import verdicts

    joined, disabled = adjacent(description["urdf"], shaped), _disabled(robot, description)
    kept, dropped = [], {"adjacent links": joined}
    for links, verdict in verdicts(description["urdf"], shaped).items():
        if verdict.touch == "never":
            reason = "links that never touch within the joints' limits"
        elif verdict.touch == "always":
            reason = "links that always touch"
        elif verdict.touch == "mostly":
            reason = "links that are too close in most poses, although they can touch"
        elif frozenset(links) in disabled:
            warning = ", although they can touch" if verdict.touch == "seen" else ""
            reason = f"links that the SRDF disables{warning}"
        else:
            kept.append(Pair(links=list(links), spheres=verdict.spheres, overlaps=verdict.overlaps))
            continue
        dropped.setdefault(reason, []).append(links)
    said = [f"self_collision leaves out {why}: {_listed(of)}." for why, of in dropped.items() if of]
    return kept, said


def _remarks(
    collisions: Collisions, urdf: str, guarded: list[str], shaped: Mapping[str, Shaped]
) -> list[str]:
    said, moving = [], movable_joints(urdf)
    if bare := [link for link in guarded if link not in shaped and collisions.has_substance(link)]:
        said.append(
            f"Not guarded, for want of a <collision>: {', '.join(bare)}. robot.shapes adds spheres."
        )
    hung = [collisions.movable[link] for link in guarded if link in collisions.movable]
    if locked := [joint for joint in hung if joint not in moving]:
        said.append(f"Guarded only as they are at 0, being locked: {', '.join(locked)}.")
    return said + [
        f"{link}'s spheres stop it up to {100 * one.gaps.worst:.0f} cm short of a plane."
        for link, one in shaped.items()
        if one.gaps.worst > _LOOSE
    ]


def describe_geometry(params: ArmParams, description: ArmDescription) -> Geometry:
    """`description` is the rest of the arm's, with the cleaned URDF."""
    robot, guarded = params.robot, _guarded(params.robot, description)
    collisions = _collisions(robot)
    if not (shaped := _shaped(robot, collisions, guarded)):
        raise InputError(
            f"{collisions.path}: none of {guarded} has a <collision>, so there is no shape to "
            "guard. Add them, give spheres in robot.shapes, or guard a point with `frame`."
        )
    pairs, said = _pairs(robot, description, shaped) if _keeps_apart(description) else ([], [])
    return Geometry(
        shapes={link: one.spheres.tolist() for link, one in shaped.items()},
        pairs=pairs,
        left_out=_remarks(collisions, description["urdf"], guarded, shaped) + said,
    )


def true_parts(robot: RobotParams, links: Iterable[str]) -> dict[str, list[Part]]:
    """Each link's collision geometry, and the spheres that the user added to it.

    Spheres that replace a link's fitted ones stand for it only if its own geometry is not there.
    """
    from pdl.shapes.meshes import triangles
    from pdl.shapes.robot import as_parts

    collisions = _collisions(robot)
    found: dict[str, list[Part]] = {}
    for link in links:
        own = as_parts(_own_spheres(robot, link))
        if _is_replaced(robot, link):
            with contextlib.suppress(InputError):
                if (parts := collisions.parts(link)) and len(triangles(parts)):
                    own = parts
        else:
            own = collisions.parts(link) + own
        found |= {link: own} if own else {}
    return found


def _apart(robot: RobotParams, description: ArmDescription) -> list[tuple[str, str]]:
    """The pairs that must not touch: those that are guarded, and those thought never to."""
    from pdl.shapes.robot import verdicts

    collisions = _collisions(robot)
    judged = verdicts(description["urdf"], _shaped(robot, collisions, description["shapes"]))
    never = [links for links, verdict in judged.items() if verdict.touch == "never"]
    guarded = [(pair["links"][0], pair["links"][1]) for pair in description["pairs"]]
    return list(dict.fromkeys(guarded + never))


def truth_for(params: ArmParams, system: System, description: ArmDescription) -> Truth | None:
    """What measures a system's whole-body barriers on the meshes of `params`. None without any."""
    if not description.get("shapes"):
        return None
    from pdl.shapes.truth import Guard, Truth

    parts, guards = true_parts(params.robot, description["shapes"]), []
    for link in sorted(description["shapes"].keys() - parts.keys()):
        raise InputError(
            f"params.yaml: robot: the controller guards link `{link}`, which these settings give "
            "no geometry. Use the robot.urdf and robot.shapes that it was made from."
        )
    for index, spec in enumerate(description["barriers"]):
        label = system.barrier_prefix(index) + spec.get("name", spec["kind"])
        if spec["kind"] == "self_collision":
            guards += [
                Guard(f"{label} {a} {b}", a, b) for a, b in _apart(params.robot, description)
            ]
        elif "links" in spec:
            slot = slot_of(spec, system.context_names)
            guards += [Guard(f"{label} {link}", link, spec, slot) for link in spec["links"]]
    return Truth(system.model, parts, guards)
