import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from helpers import settings
from robots import ARM, HAND, SELF, TABLE, arm_with_hand, guarded, two_arms

from pdl import Controller, InputError
from pdl.systems.base import system_for

ON_HAND = {**TABLE, "links": ["hand"]}
ON_TOOL = {"kind": "half_space", "frame": "tool", "point": [0, 0, 0], "normal": [0, 0, 1]}
BALL = {"spheres": [{"center": [0.05, 0, 0], "radius": 0.04}]}
BRICK = trimesh.creation.box([0.15, 0.05, 0.03])


def described(barriers, **robot):
    return system_for(guarded(barriers, **robot)).description


def bounds(description, link="hand"):
    spheres = np.array(description["shapes"][link])
    return np.array([(spheres[:, :3] + side * spheres[:, 3:]).T * side for side in (-1, 1)]).max(2)


def assert_is_the_brick(description):
    """It reaches from the wrist to 15 cm."""
    beyond = bounds(description) - [[0, 0.025, 0.015], [0.15, 0.025, 0.015]]
    assert beyond.min() >= 0 and beyond.max() < 0.02


def test_the_shipped_arms_geometry_is_no_part_of_a_controller_that_guards_a_frame():
    bare = re.sub(r"\s*<collision>.*?</collision>", "", ARM, flags=re.DOTALL)
    Path("bare.urdf").write_text(bare.replace('"base"></link>', '"base"/>'))
    shipped, plain = (settings("arm", {"robot.urdf": urdf}) for urdf in (None, "bare.urdf"))
    assert Controller.from_params(shipped).checksum == Controller.from_params(plain).checksum
    assert "collision" not in system_for(shipped).description["urdf"]


@pytest.mark.parametrize("suffix", ["stl", "OBJ", "dae"])
def test_a_mesh_is_read_with_its_scale_and_origin(suffix):
    BRICK.copy().apply_scale(1000).export(f"brick.{suffix}", suffix.lower())
    urdf = arm_with_hand(f'<mesh filename="brick.{suffix}" scale="0.001 -0.001 0.001"/>')
    assert_is_the_brick(described([ON_HAND], urdf=urdf))
    with pytest.raises(InputError, match=r"brick.*reaches 75 m.*millimetres"):
        described([ON_HAND], urdf=arm_with_hand(f'<mesh filename="brick.{suffix}"/>'))


def test_collada_is_read_with_its_unit_and_nodes_whatever_its_materials():
    text = BRICK.copy().apply_scale(100).apply_translation([-9, 0, 0]).export(None, "dae").decode()
    text = text.replace("<asset>", '<asset><unit meter="0.01" name="cm"/>')
    text = text.replace("<instance_geometry", "<translate>9 0 0</translate><instance_geometry")
    Path("brick.dae").write_text(text.replace('target="#', 'target="#lost'))
    assert_is_the_brick(described([ON_HAND], urdf=arm_with_hand('<mesh filename="brick.dae"/>')))


@pytest.mark.parametrize(
    ("name", "urdf", "packages"),
    [
        ("package://parts/meshes/a brick.stl", "robot.urdf", ["src"]),
        ("package://parts/meshes/a%20brick.stl", "src/parts/urdf/robot.urdf", []),
        ("package://parts/meshes/a brick.stl", "src/other/urdf/robot.urdf", []),
        ("package://declared/meshes/a brick.stl", "src/parts/urdf/robot.urdf", []),
        ("..\\meshes\\a brick.stl", "src/parts/urdf/robot.urdf", []),
        ("file://$(find parts)/meshes/a brick.stl", "robot.urdf", ["src"]),
        ("file://{}/src/parts/meshes/a brick.stl", "robot.urdf", []),
    ],
)
def test_a_mesh_is_found_wherever_it_is_named(name, urdf, packages):
    Path("src/parts/meshes").mkdir(parents=True)
    Path("src/parts/package.xml").write_text("<package><name>declared</name></package>")
    BRICK.export("src/parts/meshes/a brick.stl")
    arm_with_hand(f'<mesh filename="{name.format(Path.cwd())}"/>', urdf)
    assert_is_the_brick(described([ON_HAND], urdf=urdf, packages=packages))


