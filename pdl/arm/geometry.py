"""The spheres and the pairs of links that a whole-body controller keeps.

`pdl.shapes` is imported only where it is used, as the runner works from stored spheres alone.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from pdl.arm.description import ArmDescription, Geometry
from pdl.arm.joints import choose_actuated
from pdl.arm.locking import Locking, free_model, plan_locking
from pdl.arm.params import ArmParams, RobotParams
from pdl.arrays import Array
from pdl.barriers.specs import slot_of
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.systems.base import System
from pdl.systems.remarks import placeholders
from pdl.urdf.collision import Collisions, Part
from pdl.urdf.locating import setting_file
from pdl.urdf.reading import read_urdf
from pdl.urdf.skeleton import Skeleton

if TYPE_CHECKING:
    from pdl.shapes.robot import Shaped
    from pdl.shapes.sweeping import Travel
    from pdl.shapes.truth import Truth

_LOOSE = 0.03
"""m. Spheres that stand out further than this from their link are worth a sentence."""
_WITHOUT_SURFACE = ("points", "speed")
"""Kinds of barrier in which there is nothing for a mesh to touch."""


def urdf_path(robot: RobotParams) -> Path:
    """The file that `robot.urdf` stands for."""
    if not robot.urdf:
        return Path(__file__).parent / "arm.urdf"
    return setting_file(robot.urdf, robot.packages, "robot.urdf")


def _collisions(robot: RobotParams) -> Collisions:
    return Collisions(urdf_path(robot), robot.packages, robot.xacro_args)


def _guarded(params: ArmParams, links: list[str]) -> list[str]:
    """The links whose shapes the barriers need, in the URDF's order."""
    named = {"robot.shapes": list(params.robot.shapes)}
    listed = [getattr(barrier, "links", None) or [] for barrier in params.barriers]
    named |= {f"barriers[{k}].links": names for k, names in enumerate(listed) if names != "all"}
    for field, names in named.items():
        for name in sorted(set(names) - set(links)):
            raise InputError(f"params.yaml: {field}: no link `{name}`. {nearest(name, links)}")
    if params.needs_every_shape:
        return links
    return [link for link in links if any(link in names for names in listed)]


def _skeleton(robot: RobotParams) -> Skeleton:
    return Skeleton(read_urdf(urdf_path(robot), robot.packages, robot.xacro_args))


def read_joints(params: ArmParams) -> tuple[list[str], Locking]:
    """The actuated joints, and where those that are locked stand."""
    robot, skeleton = params.robot, _skeleton(params.robot)
    actuated = choose_actuated(skeleton, robot, urdf_path(robot))
    moving, links = actuated + robot.passive, []
    if params.needs_shapes:
        collisions = _collisions(robot)
        for link in _guarded(params, skeleton.links):
            driven = any(skeleton.leader(joint) in moving for joint in skeleton.moving(link))
            shaped = link in robot.shapes or collisions.has_geometry(link)
            links += [link] if shaped and (driven or params.keeps_apart) else []
    frames = [frame for barrier in params.barriers if (frame := getattr(barrier, "frame", None))]
    return actuated, plan_locking(skeleton, moving, robot.locked, links, frames)


def _travel(locking: Locking, urdf: str) -> Travel | None:
    from pdl.shapes.sweeping import Travel

    if not locking.travel:
        return None
    return Travel(free_model(locking.skeleton), Model(urdf), locking.standing, locking.travel)


def _own_spheres(robot: RobotParams, link: str) -> list[list[float]]:
    given = robot.shapes[link].spheres if link in robot.shapes else []
    return [[*sphere.center, sphere.radius] for sphere in given]


def _is_replaced(robot: RobotParams, link: str) -> bool:
    return link in robot.shapes and robot.shapes[link].replace


def _shaped(robot: RobotParams, links: Iterable[str], travel: Travel | None) -> dict[str, Shaped]:
    from pdl.shapes.robot import shape_link, sweep_link

    # Every mesh is found before any is fitted, so that a missing one is named at once.
    collisions, shaped = _collisions(robot), {}
    parts = {link: [] if _is_replaced(robot, link) else collisions.parts(link) for link in links}
    for link in (link for link, own in parts.items() if own or link in robot.shapes):
        still = shape_link(parts[link], _own_spheres(robot, link))
        shaped[link] = sweep_link(still, link, travel) if travel and travel.moves(link) else still
    return shaped


def _against_obstacles(params: ArmParams, links: Iterable[str]) -> list[str]:
    """Those of `links` that are kept from some obstacle."""
    obstacles = [barrier for barrier in params.barriers if barrier.kind != "speed"]
    listed = [getattr(barrier, "links", None) or [] for barrier in obstacles]
    return [link for link in links if any(names == "all" or link in names for names in listed)]


