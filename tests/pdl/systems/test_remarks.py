from pathlib import Path

import pytest
from robots import ARM, SELF, TABLE, axis, guarded, solid, written

from pdl import Controller

BALL, DRAWN = (
    solid('<sphere radius="0.03"/>'),
    '<visual><geometry><sphere radius="1"/></geometry></visual>',
)
TOKEN = """<inertial><mass value="1e-9"/>
    <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/></inertial>"""


def gaps(barriers, **robot):
    return Controller.from_params(guarded(barriers, **robot)).left_out


def test_a_base_on_its_table_and_adjacent_links_are_no_gap():
    controller = Controller.from_params(guarded([TABLE, SELF]))
    assert len(controller.document["system"]["left_out"]) == 2 and controller.left_out == []


@pytest.mark.parametrize(
    ("base", "hand", "unguarded"),
    [(DRAWN, "", False), ("", TOKEN, False), ("", DRAWN, True), ("", DRAWN + TOKEN, True)],
    ids=["a base that never moves", "a frame with a token mass", "a hand", "a weightless hand"],
)
def test_a_link_with_no_shape_is_a_gap_if_it_is_solid_and_moves(base, hand, unguarded):
    joints = {
        "lift": ("prismatic", "base", "wrist", axis("0 0 1", 0, 1)),
        "mount": ("fixed", "wrist", "hand", ""),
    }
    urdf = written({"base": base, "wrist": BALL, "hand": hand}, joints)
    said = gaps([TABLE], urdf=urdf, command="position")
    assert len(said) == unguarded and all("hand" in sentence for sentence in said)


def test_a_link_that_never_clears_a_barrier_is_a_gap_if_motion_takes_it_deeper():
    links = {"base": "", "thigh": BALL, "arm": solid('<sphere radius="0.03"/>', "0 0 1")}
    joints = {
        "lift": ("prismatic", "base", "thigh", axis("0 0 1", -0.3, 0.03)),
        "mount": ("fixed", "thigh", "arm", ""),
    }
    (said,) = gaps([TABLE], urdf=written(links, joints), command="position")
    assert "further past barriers[0], which leaves them out: thigh." in said


def test_a_joint_with_no_speed_limit_is_a_gap_of_joint_speeds():
    last = ARM.rindex("velocity=")
    Path("free.urdf").write_text(ARM[:last] + "unknown" + ARM[last:])
    speeds = {"kind": "joint_speeds"}
    assert gaps([speeds], urdf="free.urdf")[0].startswith("joint_speeds leaves out wrist: ")
    assert gaps([speeds, speeds | {"joints": ["wrist"], "limit": 2}], urdf="free.urdf") == []
    assert gaps([speeds]) == []