@pytest.mark.parametrize(
    ("geometry", "content", "message"),
    [
        ('<mesh filename="gone.stl"/>', b"", "link `hand`: gone.stl is missing"),
        ('<mesh filename="package://no/a.stl"/>', b"", "package://no/a.stl.*robot.packages"),
        ('<mesh filename="a.stl"/>', b"", "a.stl: holds no triangles"),
        ('<mesh filename="a.stl"/>', BRICK.export(None, "stl")[:-60], "a.stl: "),
        ('<mesh filename="a.stl"/>', b"version https://git-lfs.", "git lfs pull"),
        ('<mesh filename="a.dae"/>', b"<COLLADA", "a.dae: cannot be read"),
        ('<box size="1 2"/>', b"", "link `hand`: `size` of <box> is '1 2'"),
        ('<box size="150 50 30"/>', b"", "link `hand`: its <box> measures .* in metres"),
        ('<cone radius="1"/>', b"", r"link `hand`: a <collision> holds \['cone'\]"),
    ],
)
def test_bad_geometry_is_named_but_only_where_it_is_needed(geometry, content, message):
    for name in ("a.stl", "a.dae"):
        Path(name).write_bytes(content)
    urdf = arm_with_hand(geometry)
    with pytest.raises(InputError, match=message):
        described([TABLE], urdf=urdf)
    assert "shapes" not in described([ON_TOOL], urdf=urdf)
    assert list(described([{**TABLE, "links": ["forearm"]}], urdf=urdf)["shapes"]) == ["forearm"]
    replaced = described([TABLE], urdf=urdf, shapes={"hand": {**BALL, "replace": True}})
    assert replaced["shapes"]["hand"] == [[0.05, 0, 0, 0.04]]


def test_own_spheres_join_the_fitted_ones_and_a_misspelt_link_is_refused():
    plain, held = described([TABLE]), described([TABLE], shapes={"hand": BALL, "tool": BALL})
    assert held["shapes"]["hand"] == [*plain["shapes"]["hand"], [0.05, 0, 0, 0.04]]
    assert "tool" in held["barriers"][0]["links"]
    with pytest.raises(InputError, match=r"robot.shapes: no link `hnad`. Did you mean `hand`"):
        described([TABLE], shapes={"hnad": BALL})


def test_what_is_not_guarded_is_said():
    start = ARM.rindex("<collision>", 0, ARM.index(HAND))
    Path("bare.urdf").write_text(ARM[:start] + ARM[ARM.index("</link>", start) :])
    said = described([TABLE], urdf="bare.urdf", actuated=["waist", "shoulder"])["left_out"]
    assert "to be: elbow at 0. Say" in said[0] and "for want of a <collision>: hand." in said[1]
    with pytest.raises(InputError, match=r"none of \['hand'\] has a <collision>"):
        described([ON_HAND], urdf="bare.urdf")


def test_pairs_that_are_left_out_are_listed_and_an_srdf_is_honoured():
    entry = '<robot name="arm"><disable_collisions link1="{}" link2="turret"/></robot>'
    Path("arm.srdf").write_text(entry.format("hand"))
    plain, told = described([SELF]), described([SELF], srdf="arm.srdf")
    pairs = [[pair["links"] for pair in one["pairs"]] for one in (plain, told)]
    assert [pair for pair in pairs[0] if pair not in pairs[1]] == [["turret", "hand"]]
    said = " ".join(told["left_out"])
    assert "adjacent links: base with turret; turret with upper_arm; upper_arm with fore" in said
    assert "SRDF disables, although they can touch: turret with hand." in said
    Path("arm.srdf").write_text(entry.format("hnad"))
    with pytest.raises(InputError, match=r"arm.srdf: .*`hnad`.*Did you mean `hand`"):
        described([SELF], srdf="arm.srdf")


@pytest.mark.parametrize(("radius", "reason"), [(0.4, "always touch"), (0.31, "too close in most")])
def test_links_that_cannot_be_kept_apart_are_given_up(radius, reason):
    """The wrist is never further than 0.35 m from the upper arm."""
    huge = {"spheres": [{"center": [0, 0, 0], "radius": radius}]}
    said = " ".join(described([SELF], shapes={"hand": huge})["left_out"])
    assert re.search(f"{reason}[^.]*upper_arm with hand", said)


def test_two_arms_are_held_against_each_other():
    description = described([SELF], urdf=two_arms(1.7))
    pairs = [pair["links"] for pair in description["pairs"]]
    assert re.search("never touch.*left_turret with [^;]*right_hand", description["left_out"][1])
    assert ["left_hand", "right_hand"] in pairs and ["left_turret", "right_hand"] not in pairs


def test_a_stored_controller_needs_no_mesh_and_no_library_for_one():
    BRICK.export("brick.stl")
    urdf = arm_with_hand('<mesh filename="brick.stl"/>')
    Controller.from_params(guarded([ON_HAND], urdf=urdf)).save("controller")
    Path("brick.stl").unlink()
    script = """import sys, pdl
assert pdl.load_controller("controller").system.barrier_rows
assert not {"trimesh", "collada", "xacrodoc", "pdl.shapes"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)