def _fine_shapes(
    params: ArmParams, urdf: str, locking: Locking, shaped: Mapping[str, Shaped]
) -> dict[str, list[list[float]]]:
    """Of the hands' links. One that is swept over a travel has no surface to fit closely."""
    from pdl.arm.hands import sphere_budgets
    from pdl.shapes.robot import fine_spheres

    robot, skeleton, collisions = params.robot, locking.skeleton, _collisions(params.robot)
    solid = [k for k in skeleton.links if k in robot.shapes or collisions.has_geometry(k)]
    driven, eligible = Skeleton(urdf), {}
    for link in _against_obstacles(params, shaped):
        swept = any(skeleton.leader(joint) in locking.travel for joint in skeleton.moving(link))
        if driven.moving(link) and not swept and not _is_replaced(robot, link):
            eligible[link] = shaped[link]
    return {
        link: rows
        for link, most in sphere_budgets(skeleton, solid, eligible).items()
        if (rows := fine_spheres(collisions.parts(link), _own_spheres(robot, link), most))
    }


def _remarks(
    collisions: Collisions, urdf: str, guarded: list[str], shaped: Mapping[str, Shaped]
) -> list[str]:
    said, weightless = [], placeholders(urdf)
    if bare := [link for link in guarded if link not in shaped and collisions.has_substance(link)]:
        said.append(
            f"Not guarded, for want of a <collision>: {', '.join(bare)}. robot.shapes adds spheres."
        )
    if drawn := [link for link in bare if link in weightless and collisions.is_drawn(link)]:
        said.append(f"Not guarded, although they have a <visual>: {', '.join(drawn)}.")
    return said + [
        f"{link}'s spheres stop it up to {100 * one.gaps.worst:.0f} cm short of a plane."
        for link, one in shaped.items()
        if one.gaps.worst > _LOOSE
    ]


def describe_geometry(
    params: ArmParams, urdf: str, locking: Locking, recorded: Array | None
) -> Geometry:
    """`urdf` is cleaned and locked. `recorded` has poses for `self_collision` to admit."""
    from pdl.arm.pairing import choose_pairs

    robot, guarded = params.robot, _guarded(params, locking.skeleton.links)
    if not (shaped := _shaped(robot, guarded, _travel(locking, urdf))):
        raise InputError(
            f"{urdf_path(robot)}: none of {guarded} has a <collision>, so there is no shape to "
            "guard. Add them, give spheres in robot.shapes, or guard a point with `frame`."
        )
    pairs, said = choose_pairs(params, urdf, shaped, recorded) if params.keeps_apart else ([], [])
    geometry = Geometry(
        shapes={link: one.spheres.tolist() for link, one in shaped.items()},
        pairs=pairs,
        left_out=_remarks(_collisions(robot), urdf, guarded, shaped) + said,
    )
    if fine := _fine_shapes(params, urdf, locking, shaped):
        geometry["fine_shapes"] = fine
    return geometry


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


def _apart(params: ArmParams, description: ArmDescription) -> list[tuple[str, str]]:
    """The pairs that must not touch: those that are guarded, and those thought never to."""
    from pdl.shapes.robot import verdicts

    shaped = _shaped(params.robot, description["shapes"], _stored_travel(params, description))
    judged = verdicts(description["urdf"], shaped)
    never = [links for links, verdict in judged.items() if verdict.touch == "never"]
    guarded = [(pair["links"][0], pair["links"][1]) for pair in description["pairs"]]
    return list(dict.fromkeys(guarded + never))


def _stored_travel(params: ArmParams, description: ArmDescription) -> Travel | None:
    """Of the joints that `params` locks, over the links that a stored controller guards."""
    robot, moving = params.robot, description["actuated"] + params.robot.passive
    locking = plan_locking(_skeleton(robot), moving, robot.locked, description["shapes"], [])
    return _travel(locking, description["urdf"])


def guarded_parts(params: ArmParams, description: ArmDescription) -> dict[str, list[Part]]:
    """`true_parts` of the guarded links, copied along the travel of any locked joints."""
    from pdl.shapes.robot import swept_parts

    parts = true_parts(params.robot, description["shapes"])
    if travel := _stored_travel(params, description):
        parts |= {k: swept_parts(own, k, travel) for k, own in parts.items() if travel.moves(k)}
    return parts


def truth_for(params: ArmParams, system: System, description: ArmDescription) -> Truth | None:
    """What measures a system's whole-body barriers on the meshes of `params`. None without any."""
    if not description.get("shapes"):
        return None
    from pdl.shapes.truth import Guard, Truth

    parts, guards = guarded_parts(params, description), []
    for link in sorted(description["shapes"].keys() - parts.keys()):
        raise InputError(
            f"params.yaml: robot: the controller guards link `{link}`, which these settings give "
            "no geometry. Use the robot.urdf and robot.shapes that it was made from."
        )
    for index, spec in enumerate(description["barriers"]):
        label = system.barrier_prefix(index) + spec.get("name", spec["kind"])
        if spec["kind"] == "self_collision":
            guards += [Guard(f"{label} {a} {b}", a, b) for a, b in _apart(params, description)]
        elif "links" in spec and spec["kind"] not in _WITHOUT_SURFACE:
            slot = slot_of(spec, system.context_names)
            guards += [Guard(f"{label} {link}", link, spec, slot) for link in spec["links"]]
    return Truth(system.model, parts, guards) if guards else None
