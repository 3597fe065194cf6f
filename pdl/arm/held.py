"""Which barriers guard an object that the robot holds."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pdl.arm.description import ArmDescription
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.specs import Spec
from pdl.barriers.spheres import Check, Spheres
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.settings.schema import nearest

MOST_SPHERES = 256
_FURTHEST = 5.0
"""m from the link. A sphere that reaches further is in millimetres."""


def _joints_above(model: Model, link: str) -> Iterator[str]:
    frames, index = model.pinocchio.frames, model.frame_id(link)
    while index := frames[index].parentFrame:
        yield frames[index].name


def held_spheres(
    model: Model, description: ArmDescription, name: str, link: str, given: ArrayLike
) -> Spheres:
    """From the arguments of `attach`."""
    if link not in (links := [frame.name for frame in model.pinocchio.frames]):
        raise InputError(f"attach: no link `{link}`. {nearest(str(link), links)}")
    free = {joint for joint, (low, high) in description.get("locked", {}).items() if low < high}
    for joint in (joint for joint in _joints_above(model, link) if joint in free):
        raise InputError(
            f"attach: `{link}` rides on `{joint}`, which may stand anywhere, so its place is not "
            f"known. Attach `{name}` to the hand."
        )
    try:
        rows = np.array(given, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.zeros((0, 0))
    shaped = rows.ndim == 2 and rows.shape[1] == 4 and 0 < len(rows) <= MOST_SPHERES
    if not (shaped and (np.abs(rows) < _FURTHEST).all() and (rows[:, 3] >= 0).all()):
        raise InputError(
            f"attach: the spheres of `{name}` must be 1 to {MOST_SPHERES} rows of x, y, z and "
            f"radius, in metres in the frame of `{link}`, with no radius below zero."
        )
    return Spheres.on(model, link, rows.tolist())._replace(link=f"{name} in {link}")


def _from_links(model: Model, description: ArmDescription, held: Spheres) -> list[Check]:
    """The hand, its fingers and the link before it are meant to touch what it holds."""
    tree, checks = model.pinocchio, []
    hand = {tree.parents[held.joint], *tree.subtrees[held.joint]}
    if tree.parents[held.joint] and len(tree.subtrees[held.joint]) == 1:  # it may be a finger
        hand |= set(tree.subtrees[tree.parents[held.joint]])
    for link, rows in description["shapes"].items():
        if (other := Spheres.on(model, link, rows)).joint not in hand:
            pairs = [pair["links"] for pair in description["pairs"]]
            row = max((k for k, pair in enumerate(pairs) if link in pair), default=0)
            used = np.ones((len(held.radii), len(other.radii)), dtype=bool)
            checks.append(Check(row, held, other, used))
    return checks


def held_checks(
    model: Model,
    description: ArmDescription,
    spec: Spec,
    barrier: BodyBarrier,
    link: str,
    held: Spheres,
) -> list[Check]:
    """It is guarded wherever a link that moves with it is, unless `except` lists its own link."""
    if spec["kind"] == "self_collision":
        return _from_links(model, description, held) if barrier.checks else []
    rows = [check.row for check in barrier.checks if check.spheres.joint == held.joint]
    if "links" not in spec or link in spec.get("except", ()) or not rows:
        return []
    return barrier.checks_of(held, spec["links"].index(link) if link in spec["links"] else rows[-1])
