"""mink's collision-avoidance limit as a filter of a reference, on the Panda's own meshes."""

from typing import Any

import mink
import mujoco
import numpy as np
import pinocchio as pin

from benchmarks.tasks.shelves import Reference, Scene
from pdl.arm.geometry import true_parts
from pdl.shapes.solids import Solid
from pdl.systems.base import System

PERIOD = 1 / 125
DETECTION = 0.1
"""m within which it looks. The rest are its defaults, which keep 5 mm."""
_FOR_MUJOCO = '<mujoco><compiler fusestatic="false" balanceinertia="true"/></mujoco></robot>'


def _model(
    params: Any, system: System, scene: Scene
) -> tuple[mujoco.MjModel, list[str], list[str]]:
    """And the names of the moving links' geoms, and of the obstacles'."""
    spec = mujoco.MjSpec.from_string(system.description["urdf"].replace("</robot>", _FOR_MUJOCO))
    links = sorted(
        {link for one in system.description["barriers"] for link in one.get("links", ())}
    )
    for link, parts in true_parts(params.robot, links).items():
        spec.add_mesh(name=link, uservert=Solid(parts).corners.ravel())
        spec.body(link).add_geom(name=link, type=mujoco.mjtGeom.mjGEOM_MESH, meshname=link)
    names = [f"obstacle{index}" for index in range(len(scene.barriers))]
    for name, barrier in zip(names, scene.barriers, strict=True):
        turn = pin.Quaternion(pin.rpy.rpyToMatrix(np.array(barrier["rpy"], dtype=float)))
        if barrier["kind"] == "box":
            kind, size = mujoco.mjtGeom.mjGEOM_BOX, np.divide(barrier["size"], 2)
        else:
            kind, size = (
                mujoco.mjtGeom.mjGEOM_CYLINDER,
                [barrier["radius"], barrier["length"] / 2, 0],
            )
        place = {"pos": barrier["center"], "quat": np.roll(turn.coeffs(), 1)}
        spec.worldbody.add_geom(name=name, type=kind, size=size, **place)
    return spec.compile(), links, names


def limited(
    params: Any, system: System, scene: Scene, reference: Reference, seconds: float
) -> Reference:
    """As mink is used: it integrates its own configuration, which the robot is told to follow."""
    model, links, obstacles = _model(params, system, scene)
    configuration, task = mink.Configuration(model, reference(0)[0]), mink.PostureTask(model, 1.0)
    limits = [
        mink.ConfigurationLimit(model),
        mink.VelocityLimit(model, dict(zip(system.model.joints, system.speed_limit, strict=True))),
        mink.CollisionAvoidanceLimit(
            model, [(links, obstacles)], collision_detection_distance=DETECTION
        ),
    ]
    steps = []
    for t in np.arange(0, seconds + 3 * PERIOD, PERIOD):
        task.set_target(reference(t + PERIOD)[0])
        try:
            velocity = mink.solve_ik(configuration, [task], PERIOD, "daqp", limits=limits)
        except mink.NoSolutionFound:
            velocity = np.zeros(model.nv)
        steps.append((configuration.q, velocity))
        configuration.integrate_inplace(velocity, PERIOD)

    def followed(t: float) -> tuple[np.ndarray, np.ndarray]:
        step, since = divmod(t + 1e-9, PERIOD)
        position, velocity = steps[int(step)]
        return position + since * velocity, velocity

    return followed
