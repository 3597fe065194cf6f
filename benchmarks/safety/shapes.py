"""How closely fitted spheres enclose six published robots, and whether their pairs hold.

Every figure is the worst over a robot's links. Fresh poses check the pairs of `self_collision`:
`touching` counts the pairs whose true meshes touch in a pose that it admits.
"""

import os
import tempfile
import time

import numpy as np
from scipy.spatial.distance import cdist

from flows.console import print_table
from pdl.arm.geometry import guarded_parts
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.shapes.fitting import plane_gaps
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.meshes import triangles
from pdl.shapes.volume import hull_of, scatter
from pdl.systems.base import System, system_for
from pdl.systems.loading import make_params

ROBOTS = {
    "Panda": "panda_description/urdf/panda.urdf",
    "UR5": "ur_description/urdf/ur5_robot.urdf",
    "UR10": "ur_description/urdf/ur10_robot.urdf",
    "xArm7": "xarm_description/urdf/xarm7.urdf",
    "Z1": "z1_description/urdf/z1.urdf",
    "Kinova": "kinova_description/robots/kinova.urdf",
}
TABLE = {"kind": "half_space", "links": "all", "point": [0, 0, 0], "normal": [0, 0, 1]}
SPACING = 0.002
"""m between the points that are tried on each triangle."""
POSES = 20_000


def built(file: str, barrier: dict[str, object]) -> tuple[ArmParams, System, float]:
    robot = {"urdf": f"package://example-robot-data/robots/{file}"}
    params = make_params({"system": "arm", "robot": robot, "barriers": [barrier]})
    start = time.process_time()
    return params, system_for(params), time.process_time() - start


def fit(spheres: Array, faces: Array) -> tuple[float, ...]:
    """How many points lie outside, and the median and the worst gap to a plane."""
    points, hull = scatter(faces, SPACING)[0], hull_of(faces.reshape(-1, 3))
    outside = (cdist(points, spheres[:, :3]) > spheres[:, 3]).all(axis=1).sum()
    return outside, *plane_gaps(spheres, hull.points[hull.vertices])


def row(file: str) -> list[str]:
    params, system, fitting = built(file, TABLE)
    shapes = {link: np.array(rows) for link, rows in system.description["shapes"].items()}
    parts = guarded_parts(params, system.description)
    outside, median, worst = np.max([fit(shapes[k], triangles(parts[k])) for k in shapes], axis=0)

    params, system, pairing = built(file, {"kind": "self_collision"})
    limits, still, none = Kinematics(system.model), np.zeros(system.model.nq), np.zeros(0)
    poses = np.random.default_rng(2024).uniform(limits.lower, limits.upper, (POSES, len(still)))
    admitted = np.array([system.barriers[0].evaluate(q, still, none)[0].min() >= 0 for q in poses])
    closest = system.truth(params)(poses[admitted], none)
    return [
        str(sum(map(len, shapes.values()))),
        f"{outside:.0f}",
        f"{100 * median:.1f}",
        f"{100 * worst:.1f}",
        f"{fitting:.1f}",
        str(len(system.description["pairs"])),
        f"{pairing:.1f}",
        f"{admitted.mean():.0%}",
        str(sum(found.distance <= 0 for found in closest)),
        f"{1000 * min(found.distance for found in closest):.1f}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["PDL_CACHE_DIR"] = empty
        fits = ["spheres", "points outside", "median gap (cm)", "worst gap (cm)", "CPU s"]
        pairs = ["pairs", "CPU s", "poses admitted", "touching", "nearest (mm)"]
        print_table(["robot", *fits, *pairs], [[name, *row(file)] for name, file in ROBOTS.items()])
