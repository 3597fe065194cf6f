"""Build the barriers that guard links' shapes, and decide what `links: all` can guard."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdl.arm.description import ArmDescription, obstacle_shapes
from pdl.arrays import Array, Mask
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.dodging import BallPath
from pdl.barriers.obstacles import (
    BallInside,
    BallOutside,
    BoxOutside,
    CylinderOutside,
    Obstacle,
    Plane,
    box_faces,
    cylinder_faces,
)
from pdl.barriers.specs import Spec, center_of, is_named, rotation_of, sides_of
from pdl.barriers.speed import SpeedLimit
from pdl.barriers.spheres import Check, Pose, Spheres
from pdl.barriers.surfaces import Surface, mesh_surface, surface_obstacles
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.settings.schema import nearest

LEAST_CLEARANCE = 0.01
"""m. A sphere that no pose takes further from a barrier would only hold the robot fast."""
_SINKING = 2 * LEAST_CLEARANCE
"""m. Such a sphere is a gap if motion changes its depth by more, unlike a turret's on a table."""
MAX_ROWS = 3000
"""Of whole-body barriers. A log has a column for each, and their names must fit one reply."""
_NOT_ON_BODIES = ("joint_limits", "joint_speeds", "custom", "half_space", "sphere", "box")
_POSES, _FIRST_POSES = 500, 10
"""That are tried. The first few settle it for most obstacles."""


def obstacles_of(spec: Spec) -> Sequence[Obstacle]:
    """An entry's shape, or its faces. All have the same centre."""
    kind, center, axes = spec["kind"], center_of(spec), rotation_of(spec)
    inside = spec.get("keep") == "inside"
    if kind == "half_space":
        return [Plane(center, np.array(spec["normal"]))]
    if kind == "sphere":
        outside = [BallOutside, BallPath] if is_named(spec) else [BallOutside]
        return [ball(center, spec["radius"]) for ball in ([BallInside] if inside else outside)]
    if kind == "box":
        half = sides_of(spec) / 2
        return box_faces(center, half, axes) if inside else [BoxOutside(center, half, axes)]
    if kind == "cylinder":
        radius, reach = spec["radius"], spec["length"] / 2
        solid = CylinderOutside(center, np.array([radius, radius, reach]), axes)
        return cylinder_faces(center, radius, reach, axes) if inside else [solid]
    if kind == "mesh":
        surface = mesh_surface(np.array(spec["vertices"]), np.array(spec["faces"]))
        return surface_obstacles(surface, center, axes)
    return surface_obstacles(Surface(np.zeros((0, 1, 3))), center, axes, spec["radius"])


def guards_bodies(spec: Spec) -> bool:
    """Whether an entry is built here. All are that `pdl.barriers.frames` has no class for."""
    plain = spec["kind"] in _NOT_ON_BODIES and "size" not in spec
    return not plain or "links" in spec or is_named(spec)


def _spheres(
    model: Model, shapes: Mapping[str, list[list[float]]], link: str, field: str
) -> Spheres:
    if link not in shapes:
        raise InputError(
            f"params.yaml: {field}.links: `{link}` is no link with a shape. "
            f"{nearest(link, list(shapes))} A link with no <collision> needs robot.shapes."
        )
    return Spheres.on(model, link, shapes[link])


def _self_collision(model: Model, description: ArmDescription, field: str) -> BodyBarrier:
    checks, names = [], []
    for row, pair in enumerate(description["pairs"]):
        first, second = (
            _spheres(model, description["shapes"], link, field) for link in pair["links"]
        )
        overlaps = np.full((len(first.radii), len(second.radii)), np.nan)
        overlaps[tuple(np.transpose(pair["spheres"]))] = pair["overlaps"]
        checks.append(Check(row, first, second, ~np.isnan(overlaps), np.nan_to_num(overlaps)))
        names.append(f"self_collision {first.link} {second.link}")
    return BodyBarrier(model, checks, names)


def build_body_barrier(
    model: Model, description: ArmDescription, spec: Spec, slot: int | None, field: str
) -> BodyBarrier:
    """A row for each link, or for each pair of links. `slot` is as for `BodyBarrier`."""
    if spec["kind"] == "self_collision":
        return _self_collision(model, description, field)
    if "links" in spec:
        guarded = [
            _spheres(model, obstacle_shapes(description), link, field) for link in spec["links"]
        ]
    else:
        guarded = [Spheres.point(model, spec["frame"])]
    for spheres in guarded:
        if not spheres.joint:
            raise InputError(
                f"params.yaml: {field}: no joint moves `{spheres.link}`, so no filter can guard "
                "it. Leave it out."
            )
    if spec["kind"] == "speed":
        return SpeedLimit(model, guarded, spec["limit"])
    obstacles, checks = obstacles_of(spec), []
    skipped = {tuple(component) for component in spec.get("skip", ())}
    for row, spheres in enumerate(guarded):
        for face, obstacle in enumerate(obstacles):
            used = [[(spheres.link, k, face) not in skipped] for k in range(len(spheres.radii))]
            checks += [Check(row, spheres, obstacle, np.array(used))] if np.any(used) else []
    label = spec.get("name", spec["kind"])
    return BodyBarrier(model, checks, [f"{label} {spheres.link}" for spheres in guarded], slot)


