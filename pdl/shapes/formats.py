"""A mesh file's bytes as triangles. A file is read whole, or a ValueError says why it is not.

trimesh and pycollada pass over what they do not understand, and a link would then be guarded
only in part. So each format is checked, or put in its plainest form, before they see it.
"""

import io
import json
import re
import xml.etree.ElementTree as ET
from collections.abc import Callable
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.storage.text import detect_encoding

_APPEARANCE = {
    *("library_images", "library_effects", "library_materials", "bind_material"),
    *("library_lights", "instance_light", "library_cameras", "instance_camera"),
    *("library_animations", "extra"),
}
"""COLLADA's tags that hold no geometry, and whose faults therefore do not matter."""
_UNREAD_COLLADA = {"instance_controller": "a skinned mesh", "ph": "a polygon with holes"}
_UNREAD_OBJ = {"surf": "a free-form surface", "call": "a call of another file"}
_STL_HEADER, _STL_FACET = 84, 50
"""Bytes. The header ends with the number of facets."""
GLB_HEADER = 20
"""Bytes before the JSON, which give its length and then its type."""
_GLB_FAN = 6
_GLB_COMPRESSIONS = ("draco", "meshopt")


def _text(raw: bytes) -> str:
    """Only names and comments can be other than ASCII, so the code page does not matter."""
    text = raw.decode(detect_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def _by_trimesh(raw: bytes, kind: str) -> Array:
    import trimesh

    scene = trimesh.load_scene(io.BytesIO(raw), kind, process=False, skip_materials=True)
    return np.asarray(scene.to_mesh().triangles, dtype=float)


def _stl(raw: bytes) -> Array:
    facets = int.from_bytes(raw[_STL_HEADER - 4 : _STL_HEADER], "little")
    if not raw or len(raw) == _STL_HEADER + facets * _STL_FACET:
        return _by_trimesh(raw, "stl")
    text = _text(raw).lower().strip()
    if not text.rpartition("\n")[2].lstrip().startswith("endsolid"):
        raise ValueError("it is cut off: it has neither its header's length nor a last `endsolid`")
    names = re.compile(r"^[ \t]*(solid|endsolid).*", re.MULTILINE)
    marks = names.findall(text)
    if marks != ["solid", "endsolid"] * (len(marks) // 2):
        raise ValueError("one of its solids is cut off")
    text = names.sub("", text)
    corners = re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
    if len(corners) != 3 * text.count("endfacet"):
        raise ValueError("a facet has other than three corners")
    return np.array(corners, dtype=float).reshape(-1, 3, 3)


def _obj_indices(words: list[str], vertices_so_far: int) -> list[int]:
    """Counted from 1. A negative index counts back from the line on which it stands."""
    given = [int(word.partition("/")[0]) for word in words]
    return [index + vertices_so_far + 1 if index < 0 else index for index in given]


def _check_all_used(vertices: Array, used: set[int]) -> None:
    """An OBJ has no mark at its end. What shows a cut is vertices whose faces never came."""
    if not used:
        return
    if min(used) < 1 or max(used) > len(vertices):
        raise ValueError("a face names a vertex that the file lacks")
    joined = vertices[np.array(list(used)) - 1]
    beyond = ((vertices < joined.min(axis=0)) | (vertices > joined.max(axis=0))).any(axis=1)
    if beyond.sum() >= 3:
        raise ValueError(f"it seems cut off: {beyond.sum()} vertices lie beyond all its faces")


def _obj(raw: bytes) -> Array:
    vertices: list[list[str]] = []
    faces: list[str] = []
    used: set[int] = set()
    for line in _text(raw).replace("\\\n", " ").split("\n"):
        keyword, *words = line.partition("#")[0].split() or [""]
        if keyword in _UNREAD_OBJ:
            raise ValueError(f"it holds {_UNREAD_OBJ[keyword]}")
        if keyword in ("v", "f", "fo") and len(words) < 3:
            raise ValueError(f"the line `{line}` is cut off")
        if keyword == "v":
            vertices.append(words[:3])
        elif keyword == "usemtl":  # trimesh orders the faces by it, and fitted spheres follow
            faces.append(" ".join([keyword, *words]))
        elif keyword in ("f", "fo", "l", "p"):
            used.update(indices := _obj_indices(words, len(vertices)))
            if keyword in ("f", "fo"):
                faces.append(" ".join(["f", *map(str, indices)]))
    _check_all_used(np.array(vertices, dtype=float), used)
    lines = [" ".join(["v", *vertex]) for vertex in vertices] + faces
    return _by_trimesh("\n".join(lines).encode(), "obj")


def _ply(raw: bytes) -> Array:
    header, _, body = raw.partition(b"end_header")
    counts = dict(re.findall(rb"^element\s+(\w+)\s+(\d+)", header, re.MULTILINE))
    if re.search(rb"format\s+ascii", header):  # trimesh checks the length of a binary one
        rows = [line.split() for line in body.splitlines() if line.strip()]
        for element, count in counts.items():
            own, rows = rows[: int(count)], rows[int(count) :]
            short_face = element == b"face" and any(len(row) <= int(row[0]) for row in own)
            if len(own) < int(count) or short_face:
                raise ValueError(f"it is cut off before the end of its {int(count)} elements")
    return _by_trimesh(raw, "ply")


def glb_document(raw: bytes) -> tuple[dict[str, Any], bytes]:
    """A GLB's JSON, and what follows it."""
    end = GLB_HEADER + int.from_bytes(raw[GLB_HEADER - 8 : GLB_HEADER - 4], "little")
    return json.loads(raw[GLB_HEADER:end]), raw[end:]


def _glb(raw: bytes) -> Array:
    document, _ = glb_document(raw)
    for extension in document.get("extensionsRequired", []):
        if any(name in extension for name in _GLB_COMPRESSIONS):
            raise ValueError(f"it is compressed with {extension}")
    if "EXT_mesh_gpu_instancing" in document.get("extensionsUsed", []):
        raise ValueError("it repeats a mesh with EXT_mesh_gpu_instancing")
    for mesh in document.get("meshes", []):
        for primitive in mesh["primitives"]:
            if primitive.get("mode") == _GLB_FAN:
                raise ValueError("it holds a fan of triangles")
            if "sparse" in document["accessors"][primitive["attributes"]["POSITION"]]:
                raise ValueError("it holds sparse positions")
    return _by_trimesh(raw, "glb")


def _collada(raw: bytes) -> Array:
    """With its unit and its nodes' transforms. `up_axis` is ignored, as it is in ROS."""
    import collada

    root = ET.fromstring(raw)
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag.rpartition("}")[2] not in _APPEARANCE]
    for tag, meaning in _UNREAD_COLLADA.items():
        if root.find(f".//{{*}}{tag}") is not None:
            raise ValueError(f"it holds {meaning}")
    document = collada.Collada(io.BytesIO(ET.tostring(root)))
    found = [np.zeros((0, 3, 3))]
    for geometry in document.scene.objects("geometry"):
        for faces in geometry.primitives():
            if len(faces) and not isinstance(faces, collada.lineset.BoundLineSet):
                faces = faces.triangleset() if hasattr(faces, "triangleset") else faces
                found.append(faces.vertex[faces.vertex_index])
    return np.concatenate(found) * (document.assetInfo.unitmeter or 1.0)


PARSERS: dict[str, Callable[[bytes], Array]] = {
    ".stl": _stl,
    ".dae": _collada,
    ".obj": _obj,
    ".ply": _ply,
    ".glb": _glb,
}
"""By the file's suffix."""
