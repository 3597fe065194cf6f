"""A link's collision geometry as triangles: arrays of n × 3 corners × 3 coordinates, in metres."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.shapes.formats import PARSERS
from pdl.storage.files import md5
from pdl.urdf.collision import LARGEST_LINK, Part

MAX_BYTES = 200 * 1024 * 1024
_SIDES = 32
"""Of the prism that stands for a cylinder: 0.5% wider at its edges."""
_BALL_CORNERS = 400

MeshReader = Callable[[Path], Array]


@lru_cache(maxsize=64)
def _read(path: Path, content_hash: str) -> Array:
    fix = f"Export it again as one of {', '.join(PARSERS)}, or give its link robot.shapes."
    if (suffix := path.suffix.lower()) not in PARSERS:
        raise InputError(f"{path}: this kind of mesh is not supported. {fix}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES >> 20} MiB. Simplify the mesh.")
    if (raw := path.read_bytes()).startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the mesh. Run `git lfs pull`.")
    try:
        found = PARSERS[suffix](raw)
    except Exception as error:  # the parsers raise many kinds
        raise InputError(f"{path}: cannot be read as a mesh ({error!s:.200}). {fix}") from None
    if not len(found) or not np.isfinite(found).all():
        raise InputError(f"{path}: holds no triangles, or a corner that is not a number. {fix}")
    return found


def content_hash(path: Path) -> str:
    """What tells one mesh from another."""
    try:
        return md5(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Make the mesh readable.") from None


def read_mesh(path: Path) -> Array:
    """All of a file's triangles, in its own units, or an InputError."""
    return _read(path.absolute(), content_hash(path))


@cache
def ball(corners: int = _BALL_CORNERS) -> Array:
    """Triangles that just clear the unit sphere, each anticlockwise from outside."""
    hull = ConvexHull(directions(corners))
    faces = hull.points[hull.simplices] / np.abs(hull.equations[:, 3]).min()
    return np.where(np.linalg.det(faces)[:, None, None] > 0, faces, faces[:, ::-1])


def directions(count: int) -> Array:
    """Unit vectors, spread evenly along a golden spiral."""
    steps = np.arange(count) + 0.5
    height, turn = 1 - 2 * steps / count, np.pi * (1 + np.sqrt(5)) * steps
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(turn), across * np.sin(turn), height])


def _prism(outline: Array, length: float) -> Array:
    """A convex outline in the xy-plane, drawn out along z."""
    low, high = (np.insert(outline, 2, z, axis=1) for z in (-length / 2, length / 2))
    next_low, next_high = np.roll(low, 1, axis=0), np.roll(high, 1, axis=0)
    middle_low, middle_high = low * [0, 0, 1], high * [0, 0, 1]
    faces = [
        (next_low, low, high),
        (high, next_high, next_low),
        (middle_low, low, next_low),
        (middle_high, next_high, high),
    ]
    return np.concatenate([np.stack(corners, axis=1) for corners in faces])


def _unplaced(part: Part, read: MeshReader) -> Array:
    if part.file is not None:
        return read(part.file) * part.size
    if part.kind == "box":
        square = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
        return _prism(square, 1.0) * part.size
    radius = part.size[0]
    if part.kind == "sphere":
        return radius * ball()
    turns, length = 2 * np.pi * np.arange(_SIDES) / _SIDES, part.size[1]
    circle = np.column_stack([np.cos(turns), np.sin(turns)]) / np.cos(np.pi / _SIDES)
    tube = _prism(radius * circle, length)
    if part.kind == "cylinder":
        return tube
    cap, end = radius * ball(), np.array([0, 0, length / 2])
    return np.concatenate([tube, cap + end, cap - end])


def triangles(parts: Sequence[Part], read: MeshReader = read_mesh) -> Array:
    """The parts' surfaces in their link's frame. A round part's triangles lie just outside it."""
    found = []
    for part in parts:
        placed = _unplaced(part, read) @ part.placement[:3, :3].T + part.placement[:3, 3]
        if part.file and (reach := np.abs(placed).max()) > LARGEST_LINK:
            raise InputError(
                f"{part.file}: reaches {reach:.0f} m from its link. "
                'A mesh in millimetres needs scale="0.001 0.001 0.001".'
            )
        found.append(placed)
    return np.concatenate(found)


def fingerprint(parts: Sequence[Part]) -> list[object]:
    """JSON that differs between different geometry, wherever its files are."""
    return [
        [part.kind, part.size, part.placement.tolist(), part.file and content_hash(part.file)]
        for part in parts
    ]
