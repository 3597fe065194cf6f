"""Turned boxes, cylinders, meshes and clouds, against coal and against finite differences."""

import coal
import numpy as np
import pytest
from fixtures import BRACKET, CYLINDER, TURNED_BOX, bracket_pieces
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from pdl.arm.guarded import obstacles_of
from pdl.barriers.surfaces import NOTHING, Surface, box_tree, mesh_surface


def around(spec, count=300):
    random = np.random.default_rng(0)
    return random.normal(0, 0.25, (count, 3)), random.normal(size=(count, 3))


def by_coal(shape, spec, offset, shift=(0, 0, 0)):
    turn = Rotation.from_euler("xyz", spec["rpy"]).as_matrix()
    here, there = coal.Transform3s(turn, turn @ shift), coal.Transform3s(np.eye(3), offset)
    request, result = coal.DistanceRequest(), coal.DistanceResult()
    return coal.distance(shape, here, coal.Sphere(1e-3), there, request, result) + 1e-3


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        (TURNED_BOX, coal.Box(*TURNED_BOX["size"])),
        (CYLINDER, coal.Cylinder(CYLINDER["radius"], CYLINDER["length"])),
    ],
)
def test_a_solids_signed_distance_is_coals_and_its_inside_is_the_rest(spec, shape):
    offsets, velocities = around(spec)
    expected = np.array([by_coal(shape, spec, offset) for offset in offsets])
    (solid,) = obstacles_of(spec)
    found, inside = solid.in_world(offsets, velocities).value, expected < 0
    np.testing.assert_allclose(found[~inside], expected[~inside], atol=1e-4)
    assert inside.sum() > 5 and (found[inside] >= expected[inside] - 1e-4).all()  # coal's is deeper
    faces = obstacles_of(spec | {"keep": "inside"})
    room = np.min([face.in_world(offsets, velocities).value for face in faces], axis=0)
    assert ((room > 0) == inside).all() and ((found < 0) == inside).all()
    near = inside & (found > -0.05)
    np.testing.assert_allclose(room[near], -found[near], atol=1e-9)


@pytest.mark.parametrize("spec", [TURNED_BOX, CYLINDER, CYLINDER | {"keep": "inside"}, BRACKET])
def test_normal_and_curvature_are_the_distances_derivatives(spec):
    (offsets, velocities), step, shape = around(spec, 100), 1e-5, obstacles_of(spec)[0]
    before, here, after = (
        shape.in_world(offsets + s * velocities, velocities) for s in (-step, 0, step)
    )
    rate = (here.normal * velocities).sum(axis=1)
    np.testing.assert_allclose(rate, (after.value - before.value) / (2 * step), atol=1e-5)
    if spec is not BRACKET:
        bend = ((after.normal - before.normal) * velocities).sum(axis=1) / (2 * step)
        np.testing.assert_allclose(here.curvature, bend, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("flipped", [False, True])
def test_a_concave_mesh_has_the_distance_and_the_inside_of_its_pieces(flipped):
    offsets, velocities = around(BRACKET)
    pieces = [(coal.Box(*size), center) for center, size in bracket_pieces()]
    expected = np.array([min(by_coal(box, BRACKET, p, at) for box, at in pieces) for p in offsets])
    spec = BRACKET | {"faces": [face[::-1] if flipped else face for face in BRACKET["faces"]]}
    found = obstacles_of(spec)[0].in_world(offsets, velocities).value
    assert (expected < 0).sum() > 5 and ((found < 0) == (expected < 0)).all()
    np.testing.assert_allclose(found[expected > 0], expected[expected > 0], atol=1e-5)


def test_an_open_mesh_has_no_inside():
    lidless = mesh_surface(np.array(BRACKET["vertices"]), np.array(BRACKET["faces"][1:]))
    assert lidless.distance(np.array(bracket_pieces()[0][0]), False)[0] == pytest.approx(0.05)


def test_the_second_point_is_on_the_next_wall_and_never_on_the_same():
    bracket = mesh_surface(np.array(BRACKET["vertices"]), np.array(BRACKET["faces"]))
    value, normal = bracket.distance(np.array([0.2, 0.11, 0.0]), True)
    assert value == pytest.approx(0.1) and normal == pytest.approx([1, 0, 0])
    assert bracket.distance(np.array([0.2, -0.01, 0.0]), True)[0] == NOTHING


@pytest.mark.parametrize("count", [1, 8, 9, 1000])
def test_a_clouds_distance_is_its_nearest_points_and_its_tree_loses_none(count):
    points, queries = np.split(np.random.default_rng(count).normal(size=(count + 20, 3)), [count])
    cloud = Surface(points[:, None])
    found = [cloud.distance(query, False)[0] for query in queries]
    np.testing.assert_allclose(found, cdist(queries, points).min(axis=1))
    boxes, corners = box_tree(points[:, None])
    np.testing.assert_array_equal(np.unique(corners[:, 0], axis=0), np.unique(points, axis=0))
    np.testing.assert_array_equal(boxes[1], [points.min(axis=0), points.max(axis=0)])
