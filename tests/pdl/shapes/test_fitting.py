import coal
import numpy as np
import pytest
from helpers import published
from robots import PUBLISHED, TABLE, guarded, their_geometry

from pdl.shapes.fitting import fit_spheres
from pdl.shapes.robot import as_parts, shape_link
from pdl.systems.base import system_for
from pdl.urdf.collision import Part

RANDOM = np.random.default_rng(0)
NORMALS = RANDOM.normal(size=(3000, 3))
NORMALS /= np.linalg.norm(NORMALS, axis=1, keepdims=True)


def outside(spheres, points):
    """How far the worst point is outside every sphere."""
    beyond = [np.linalg.norm(points - row[:3], axis=1) - row[3] for row in np.array(spheres)]
    return np.min(beyond, axis=0).max()


def surface(shape):
    """Points all over one of coal's shapes, with its corners or rims."""
    if isinstance(shape, coal.Box):
        on_faces = NORMALS / np.abs(NORMALS).max(axis=1, keepdims=True)
        return np.vstack([on_faces, np.sign(NORMALS)]) * shape.halfSide
    if isinstance(shape, coal.Cylinder):
        rim = shape.radius * NORMALS[:, :2] / np.linalg.norm(NORMALS[:, :2], axis=1, keepdims=True)
        inward, height = np.clip(3 * RANDOM.random((3000, 1)), 0, 1), 2 * NORMALS[:, 2]
        across = np.where(np.abs(height[:, None]) < 1, rim, rim * inward)
        return np.column_stack([across, shape.halfLength * np.clip(height, -1, 1)])
    corners = shape.vertices()
    faces = [shape.tri_indices(k) for k in range(shape.num_tris)]
    faces = corners[[[face[0], face[1], face[2]] for face in faces]]
    faces = np.tile(faces, (1 + 20_000 // len(faces), 1, 1))
    weights = RANDOM.dirichlet([0.5] * 3, len(faces))
    return np.vstack([corners, np.einsum("ni,nij->nj", weights, faces)])


@pytest.mark.slow
@pytest.mark.parametrize("robot", PUBLISHED)
def test_published_robots_are_enclosed_closely_as_pinocchio_reads_them(robot):
    urdf = published(f"{robot}.urdf")
    closed = {"panda_finger_joint1": 0.0} if robot == "panda" else {}  # as Pinocchio places them
    system = system_for(guarded([TABLE], urdf=urdf, locked=closed))
    geometry, links = their_geometry(system.model, urdf)
    assert set(links) == set(system.description["shapes"])
    points = {link: [] for link in links}
    for link, one in zip(links, geometry.geometryObjects, strict=True):
        place = system.model.pinocchio.frames[one.parentFrame].placement.actInv(one.placement)
        points[link].append(surface(one.geometry) @ place.rotation.T + place.translation)
    for link, spheres in system.description["shapes"].items():
        spheres, own = np.array(spheres), np.vstack(points[link])
        assert outside(spheres, own) <= 0, link
        normals = NORMALS[:300].T
        gaps = (spheres[:, :3] @ normals + spheres[:, 3:]).max(0) - (own @ normals).max(0)
        assert np.median(gaps) < 0.02 and gaps.max() < 0.03, link


@pytest.mark.parametrize("size", [(0.3, 0.06, 0.04), (0.1, 0.1, 0), (0.002, 0.001, 0.003)])
def test_a_box_is_enclosed_between_its_corners_too_however_thin_or_small(size):
    spheres = fit_spheres([Part("box", size, np.eye(4))])
    assert outside(spheres, surface(coal.Box(*size))) <= 0
    assert (spheres[:, 3] + np.abs(spheres[:, :3]).T - np.divide(size, 2)[:, None]).max() < 0.027


def test_a_capsule_is_enclosed_with_its_ends():
    points = 0.03 * NORMALS + np.outer(np.clip(5 * NORMALS[:, 2], -1, 1), [0, 0, 0.1])
    assert outside(fit_spheres([Part("capsule", (0.03, 0.2), np.eye(4))]), points) <= 0


def test_spheres_stay_spheres_and_are_rounded_outward():
    fitted = fit_spheres(as_parts([[0.1, 0, 0, 0.05], [0.00004, 0, 0, 0.02]]))
    assert fitted.tolist() == [[0.1, 0, 0, 0.05], [0, 0, 0, 0.0201]]


def test_the_cache_changes_nothing_even_when_damaged_or_unwritable(tmp_path, monkeypatch):
    parts = [Part("cylinder", (0.03, 0.1), np.eye(4))]
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path / "cache"))
    first = shape_link(parts).spheres
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_text(entry.read_text().replace("0.0", "0.1", 1))
    assert np.array_equal(shape_link(parts).spheres, first)
    monkeypatch.setenv("PDL_CACHE_DIR", str(entry))
    assert np.array_equal(shape_link(parts).spheres, first)
