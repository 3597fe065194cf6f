"""Pairs of links and true distances, against Pinocchio's own geometry measured at every pose."""

import coal
import numpy as np
import pinocchio as pin
import pytest
from helpers import ROOT, published
from robots import SELF, TABLE, guarded, their_geometry, two_arms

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
