"""The MuJoCo model: a robot from its URDF, a table, a wall and a cube that only friction holds."""

from importlib.metadata import files
from itertools import pairwise
from pathlib import Path

import mujoco
import numpy as np
import trimesh

from .robots import Gripper

CUBE, CUBE_MASS = 0.025, 0.03
"""m along an edge, and kg."""
FRICTION = 0.8
BOX, PLANE = mujoco.mjtGeom.mjGEOM_BOX, mujoco.mjtGeom.mjGEOM_PLANE


def _read_urdf(address: str) -> mujoco.MjSpec:
    name = Path(address).name
    urdf = Path(next(file for file in files("example-robot-data") if file.name == name).locate())
    spec = mujoco.MjSpec.from_string(urdf.read_text().replace("package:/", str(urdf.parents[4])))
    spec.compiler.fusestatic = False
    return spec


def _slab(edges: np.ndarray, axis: int, low: float, high: float) -> np.ndarray:
    """The ends of what is left of a mesh's edges between two planes."""
    points = [edges[(edges[..., axis] >= low) & (edges[..., axis] <= high)]]
    for level in (low, high):
        crossing = (edges[:, 0, axis] < level) != (edges[:, 1, axis] < level)
        start, end = edges[crossing].transpose(1, 0, 2)
        share = (level - start[:, axis]) / (end - start)[:, axis]
        points.append(start + share[:, None] * (end - start))
    return np.unique(np.vstack(points), axis=0)


def _cut_jaws(spec: mujoco.MjSpec, gripper: Gripper) -> None:
    for geom in [geom for geom in spec.geoms if geom.meshname in gripper.cuts]:
        axis, levels = gripper.cuts[geom.meshname]
        mesh = trimesh.load_mesh(spec.mesh(geom.meshname).file)
        for low, high in pairwise((-np.inf, *levels, np.inf)):
            points = _slab(mesh.vertices[mesh.edges_unique], axis, low, high)
            slab = spec.add_mesh(name=f"{geom.meshname} to {high}", uservert=points.ravel())
            geom.parent.add_geom(type=geom.type, meshname=slab.name, pos=geom.pos, quat=geom.quat)
        spec.delete(geom)


def _add_motor(spec, joint, limit, stiffness=None, damping=0.0, lag=0.0):
    """A position servo or, with no stiffness, a source of torque."""
    motor = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
    if stiffness is not None:
        motor.set_to_position(kp=stiffness, kv=damping)
    if lag:
        motor.dyntype, motor.dynprm[0] = mujoco.mjtDyn.mjDYN_FILTEREXACT, lag
    motor.forcelimited, motor.forcerange = True, [-limit, limit]


def _add_drives(spec: mujoco.MjSpec, gripper: Gripper, settings: dict) -> None:
    plant, arm = settings["plant"], [j for j in spec.joints if j.name not in gripper.joints]
    stiffness = np.broadcast_to(plant.get("servo_stiffness"), len(arm))
    damping = np.broadcast_to(plant.get("servo_damping"), len(arm))
    for index, joint in enumerate(arm):
        joint.armature, joint.frictionloss = plant["rotor_inertia"], plant["coulomb_friction"]
        joint.damping[0] = plant["viscous_friction"]
        limit = settings["robot"].get("torque_limit", joint.actfrcrange[1])
        _add_motor(spec, joint, limit, stiffness[index], damping[index], plant["torque_lag"])
    for joint in map(spec.joint, gripper.joints):
        joint.armature, joint.damping[0] = gripper.inertia, gripper.damping
        _add_motor(spec, joint, gripper.force, gripper.stiffness)
    for link, mass in plant["payload"].items():
        spec.body(link).add_body(mass=mass, inertia=[1e-3 * mass] * 3, explicitinertial=True)


def build_world(gripper: Gripper, settings: dict, timestep: float) -> mujoco.MjModel:
    """The arm's joints come first, then the gripper's, and then the cube's."""
    spec = _read_urdf(settings["robot"]["urdf"])
    _cut_jaws(spec, gripper)
    _add_drives(spec, gripper, settings)
    for geom in spec.geoms:  # the robot collides with all but itself
        geom.contype, geom.conaffinity = 1, 0

    wall = next(barrier for barrier in settings["barriers"] if barrier["kind"] == "box")
    world = spec.worldbody
    world.add_geom(name="table", type=PLANE, size=[1, 1, 1])
    world.add_geom(name="wall", type=BOX, pos=wall["center"], size=np.divide(wall["size"], 2))
    cube = world.add_body(name="cube")
    cube.add_freejoint(name="cube")
    cube.add_geom(name="cube", type=BOX, size=[CUBE / 2] * 3, mass=CUBE_MASS, condim=4)
    for geom in spec.geoms:
        geom.friction[0], geom.solref[0], geom.solimp[:2] = FRICTION, 2.5 * timestep, (0.99, 0.999)

    spec.option.timestep, spec.option.integrator = timestep, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10  # against creep
    return spec.compile()
