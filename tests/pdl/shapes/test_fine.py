"""Fine spheres, against boxes and cylinders whose distances are known in closed form."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pdl.shapes.covering import Cover
from pdl.shapes.fine import CLUSTER, TIGHT, clustered, fit_fine
from pdl.shapes.meshes import directions, triangles
from pdl.urdf.collision import Part


def box(size, center):
    placement = np.eye(4)
    placement[:3, 3] = center
    return Part("box", size, placement)


FINGER = [box((0.016, 0.008, 0.04), (0, 0, 0.02)), box((0.016, 0.016, 0.01), (0, -0.012, 0.035))]
"""A hook, which is concave."""
TOOL = [box((0.08, 0.06, 0.05), (0, 0, 0.025)), box((0.01, 0.01, 0.08), (0, 0, 0.09))]


def worst_outside(spheres, parts):
    random, faces = np.random.default_rng(0), triangles(parts)
    faces = np.tile(faces, (50_000 // len(faces), 1, 1))
    points = np.einsum("ni,nij->nj", random.dirichlet([0.3] * 3, len(faces)), faces)
    points = np.vstack([points, triangles(parts).reshape(-1, 3)])
    return (cdist(points, spheres[:, :3]) - spheres[:, 3]).min(axis=1).max()


def standing_out(spheres, boxes):
    """Points all over the spheres, and how far each is from the boxes."""
    points = (spheres[:, None, :3] + spheres[:, None, 3:] * directions(500)).reshape(-1, 3)
    beyond = [np.abs(points - one.placement[:3, 3]) - np.divide(one.size, 2) for one in boxes]
    return points, np.linalg.norm(np.clip(beyond, 0, None), axis=2).min(axis=0)


@pytest.mark.slow
def test_a_finger_is_enclosed_within_two_millimetres_and_the_same_each_time():
    spheres = fit_fine(FINGER, 128, 0.01)
    assert len(spheres) < 96 and worst_outside(spheres, FINGER) <= 0
    assert standing_out(spheres, FINGER)[1].max() <= TIGHT
    assert np.array_equal(spheres, fit_fine(FINGER, 128, 0.01))


@pytest.mark.slow
def test_a_large_tool_keeps_its_tip_tight_when_the_spheres_run_out():
    spheres = fit_fine(TOOL, 96, 0.015)
    points, gaps = standing_out(spheres, TOOL)
    assert len(spheres) <= 96 and worst_outside(spheres, TOOL) <= 0
    assert gaps[points[:, 2] > 0.115].max() <= TIGHT < gaps.max() < 0.007


def test_a_sheet_is_enclosed_although_it_has_no_inside():
    sheet = [box((0.02, 0.012, 0), (0, 0, 0))]
    spheres = fit_fine(sheet, 48, 0.01)
    assert worst_outside(spheres, sheet) <= 0 and standing_out(spheres, sheet)[1].max() <= TIGHT


def test_too_few_spheres_give_no_fit():
    assert fit_fine([box((0.3, 0.2, 0.01), (0, 0, 0))], 8, 0.01) is None


def test_each_run_of_eight_lies_together():
    row = np.column_stack([np.arange(29) / 100, np.zeros((29, 2)), np.ones(29)])
    ordered = clustered(np.random.default_rng(0).permutation(row))
    runs = [sorted(ordered[first : first + CLUSTER, 0]) for first in range(0, 29, CLUSTER)]
    assert np.array_equal(np.concatenate(runs), row[:, 0])


def test_a_cover_is_complete_only_once_it_holds_the_points_outside_its_sample_too():
    crowd = np.random.default_rng(0).integers(0, 10, (100_000, 3))
    points = np.vstack([crowd, [[500, 0, 0]]]).astype(float)
    cover = Cover(points, np.array([[5.0, 5, 5]]), np.array([10.0]), spare=1)
    cover.extend()
    assert cover.chosen == [0] and not cover.is_complete()
    cover.extend()
    assert cover.is_complete() and cover.balls.tolist() == [[5, 5, 5, 10], [500, 0, 0, 1]]
