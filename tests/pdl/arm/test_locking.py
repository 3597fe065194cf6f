import itertools

import numpy as np
import pinocchio as pin
import pytest
from helpers import published
from robots import SELF, TABLE, axis, guarded, solid, written

from flows.workspace.differences import differences
from pdl import Controller, InputError
from pdl.systems.base import system_for
from pdl.urdf.export import identified_urdf
from rt_runner.safety.admission import check_robot
from rt_runner.safety.model_check import changed_settings

WALL = {"kind": "half_space", "links": "all", "point": [0, 0.2, 0], "normal": [0, -1, 0]}
ON_TOOL = {"kind": "half_space", "frame": "tool", "point": [0, 0, 0], "normal": [0, 0, 1]}
TIP, ROD = '<sphere radius="0.01"/>', '<box size="0.05 0.01 0.01"/>'


def tongs(**robot):
    """On a slide towards the wall. The jaw that faces it is the mimic, and opens 3 to 7 cm."""
    follows = '<mimic joint="near" multiplier="-2" offset="0.01"/>'
    links = {"base": "", "palm": solid(TIP), "left": solid(TIP), "right": solid(TIP)}
    joints = {
        "slide": ("prismatic", "base", "palm", axis("0 1 0", -0.5, 0.5)),
        "near": ("prismatic", "palm", "left", axis("0 1 0", -0.03, -0.01)),
        "far": ("prismatic", "palm", "right", axis("0 1 0", 0.03, 0.07) + follows),
    }
    return guarded([WALL], urdf=written(links, joints), command="position", **robot)


def pushed(params):
    """Where the slide comes to rest when it is sent through the wall."""
    controller, q = Controller.from_params(params), np.zeros(1)
    for k in range(3000):
        q = controller.filter(np.r_[q, 0], [0.4], t=k / 1000)
    return q[0]


def test_a_locked_joint_is_guarded_over_its_whole_travel():
    clearance = 0.2 - (pushed(params := tongs()) + 0.07 + 0.01)
    assert 0 <= clearance < 0.006
    system = system_for(params)
    assert system.left_out == [] and system.locked["far"] == pytest.approx((0.03, 0.07))


def test_a_locked_joint_stands_where_it_is_said_to_and_its_mimic_follows():
    params = tongs(locked={"near": -0.015})
    assert 0 <= 0.2 - (pushed(params) + 0.04 + 0.01) < 0.003
    assert system_for(params).locked == {"near": (-0.015, -0.015), "far": (0.04, 0.04)}


def test_the_true_meshes_have_the_same_travel():
    for locked, opening in (({}, 0.07), ({"near": -0.015}, 0.04)):
        params = tongs(**({"locked": locked} if locked else {}))
        found = system_for(params).truth(params)(np.array([[0.13]]), np.zeros(0))
        nearest = min(one.distance for one in found)
        assert nearest == pytest.approx(0.2 - 0.13 - opening - 0.01, abs=5e-4)


@pytest.mark.parametrize(
    ("robot", "message"),
    [
        ({"locked": {"near": 0}}, r"robot.locked: joint `near` is at 0. .*\[-0.03, -0.01\]"),
        ({"locked": {"far": 0.04}}, "`far` is a mimic of `near`"),
        ({"locked": {"naer": -0.02}}, "`naer` does not move.*`near`"),
        ({"locked": {"slide": 0}, "actuated": ["slide"]}, "`slide` is in robot.actuated too"),
    ],
)
def test_a_senseless_value_is_refused(robot, message):
    with pytest.raises(InputError, match=message):
        system_for(tongs(**robot))


