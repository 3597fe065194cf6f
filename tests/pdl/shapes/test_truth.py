"""Pairs of links and true distances, against Pinocchio's own geometry measured at every pose."""

from pathlib import Path

import coal
import numpy as np
import pinocchio as pin
import pytest
from fixtures import BRACKET, CYLINDER, TURNED_BOX, bracket_pieces, write_bracket
from helpers import ROOT, published
from robots import SELF, TABLE, guarded, their_geometry, two_arms
from scipy.spatial.transform import Rotation

from pdl import NonFiniteError
from pdl.arm.geometry import urdf_path
from pdl.shapes.truth import FAR, TOLERANCE
from pdl.storage.text import read_yaml
from pdl.systems.base import system_for

BALL = {"kind": "sphere", "links": "all", "keep": "outside", "center": [0.4, 0.2, 0.5]}
BALL |= {"radius": 0.1, "name": "ball"}
BOX = {"kind": "box", "links": "all", "keep": "outside"}
BOX |= {"lower": [-0.6, -0.3, 0.1], "upper": [-0.3, 0.3, 0.6]}


def brute_force(params, system, guard, poses, centers):
    """One guard's distance in each pose."""
    geometry, links = their_geometry(system.model, urdf_path(params.robot))
    data, found = pin.GeometryData(geometry), []

    def pieces(link):
        every = zip(links, geometry.geometryObjects, data.oMg, strict=True)
        return [
            (one.geometry, coal.Transform3s(at.rotation, at.translation))
            for name, one, at in every
            if name == link
        ]

    for q, center in zip(poses, centers, strict=True):
        pin.updateGeometryPlacements(system.model.pinocchio, system.model.data, geometry, data, q)
        if isinstance(guard.other, str):
            others = pieces(guard.other)
        else:
            shape, center = {
                "sphere": (coal.Sphere(0.1), center),
                "box": (coal.Box(0.3, 0.6, 0.5), np.array([-0.45, 0, 0.35])),
                "half_space": (coal.Box(9, 9, 4), np.array([0, 0, -2.0])),
            }[guard.other["kind"]]
            others = [(shape, coal.Transform3s(np.eye(3), center))]
        pairs = [(*mine, *theirs) for mine in pieces(guard.link) for theirs in others]
        ask = coal.DistanceRequest()
        found.append(min(coal.distance(*pair, ask, coal.DistanceResult()) for pair in pairs))
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("robot", [None, "ur5_robot.urdf"])
def test_skipping_ticks_finds_the_least_distance_and_its_sign(robot):
    params = guarded([TABLE, BALL, BOX, SELF], urdf=robot and published(robot))
    system, random = system_for(params), np.random.default_rng(3)
    truth, kinds = system.truth(params), set()
    for _ in range(3 if robot else 8):
        ends = random.uniform(-2.2, 2.2, (2, system.model.nq))
        q, ball = np.linspace(*ends, 60), np.linspace([0.4, 0.2, 0.5], [0.2, -0.3, 0.4], 60)
        closest = truth(q, np.hstack([ball, 0 * ball]))
        for guard, (name, distance, tick) in zip(truth.guards, closest, strict=True):
            exact = brute_force(params, system, guard, q, ball)
            if exact.min() <= 0:
                assert distance <= 0 and exact[tick] <= 2e-4, name
            else:
                least = min(exact.min(), FAR)
                assert least - 3e-4 <= distance <= least / (1 - TOLERANCE) + 1e-5, name
                assert tick is None or distance == pytest.approx(exact[tick], abs=3e-4), name
            kinds.add("far" if tick is None else "near" if distance > 0 else "touching")
    assert kinds == {"far", "near", "touching"}


def test_depths_and_inside_barriers_are_those_worked_out_by_hand():
    """Stretched out, the hand's end is at x = 0.9, 5 cm wide and 3 cm thick, about z = 0.3."""
    hand = {"links": ["hand"], "keep": "inside"}
    barriers = [
        {"kind": "box", **hand, "lower": [-1, -1, 0], "upper": [0.88, 1, 1]},
        {"kind": "sphere", **hand, "center": [0, 0, 0.3], "radius": 0.91},
        {**BALL, "links": ["hand"], "center": [0.99, 0, 0.3]},
        {**BOX, "links": ["hand"], "lower": [0.93, -100, -100], "upper": [100, 100, 100]},
    ]
    params = guarded(barriers)
    system = system_for(params)
    truth, q = system.truth(params), np.array([[0, -1, 2, 0], [0, 0, 0, 0.0]])
    names, distances, ticks = zip(*truth(q, system.resting_context), strict=True)
    assert list(names) == [row.name for row in system.barrier_rows] and ticks == (1, 1, 1, 1)
    corner = np.linalg.norm([0.9, 0.025, 0.015])
    assert distances == pytest.approx([-0.02, 0.91 - corner, -0.01, 0.03], abs=1e-5)
    with pytest.raises(NonFiniteError):
        truth(q * np.nan, system.resting_context)


def hand_points(system, q):
    """Points 2.5 mm apart all over the shipped arm's hand, which is a box."""
    steps = [
        np.linspace(0, 0.15, 61),
        np.linspace(-0.025, 0.025, 21),
        np.linspace(-0.015, 0.015, 13),
    ]
    grid = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    on_faces = np.ones(grid.shape[:3], dtype=bool)
    on_faces[1:-1, 1:-1, 1:-1] = False
    tree, data = system.model.pinocchio, system.model.data
    pin.framesForwardKinematics(tree, data, q)
    hand = data.oMf[tree.getFrameId("hand")]
    return grid[on_faces] @ hand.rotation.T + hand.translation