def _sample_poses(model: Model) -> list[Pose]:
    middle = np.clip(0, *model.position_limits)
    lower, upper = np.clip(model.position_limits, middle - 2 * np.pi, middle + 2 * np.pi)
    poses = np.random.default_rng(0).uniform(lower, upper, (_POSES, model.nq))
    return [Pose(model, q, np.zeros(model.nq)) for q in poses]


def _clearances(visited: Array, spheres: Spheres, obstacles: Sequence[Obstacle]) -> Array:
    """Poses × spheres × obstacles, from the spheres' `visited` places (poses × spheres × 3)."""
    points = visited.reshape(-1, 3)
    found = [one.in_world(points - one.center, np.zeros_like(points)).value for one in obstacles]
    return np.transpose(found).reshape(*visited.shape[:2], -1) - spheres.radii[:, None]


def _stuck(visited: Array, spheres: Spheres, obstacles: Sequence[Obstacle]) -> Mask:
    """Spheres × obstacles: whether none of its `visited` places is clear."""
    few = visited[:_FIRST_POSES]
    if len(few) < len(visited) and not (stuck := _stuck(few, spheres, obstacles)).any():
        return stuck
    return _clearances(visited, spheres, obstacles).max(axis=0) < LEAST_CLEARANCE


def _replace_all(model: Model, description: ArmDescription) -> tuple[list[Spec], list[str]]:
    specs = list(description["barriers"])
    wanted = [index for index, spec in enumerate(specs) if spec.get("links") == "all"]
    if not wanted:
        return specs, []
    bodies = [Spheres.on(model, link, rows) for link, rows in obstacle_shapes(description).items()]
    poses, visited = _sample_poses(model), {}
    for link, joint, centers, _ in bodies:
        joints = np.full(len(centers), joint)
        visited[link] = np.array([pose.positions(joints, centers) for pose in poses])
    said = [f"`links: all` leaves out {b.link}: no joint moves it." for b in bodies if not b.joint]
    for index in wanted:
        spec, links, skip, sinking = specs[index], [], [], []
        moving = [b for b in bodies if b.joint and b.link not in spec.get("except", ())]
        if is_named(spec) or spec["kind"] in ("points", "speed"):  # nothing fixed is in the way
            specs[index] = {**spec, "links": [spheres.link for spheres in moving], "skip": []}
            continue
        obstacles = obstacles_of(spec)
        judged = obstacles[:1] if spec["kind"] == "mesh" else obstacles  # its nearest point decides
        for spheres in moving:
            stuck = _stuck(visited[spheres.link], spheres, judged)
            count, total = stuck.any(axis=1).sum(), len(stuck)
            if not stuck.all():
                links.append(spheres.link)
                components = np.argwhere(np.broadcast_to(stuck, (total, len(obstacles))))
                skip += [[spheres.link, *component] for component in components.tolist()]
            if count:
                what = "" if stuck.all() else f"{count} of the {total} spheres of "
                said.append(
                    f"barriers[{index}] leaves out {what}{spheres.link}: no motion gives a "
                    f"clearance of {100 * LEAST_CLEARANCE:g} cm."
                )
                clearances = _clearances(visited[spheres.link], spheres, judged)
                if np.ptp(clearances, axis=0)[stuck].max() > _SINKING:
                    sinking.append(spheres.link)
        if sinking:
            said.append(
                f"Motion can take parts of these links further past barriers[{index}], which "
                f"leaves them out: {', '.join(sinking)}. Move it clear of them."
            )
        if not links:
            raise InputError(
                f"params.yaml: barriers[{index}]: no motion brings any link to its safe side. "
                "Check its place, and its `normal` or `keep`."
            )
        specs[index] = {**spec, "links": links, "skip": skip}
    return specs, said


def _less_excepted(spec: Spec, known: list[str], field: str) -> Spec:
    if not (excepted := spec.get("except")):
        return spec
    for link in sorted(set(excepted) - set(known)):
        raise InputError(f"params.yaml: {field}.except: no link `{link}`. {nearest(link, known)}")
    if not (links := [link for link in spec["links"] if link not in excepted]):
        raise InputError(f"params.yaml: {field}.except: leaves no link to guard. Shorten it.")
    return {**spec, "links": links}


def resolve_links(model: Model, description: ArmDescription) -> tuple[list[Spec], list[str]]:
    """The barriers with `all` replaced by links, and a sentence on each thing that is left out."""
    specs, said = _replace_all(model, description)
    known = [frame.name for frame in model.pinocchio.frames]
    specs = [_less_excepted(spec, known, f"barriers[{k}]") for k, spec in enumerate(specs)]
    pairs = len(description["pairs"]) * sum(spec["kind"] == "self_collision" for spec in specs)
    if (rows := pairs + sum(len(spec.get("links", ())) for spec in specs)) > MAX_ROWS:
        raise InputError(
            f"params.yaml: barriers: make {rows:,} rows, one for each link against each obstacle "
            f"and for each pair of links, and the limit is {MAX_ROWS:,}. Merge obstacles that "
            "lie together, or list under `links` only those that can reach each."
        )
    return specs, said