def test_a_fingers_spheres_hold_it_wherever_its_joints_stand():
    """Two joints turn freely, and a third follows the first. Pinocchio places the corners."""
    follows = '<mimic joint="spread" multiplier="-1.5" offset="0.2"/>'
    rod = solid(ROD, "0.025 0 0")
    links = {"base": "", "palm": "", "a": rod, "b": rod, "c": rod}
    joints = {
        "slide": ("prismatic", "base", "palm", axis("0 1 0", -0.5, 0.5)),
        "spread": ("revolute", "palm", "a", axis("0 0 1", 0.2, 0.9)),
        "bend": ("revolute", "a", "b", axis("0 1 0", -0.3, 1.2, "0.05 0 0")),
        "curl": ("revolute", "b", "c", axis("0 0 1", -2, 2, "0.05 0 0") + follows),
    }
    urdf = written(links, joints)
    system = system_for(guarded([WALL], urdf=urdf, command="position", actuated=["slide"]))
    tree, locked = pin.buildModelFromUrdf(urdf), system.model.pinocchio
    data = tree.createData()
    corners = np.array(list(itertools.product((0, 0.025, 0.05), (-0.005, 0.005), (-0.005, 0.005))))
    for link in "abc":
        spheres = np.array(system.description["shapes"][link])
        placed = locked.frames[locked.getFrameId(link)].placement
        centers, points = spheres[:, :3] @ placed.rotation.T + placed.translation, []
        for spread, bend in np.random.default_rng(1).uniform([0.2, -0.3], [0.9, 1.2], (300, 2)):
            pin.framesForwardKinematics(tree, data, np.array([0, spread, bend, 0.2 - 1.5 * spread]))
            place = data.oMf[tree.getFrameId(link)]
            points += list(corners @ place.rotation.T + place.translation)
        distances = np.linalg.norm(np.array(points)[:, None] - centers, axis=2)
        assert (distances <= spheres[:, 3]).any(axis=1).all()
        assert spheres[:, 3].max() < 0.035


def test_a_value_moves_frames_and_inertia_as_the_joint_would():
    whole, q = system_for(guarded([ON_TOOL])).model, np.array([0.4, -0.7, 1.1, 0.3])
    locked = system_for(guarded([ON_TOOL], locked={"shoulder": -0.7, "elbow": 1.1}))
    model, kept = locked.model, [0, 3]
    assert model.joints == ["waist", "wrist"] and locked.left_out == []
    tool = whole.point(whole.frame_id("tool"), q, q)[0]
    np.testing.assert_allclose(model.point(model.frame_id("tool"), q[kept], q[kept])[0], tool)
    np.testing.assert_allclose(model.gravity(q[kept]), whole.gravity(q)[kept], atol=1e-12)
    original = system_for(guarded([ON_TOOL])).description["urdf"]
    exported = identified_urdf(original, model, standing={"shoulder": -0.7, "elbow": 1.1})
    assert pin.buildModelFromXML(exported).nq == 4


@pytest.mark.parametrize(
    ("barrier", "actuated", "held"),
    [
        (TABLE, ["waist", "elbow", "wrist"], ["shoulder"]),
        (TABLE, ["waist", "shoulder"], ["elbow", "wrist"]),
        (ON_TOOL, ["waist", "shoulder", "elbow"], ["wrist"]),
        ({**ON_TOOL, "frame": "hand"}, ["waist", "shoulder", "elbow"], []),
    ],
    ids=["it carries a driven joint", "a limb", "it moves a point", "the point is on its axis"],
)
def test_a_joint_whose_travel_cannot_be_guarded_is_named(barrier, actuated, held):
    system = system_for(guarded([barrier], actuated=actuated))
    assert system.locked == dict.fromkeys(held, (0, 0))
    assert len(system.left_out) == bool(held)
    assert all(f"{joint} at 0" in system.left_out[0] for joint in held)


def test_a_held_joint_stays_within_its_range_and_an_unguarded_gripper_changes_nothing():
    hand, panda = {**ON_TOOL, "frame": "panda_hand"}, published("panda.urdf")
    assert not {"locked", "left_out"} & system_for(guarded([hand], urdf=panda)).description.keys()
    three = [f"panda_joint{k}" for k in (1, 2, 3)]
    system = system_for(guarded([hand], urdf=panda, actuated=three))
    assert system.locked["panda_joint4"] == (-0.0698, -0.0698)


def test_a_controller_that_guarded_a_joint_only_at_zero_says_so_and_is_a_changed_setting():
    """As release 0.3.1 described it."""
    three = {"actuated": ["waist", "shoulder", "elbow"]}
    at_zero, anywhere = (guarded([TABLE, SELF], **three, locked=v) for v in ({"wrist": 0}, {}))
    document = Controller.from_params(at_zero).document
    described = {key: value for key, value in document["system"].items() if key != "locked"}
    said = "Guarded only as they are at 0, being locked: wrist."
    described["left_out"] = [said, *described["left_out"]]
    old = Controller({**document, "system": described}, {})
    assert old.left_out == [said] and old.system.locked == {"wrist": (0, 0)}
    assert differences(old, at_zero) == changed_settings(old.system, system_for(at_zero)) == []
    check_robot(old, system_for(anywhere))
    assert "robot.locked" in changed_settings(old.system, system_for(anywhere))
