"""A mesh file is read whole or refused. Each file holds two cubes, half a metre apart."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import trimesh
from robots import TABLE, arm_with_hand, guarded

from pdl import InputError
from pdl.shapes.meshes import triangles
from pdl.systems.base import system_for
from pdl.urdf.collision import Part

NEAR = trimesh.creation.box([0.1, 0.1, 0.1])
FAR = NEAR.copy().apply_translation([0.5, 0, 0])
BOTH = NEAR + FAR


def obj(vertex="v {} {} {}", corner="{}", relative=True):
    lines = []
    for count, cube in enumerate((FAR, NEAR)):
        lines += [f"g cube{count}", *(vertex.format(*point) for point in cube.vertices)]
        faces = cube.faces + (-8 if relative else 8 * count + 1)
        lines += ["f " + " ".join(map(corner.format, face)) for face in faces]
    return "\n".join(lines) + "\n"


def ascii_stl(names=("near", "far")):
    facets = (cube.export(None, "stl_ascii").strip().split("\n")[1:-1] for cube in (NEAR, FAR))
    solids = zip(names, map("\n".join, facets), strict=True)
    return "".join(f"solid {name}\n{body}\nendsolid {name}\n" for name, body in solids)


def glb(change=lambda document: None):
    """The far cube is placed by the scene's only root."""
    scene, shift = trimesh.Scene(), trimesh.transformations.translation_matrix
    scene.graph.update("root", matrix=shift([0.5, 0, 0]))
    scene.add_geometry(NEAR, parent_node_name="root")
    scene.add_geometry(NEAR.copy(), parent_node_name="root", transform=shift([-0.5, 0, 0]))
    raw = scene.export(None, "glb")
    end = 20 + int.from_bytes(raw[12:16], "little")
    change(document := json.loads(raw[20:end]))
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    lengths = struct.pack("<II", len(raw) - end + 20 + len(text), len(text))
    return raw[:8] + lengths + b"JSON" + text + raw[end:]


def dae_in_centimetres():
    text = trimesh.Scene([cube.copy().apply_scale(100) for cube in (NEAR, FAR)]).dump()
    text = trimesh.exchange.dae.export_collada(text).decode()
    return text.replace("<asset>", '<asset><unit meter="0.01" name="cm"/>').replace("Y_UP", "Z_UP")


def with_holes():
    before, _, after = dae_in_centimetres().rpartition("<triangles")
    after = after.replace("</triangles>", "</polygons>").replace("<p>", "<ph><p>")
    return before + "<polygons" + after.replace("</p>", "</p><h>0 0 1 1 2 2</h></ph>")


def without_last_lines(text, count):
    return "".join(text.splitlines(keepends=True)[:-count])


PLY = BOTH.export(None, "ply", encoding="ascii").decode()
WHOLE = {
    "negative indices.obj": obj(),
    "negative with normals.obj": "vn 0 0 1\n" + obj(corner="{}//-1"),
    "tabs.obj": obj("v\t{}\t{}\t{}", relative=False),
    "indented group.obj": obj(relative=False).replace("\nf ", "\n  f ", 12),
    "comments.obj": obj("v {} {} {} # a corner", relative=False),
    "byte-order mark.obj": obj(relative=False).partition("\n")[2].encode("utf-8-sig"),
    "wide.obj": obj().encode("utf-16"),
    "loose vertex.obj": obj() + "v 3 3 3\n",
    "two solids.stl": ascii_stl(),
    "awkward names.stl": ascii_stl(["vertex 1", "endsolid"]),
    "old line ends.stl": ascii_stl().upper().replace("\n", "\r"),
    "binary.stl": b"solid" + BOTH.export(None, "stl")[5:],
    "text.ply": PLY,
    "nested.glb": glb(),
    "centimetres.dae": dae_in_centimetres(),
}
PARTIAL = {
    "last solid.stl": (without_last_lines(ascii_stl(), 10), "cut off"),
    "last line.stl": (without_last_lines(ascii_stl(), 1), "cut off"),
    "binary.stl": (BOTH.export(None, "stl")[:-50], "cut off"),
    "first solid.stl": (ascii_stl().replace("endsolid near\n", ""), "cut off"),
    "lost corners.stl": (ascii_stl().replace("vertex", "vortex", 3), "three corners"),
    "last faces.obj": (without_last_lines(obj(relative=False), 12), "cut off"),
    "half a face.obj": (obj(relative=False) + "f 1 2", "cut off"),
    "index zero.obj": (obj(relative=False) + "f 0 1 2\n", "lacks"),
    "before the first.obj": (obj().replace("f -", "f -1", 1), "lacks"),
    "curved.obj": (obj() + "cstype bezier\nsurf 0 1 0 1 1 2 3 4\n", "free-form"),
    "last faces.ply": (without_last_lines(PLY, 12), "cut off"),
    "half a face.ply": (PLY.rstrip().rpartition(" ")[0], "cut off"),
    "fan.glb": (glb(lambda file: file["meshes"][0]["primitives"][0].update(mode=6)), "fan"),
    "draco.glb": (
        glb(lambda file: file.update(extensionsRequired=["KHR_draco_mesh_compression"])),
        "compressed",
    ),
    "holes.dae": (with_holes(), "holes"),
}


def written(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [Part("mesh", (1, 1, 1), np.eye(4), Path(name))]


@pytest.mark.parametrize("name", WHOLE)
def test_every_triangle_is_read(name):
    found = triangles(written(name, WHOLE[name])).mean(axis=1).round(6)
    assert sorted(found.tolist()) == sorted(BOTH.triangles_center.round(6).tolist())


@pytest.mark.parametrize("name", PARTIAL)
def test_a_file_that_would_be_read_in_part_is_refused(name):
    content, reason = PARTIAL[name]
    with pytest.raises(InputError, match=f"{name}: .*{reason}.*Export it again"):
        triangles(written(name, content))


def distance_from_a_wall(name):
    """Stretched out, the hand's mesh has its origin at x = 0.825, so the far cube ends at 1.375."""
    written(name, WHOLE[name])
    wall = {**TABLE, "links": ["hand"], "point": [1.385, 0, 0], "normal": [-1, 0, 0]}
    params = guarded([wall], urdf=arm_with_hand(f'<mesh filename="{name}"/>'))
    system = system_for(params)
    return system.truth(params)(np.zeros((1, system.model.nq)), np.zeros(0))[0].distance


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["negative indices.obj", "nested.glb", "centimetres.dae"])
def test_the_true_mesh_check_reads_the_same_shape(name):
    assert distance_from_a_wall(name) == pytest.approx(0.01, abs=1e-5)


def test_the_true_mesh_check_sees_what_the_first_loader_loses(monkeypatch):
    monkeypatch.setattr(trimesh.Scene, "to_mesh", lambda scene: NEAR)
    with pytest.warns(RuntimeWarning, match="coal's loader finds .* corners"):
        assert distance_from_a_wall("negative with normals.obj") == pytest.approx(0.01, abs=1e-5)


def test_the_true_mesh_check_says_when_coal_cannot_read_a_file():
    with pytest.warns(RuntimeWarning, match="wide.obj: coal's loader cannot read it"):
        assert distance_from_a_wall("wide.obj") == pytest.approx(0.01, abs=1e-5)
