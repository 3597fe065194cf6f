import copy
from pathlib import Path

import pytest
from helpers import DATA, ROOT, settings
from robots import SELF, TABLE, arm_with_hand

from flows.workspace.differences import differences, same_robot
from flows.workspace.presets import PRESETS
from pdl import Controller, load_controller
from pdl.systems.loading import load_params

WALL = PRESETS["arm"]["barriers"][0]


@pytest.fixture(scope="module")
def controller():
    return Controller.from_params(settings("arm"))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"barriers": [WALL | {"point": [0.6, 0, 0]}]}, ["barriers[0].point"]),
        ({"barriers": [WALL, {"kind": "joint_limits"}]}, ["barriers"]),
        ({"barriers": [{"kind": "joint_limits"}]}, ["barriers[0]"]),
        ({"filter.alpha": 3.0, "filter.rate": 500}, ["filter.alpha", "filter.rate"]),
        ({"nominal.kp": 50.0}, ["nominal.kp"]),
        ({"robot.torque_limit": 20.0}, ["torque_limit"]),
        ({"seed": 4, "motion.seconds": 2.0, "learner.kind": "pdl", "plant.inertia_scale": 2}, []),
    ],
)
def test_what_shapes_a_controller_is_named(controller, changes, expected):
    assert differences(controller, settings("arm", changes)) == expected
    assert same_robot(expected)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("</robot>", "<!-- measured again --></robot>", []),
        ('<mass value="', '<mass value="1', ["urdf"]),
        ('<axis xyz="0 0 1"', '<axis xyz="0 0 -1"', ["urdf"]),
    ],
)
def test_a_urdf_differs_when_its_robot_does(controller, old, new, expected):
    text = (ROOT / "pdl/arm/arm.urdf").read_text()
    assert old in text
    Path("edited.urdf").write_text(text.replace(old, new, 1))
    found = differences(controller, settings("arm", {"robot.urdf": "edited.urdf"}))
    assert found == expected and same_robot(found) == (not expected)


def test_a_setting_added_since_counts_only_away_from_its_default(controller):
    document = copy.deepcopy(controller.document)
    del document["filter"]["margin"], document["system"]["nominal"]["kind"]
    older = Controller(document, {})
    assert differences(older, settings("arm")) == []
    assert differences(older, settings("arm", {"filter.margin": 1.0})) == ["filter.margin"]


def test_a_controller_of_the_first_release_is_current():
    stored = load_controller(DATA / "v1/episode_1/controller")
    assert differences(stored, load_params(DATA / "v1/params.yaml")) == []
    assert differences(stored, settings("arm")) == ["system"]


def test_another_shape_is_a_difference_and_not_another_robot():
    guarded = {"barriers": [TABLE, SELF]}
    stored = Controller.from_params(settings("arm", guarded))
    assert differences(stored, settings("arm", guarded)) == []
    longer = {"robot.urdf": arm_with_hand('<box size="0.19 0.05 0.03"/>')}
    held = {"robot.shapes": {"tool": {"spheres": [{"center": [0, 0, 0], "radius": 0.05}]}}}
    for change, shape in ((longer, "shapes.hand"), (held, "shapes.tool")):
        found = differences(stored, settings("arm", guarded | change))
        assert shape in found and same_robot(found)
