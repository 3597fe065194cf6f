"""Mesh files as coal's loader (Assimp) reads them, for the true-mesh check.

Spheres are fitted to what `meshes.py` reads. A check that shared that reading would agree with
its mistakes, so it also measures every triangle of coal's that has a corner which that reading
lacks. It cannot take coal's alone: where a node has several materials, coal 3.0 finds the right
vertices but joins the wrong ones.
"""

import json
import struct
import tempfile
import warnings
import xml.etree.ElementTree as ET
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import coal
import numpy as np
from scipy.spatial import KDTree

from pdl.arrays import Array
from pdl.shapes.formats import GLB_HEADER, glb_document
from pdl.shapes.meshes import content_hash, read_mesh

_SAME_CORNER = 1e-3
"""The share of a mesh's size by which two readings of one corner may differ."""


class _Mesh(NamedTuple):
    vertices: Array
    faces: Array
    """Three rows of `vertices` for each triangle."""


def _load(path: Path, scale: float = 1.0) -> _Mesh:
    mesh = coal.MeshLoader().load(str(path), np.full(3, scale))
    faces = [[face[0], face[1], face[2]] for face in map(mesh.tri_indices, range(mesh.num_tris))]
    return _Mesh(np.array(mesh.vertices()), np.array(faces))


def _with_second_root(raw: bytes) -> bytes:
    """The GLB with an empty node beside its own, so that Assimp puts a root above them all."""
    document, rest = glb_document(raw)
    document["scenes"][document.get("scene", 0)]["nodes"].append(len(document["nodes"]))
    document["nodes"].append({})
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    lengths = struct.pack("<II", GLB_HEADER + len(text) + len(rest), len(text))
    return raw[:8] + lengths + b"JSON" + text + rest


def _load_placed(path: Path) -> _Mesh:
    """coal drops the root's transform, which holds a DAE's unit and may place a GLB."""
    if path.suffix.lower() == ".dae":
        unit = ET.parse(path).find("{*}asset/{*}unit")
        return _load(path, 1.0 if unit is None else float(unit.get("meter", 1.0)))
    if path.suffix.lower() == ".glb":
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / path.name).write_bytes(_with_second_root(path.read_bytes()))
            return _load(copy)
    return _load(path)


@lru_cache(maxsize=64)
def _read(path: Path, content_hash: str) -> Array:
    ours = read_mesh(path)  # first, since it refuses damaged files on which Assimp would crash

    def warn(outcome: str) -> None:
        message = f"{path}: coal's loader {outcome}. Export the mesh again as a binary STL."
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    try:
        vertices, faces = _load_placed(path)
    except (ValueError, RuntimeError, LookupError):
        warn("cannot read it, so the true-mesh check has only the reading that the spheres had")
        return ours
    corners = ours.reshape(-1, 3)
    lost = KDTree(corners).query(vertices)[0] > _SAME_CORNER * np.ptp(corners, axis=0).max()
    if not lost.any():
        return ours
    warn(f"finds {lost.sum()} corners that the spheres were not fitted to")
    return np.concatenate([ours, vertices[faces[lost[faces].any(axis=1)]]])


def read_with_coal(path: Path) -> Array:
    """A file's triangles by both loaders. Warns if coal's does not confirm the other."""
    return _read(path.absolute(), content_hash(path))