def signed(beyond):
    """The distance to a box or a cylinder, from how far points are beyond each of its faces."""
    return np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0)


def clearance(spec, points):
    """The least that any of the points has."""
    points = Rotation.from_euler("xyz", spec["rpy"]).inv().apply(points - spec["center"])
    if spec["kind"] == "mesh":
        boxes = [
            np.abs(points - center) - np.divide(sides, 2) for center, sides in bracket_pieces()
        ]
        return min(signed(beyond).min() for beyond in boxes)
    if spec["kind"] == "box":
        beyond = np.abs(points) - np.divide(spec["size"], 2)
    else:
        beyond = np.column_stack([np.hypot(*points[:, :2].T), np.abs(points[:, 2])])
        beyond -= [spec["radius"], spec["length"] / 2]
    return (signed(beyond) * (-1 if spec.get("keep") == "inside" else 1)).min()


def bracket(**place):
    entry = {"kind": "mesh", "file": write_bracket(Path("bracket.obj"))}
    return entry | {"center": BRACKET["center"], "rpy": BRACKET["rpy"]} | place


@pytest.mark.slow
@pytest.mark.parametrize(
    "obstacle",
    [
        lambda: TURNED_BOX,
        lambda: TURNED_BOX | {"keep": "inside", "center": [0, 0, 0.3], "size": [1.2, 1.3, 1.4]},
        lambda: CYLINDER,
        lambda: CYLINDER | {"keep": "inside", "center": [0, 0, 0.3], "radius": 0.7, "length": 1.1},
        bracket,
    ],
    ids=["box", "in a box", "cylinder", "in a cylinder", "mesh"],
)
def test_turned_obstacles_are_as_far_as_from_points_all_over_the_link(obstacle):
    spec = obstacle() | {"links": ["hand"]}
    params = guarded([spec])
    system, random, kinds = system_for(params), np.random.default_rng(5), set()
    truth = system.truth(params)
    poses = random.uniform(system.lower, system.upper, (400, 4))
    nearness = [abs(clearance(spec, hand_points(system, pose)[::50]) - FAR / 2) for pose in poses]
    for start in poses[np.argsort(nearness)[:40]]:
        q = start + np.linspace(0, random.normal(0, 0.1, 4), 8)
        ((_, distance, tick),) = truth(q, np.zeros(0))
        sampled = np.array([clearance(spec, hand_points(system, pose)) for pose in q])
        if sampled.min() <= 0:
            assert distance <= 0 and sampled[tick] < 1.5e-3
        else:
            least = min(sampled.min(), FAR)
            assert least - 1.5e-3 <= distance <= least / (1 - TOLERANCE) + 1e-5
        kinds.add("far" if tick is None else "near" if distance > 0 else "touching")
    assert kinds >= {"near", "touching"}


@pytest.mark.parametrize(
    ("corner", "expected"), [([1.02, 0.2], 0.02), ([0.997, 0.2], -0.003), ([1.05, 0.05], None)]
)
def test_a_link_in_a_meshs_hollow_is_clear_and_one_buried_in_it_is_not(corner, expected):
    """The hand ends at x = 0.9. The bracket's walls are 0.1 thick, and it opens towards the arm."""
    params = guarded([bracket(center=[*corner, 0.3], rpy=[0, 0, np.pi], links=["hand"])])
    ((_, distance, _),) = system_for(params).truth(params)(np.zeros((1, 4)), np.zeros(0))
    assert distance < -0.01 if expected is None else distance == pytest.approx(expected, abs=1e-5)


def test_clouds_and_speed_limits_have_nothing_to_measure():
    cloud = {"kind": "points", "name": "camera", "radius": 0.01, "links": "all"}
    barriers = [cloud, {"kind": "speed", "limit": 0.25, "links": ["hand"]}]
    alone, with_table = guarded(barriers), guarded([*barriers, TABLE])
    assert system_for(alone).truth(alone) is None
    guards = system_for(with_table).truth(with_table).guards
    assert {guard.other["kind"] for guard in guards} == {"half_space"}


def h_of(system, q):
    return system.barriers[0].evaluate(np.array(q), np.zeros(len(q)), np.zeros(0))[0]


@pytest.mark.slow
@pytest.mark.parametrize("robot", ["panda.urdf", "ur5_robot.urdf", "two arms"])
def test_no_links_touch_in_fresh_poses_that_self_collision_admits(robot):
    params = guarded([SELF], urdf=two_arms() if robot == "two arms" else published(robot))
    system = system_for(params)
    truth = system.truth(params)
    poses = np.random.default_rng(7).uniform(system.lower, system.upper, (1500, system.model.nq))
    h = np.array([h_of(system, q).min() for q in poses])
    assert (h >= 0).mean() > (0.4 if robot == "two arms" else 0.6)
    assert min(found.distance for found in truth(poses[h >= 0], np.zeros(0))) > 0
    assert min(found.distance for found in truth(poses[h < 0], np.zeros(0))) <= 0


@pytest.mark.slow
def test_the_pandas_ordinary_poses_are_well_inside_the_safe_set():
    system = system_for(guarded([SELF], urdf=published("panda.urdf")))
    example = read_yaml(ROOT / "examples" / "panda" / "params.yaml")
    for q in ([0, -0.785, 0, -2.356, 0, 1.571, 0.785], *example["motion"]["waypoints"]):
        assert h_of(system, q).min() > 0.01
