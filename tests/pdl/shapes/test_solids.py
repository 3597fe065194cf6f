import numpy as np
import pytest
import trimesh

from pdl.shapes.solids import Fixture, Solid, placement
from pdl.urdf.collision import Part


@pytest.mark.parametrize("make", [trimesh.creation.cone, trimesh.creation.cylinder])
def test_a_hull_with_a_crowded_corner_closely_encloses_its_mesh(make):
    mesh = make(radius=0.05, height=0.1, sections=900)
    solid = Fixture(np.array(mesh.vertices), np.array(mesh.faces))
    wall = Solid([Part("box", (2.0, 2.0, 0.2), np.eye(4))])
    for turn in trimesh.transformations.random_rotation_matrix(
        np.random.default_rng(0).random((3, 30)), num=30
    )[:, :3, :3]:
        true = 0.4 - (mesh.vertices @ turn[:, 2]).max()
        found = solid.hull_distance(wall, placement(turn.copy(), 0.5 * turn[:, 2]))
        assert true - 5e-4 < found < true + 1e-6
