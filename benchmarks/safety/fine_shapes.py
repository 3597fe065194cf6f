"""How far the spheres of fingers, palms and wrists stand out, and what that costs at a grasp.

Each cell gives the coarse spheres, and then the fine ones. A pocket or a hole counts as solid.
Give a folder with `panda.jsonl` to measure the clearance that is lost at its goals too.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from benchmarks.safety.shapes import TABLE, fit
from benchmarks.tasks.shelves import Scene, read_scenes
from flows.console import print_table
from pdl.arm.description import obstacle_shapes
from pdl.arm.geometry import true_parts
from pdl.arm.guarded import obstacles_of
from pdl.arrays import Array
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.meshes import directions, triangles
from pdl.shapes.truth import Guard, Truth
from pdl.shapes.volume import Volume, scatter
from pdl.systems.base import System, system_for
from pdl.systems.loading import make_params

ROBOTS = {
    "Panda": ("panda_description/urdf/panda.urdf", {"panda_finger_joint1": 0.04}),
    "SO-101": ("so_arm_description/urdf/so101.urdf", {}),
    "Kinova": ("kinova_description/robots/kinova.urdf", {}),
    "Z1": ("z1_description/urdf/z1.urdf", {}),
}
SPACING = 0.0005
"""m between the points that stand for the true surface."""
TIP = 0.015
"""m of a link that are furthest from its origin."""
NEEDED = 0.003
"""m of clearance that the filter wants besides."""


def built(name: str, barrier: dict[str, Any]) -> tuple[Any, System, float]:
    file, locked = ROBOTS[name]
    robot = {"urdf": f"package://example-robot-data/robots/{file}", "locked": locked}
    params = make_params({"system": "arm", "robot": robot, "barriers": [barrier]})
    start = time.process_time()
    return params, system_for(params), time.process_time() - start


def standing_out(spheres: Array, volume: Volume, surface: KDTree) -> list[float]:
    """mm from the spheres' outer surface to the link's: the median, at the tip, and the most."""
    points = (spheres[:, None, :3] + spheres[:, None, 3:] * directions(400)).reshape(-1, 3)
    points = points[(cdist(points, spheres[:, :3]) > spheres[:, 3] - 1e-9).all(axis=1)]
    points = points[volume.grid_depth(points) < volume.cell]
    gaps, reaches = 1000 * surface.query(points)[0], np.linalg.norm(points, axis=1)
    return [np.median(gaps), gaps[reaches > reaches.max() - TIP].max(), gaps.max()]


def link_rows(name: str) -> list[list[str]]:
    built(name, {"kind": "speed", "limit": 1.0, "links": "all"})  # fits the coarse spheres alone
    params, system, seconds = built(name, TABLE)
    rows: list[list[str]] = []
    for link, fine in system.description["fine_shapes"].items():
        faces = triangles(true_parts(params.robot, [link])[link])
        volume, surface = Volume(faces), KDTree(scatter(faces, SPACING)[0], leafsize=64)
        both = np.array(system.description["shapes"][link]), np.array(fine)
        gaps = zip(*(standing_out(spheres, volume, surface) for spheres in both), strict=True)
        cells = [f"{before:.1f} → {after:.1f}" for before, after in gaps]
        counts, outside = " → ".join(str(len(one)) for one in both), fit(both[1], faces)[0]
        rows.append(
            [name, link, counts, f"{outside:.0f}", *cells, "" if rows else f"{seconds:.1f}"]
        )
    return rows


def sphere_clearance(system: System, shapes: dict[str, list[list[float]]], scene: Scene) -> float:
    kinematics, least = Kinematics(system.model), np.inf
    joints = kinematics.joints(scene.path[-1:])
    for link in system.description["barriers"][0]["links"]:
        spheres = np.array(shapes[link])
        centers = kinematics.link(link, joints).carry(spheres[:, :3])[0]
        for (obstacle,) in map(obstacles_of, scene.barriers):
            distances = obstacle.in_world(centers - obstacle.center, 0 * centers).value
            least = min(least, (distances - spheres[:, 3]).min())
    return least


def goal_rows(scenes: list[Scene]) -> list[list[str]]:
    params, system, _ = built("Panda", TABLE)
    links, true = system.description["barriers"][0]["links"], []
    truth = Truth(system.model, true_parts(params.robot, links), [])
    for scene in scenes:
        truth.guards = [Guard("", link, spec) for link in links for spec in scene.barriers]
        true.append(min(found.distance for found in truth(scene.path[-1:], np.zeros(0))))
    rows = []
    kinds = {"coarse": system.description["shapes"], "fine": obstacle_shapes(system.description)}
    for name, shapes in kinds.items():
        clear = np.array([sphere_clearance(system, shapes, scene) for scene in scenes])
        lost = [f"{mm:.1f}" for mm in np.percentile(1000 * (true - clear), [50, 95, 100])]
        rows.append([name, *lost, *(f"{(clear > m).sum()} of {len(clear)}" for m in (0, NEEDED))])
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["PDL_CACHE_DIR"] = empty
        gaps = ["median (mm)", "tip (mm)", "worst (mm)"]
        headings = ["robot", "link", "spheres", "points outside", *gaps, "CPU s, fine"]
        print_table(headings, [row for name in ROBOTS for row in link_rows(name)])
        for folder in sys.argv[1:]:
            headings = ["spheres", "median loss (mm)", "95%", "worst", "admitted", "with 3 mm"]
            print_table(headings, goal_rows(read_scenes(Path(folder))))
