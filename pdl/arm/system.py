"""A fixed-base robot as a `System`."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pdl.arm.barriers import build_barrier, per_joint
from pdl.arm.description import ArmDescription, Geometry
from pdl.arm.excitation.tones import Tones, along_passages
from pdl.arm.excitation.tracker import ExcitationTracker
from pdl.arm.fixtures import stored_mesh
from pdl.arm.geometry import describe_geometry, read_joints, truth_for, urdf_path
from pdl.arm.guarded import guards_bodies, resolve_links
from pdl.arm.motion import ArmTask, plan, visited_poses
from pdl.arm.nominal import (
    VELOCITY_GAIN,
    Compensated,
    Reference,
    TargetTracker,
    WaypointTracker,
    along_waypoints,
    default_gains,
)
from pdl.arm.params import ArmParams, GuardParams, JointLimitParams, MeshParams
from pdl.arm.scene import ArmScene
from pdl.arrays import Array, Mask
from pdl.barriers.joints import position_unit
from pdl.barriers.specs import Spec, resting_context
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.plugins import build
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import Columns, System
from pdl.systems.kind import DEFAULT, kind_named
from pdl.systems.nominal import NominalController
from pdl.systems.remarks import left_out, locked_ranges
from pdl.urdf.editing import lock_others, perturb
from pdl.urdf.elements import UNBOUNDED
from pdl.urdf.reading import check_ranges

if TYPE_CHECKING:
    from pdl.shapes.truth import Truth


def _check_inertia(model: Model, home: Array) -> None:
    values, vectors = np.linalg.eigh(model.mass_matrix(home))
    if not values[0] > 1e-10:
        raise InputError(
            f"robot.urdf: joint `{model.joints[np.abs(vectors[:, 0]).argmax()]}` moves no inertia. "
            "Set robot.rotor_inertia (kg m², the motor's inertia × its gear ratio²), give the "
            "link below it an <inertial>, or leave it out of robot.actuated."
        )


def _build_model(description: ArmDescription) -> Model:
    actuated = description["actuated"]
    rotors = per_joint(description["rotor_inertia"], len(actuated), "robot.rotor_inertia")
    return Model(description["urdf"], actuated, rotors.tolist())


def _stored(params: ArmParams, index: int) -> Spec:
    barrier = params.barriers[index]
    if isinstance(barrier, MeshParams):
        return stored_mesh(barrier, params.robot.packages, f"barriers[{index}]")
    if isinstance(barrier, GuardParams | JointLimitParams):
        return barrier.stored()
    return barrier.model_dump()


class Arm(System):
    """A robot that follows a joint-space motion while barriers hold it back."""

    params_class = ArmParams
    views = "flows.report.arm:ArmView"
    inertia_weighted = True
    context_may_rest = True
    description: ArmDescription

    def __init__(self, description: ArmDescription) -> None:
        super().__init__(description)
        self.model = model = _build_model(description)
        tree, own = model.pinocchio, model.mimics.own
        self.lower, self.upper = model.position_limits
        self.speed_limit = np.where(tree.velocityLimit > 0, tree.velocityLimit, UNBOUNDED)[own]
        self.home = (self.lower + self.upper) / 2 + 0.1 * np.minimum(self.upper - self.lower, 1)
        self.command = description.get("command", DEFAULT)
        self.compensates_gravity = description.get("compensates_gravity", False)
        self.torque_limit = tree.effortLimit[own] @ model.input_matrix
        if description["torque_limit"] is not None:
            self.torque_limit = per_joint(
                description["torque_limit"], model.nu, "robot.torque_limit"
            )
        if self.command == "torque":
            _check_inertia(model, self.home)
        else:
            self.torque_limit = np.where(self.torque_limit > 0, self.torque_limit, np.inf)
        for name in np.array(model.actuated)[self.torque_limit <= 0]:
            raise InputError(
                f"robot.urdf: joint `{name}` has no effort limit. Set robot.torque_limit."
            )
        self.left_out, self.locked = left_out(description), locked_ranges(description)
        self._context = resting_context(description["barriers"])
        self.context_names = tuple(self._context)
        self.barriers = [
            build_barrier(self, description, spec, f"barriers[{index}]")
            for index, spec in enumerate(description["barriers"])
        ]
        self.scene = ArmScene(model, description, self.barriers)
        kinds = {spec["kind"] for spec in description["barriers"]}
        if kinds == {"self_collision"} and not description["pairs"]:
            raise InputError("params.yaml: barriers: no two links can meet. Add another barrier.")

    @property
    def resting_context(self) -> Array:
        return np.array(list(self._context.values()))

    @cached_property
    def continuous(self) -> Mask:
        turning = [position_unit(self.model, joint) == "rad" for joint in self.model.joints]
        return turning & (self.lower <= -UNBOUNDED) & (self.upper >= UNBOUNDED)

    @classmethod
    def describe(cls, params: ArmParams, recorded: Array | None = None) -> ArmDescription:
        kind_named(params.robot.command).check_learner(params.learner.kind)
        actuated, locking = read_joints(params)
        moving = actuated + params.robot.passive
        urdf = lock_others(locking.skeleton.urdf, moving, locking.positions())
        check_ranges(urdf, urdf_path(params.robot))
        if (order := Model(urdf, actuated).actuated) != actuated and params.robot.actuated:
            raise InputError(
                f"params.yaml: robot.actuated: list each joint once, in this order: {order}."
            )
        description: ArmDescription = {
            "urdf": urdf,
            "actuated": order,
            "period": 1 / params.filter.rate,
            "torque_limit": params.robot.torque_limit,
            "rotor_inertia": params.robot.rotor_inertia,
            "nominal": params.nominal.model_dump(),
            "barriers": [_stored(params, index) for index in range(len(params.barriers))],
        }
        if params.robot.command != DEFAULT:
            description["command"] = params.robot.command
        if params.robot.compensates_gravity:
            description["compensates_gravity"] = True
        if params.needs_shapes:
            description |= describe_geometry(params, urdf, locking, recorded)
            description["barriers"], said = resolve_links(_build_model(description), description)
            description["left_out"] += said
        elif any(map(guards_bodies, description["barriers"])):
            description |= Geometry(shapes={}, pairs=[], left_out=[])
        if ranges := locking.ranges():
            description["locked"] = ranges
        if remarks := locking.remarks():
            description["left_out"] = remarks + description.get("left_out", [])
        return description

    def admitting(self, params: ArmParams, recorded: Array) -> ArmDescription:
        if not self.description.get("pairs"):
            return self.description
        return self.description | self.describe(params, recorded)

    def self_collisions(self, q: Array) -> list[str]:
        if not (pairs := self.description.get("pairs")):
            return []
        from pdl.arm.poses import shuts_out
        from pdl.shapes.kinematics import Kinematics

        kinematics, shapes, found = Kinematics(self.model), self.description["shapes"], []
        for pair in pairs:
            first, second = pair["links"]
            if shuts_out(kinematics, pair, (np.array(shapes[first]), np.array(shapes[second])), q):
                found.append(f"{first} with {second}")
        return found

    def truth(self, params: ArmParams) -> "Truth | None":
        return truth_for(params, self, self.description)

    def barrier_prefix(self, index: int) -> str:
        return f"barriers[{index}] "

    def task(self, params: ArmParams) -> ArmTask:
        return plan(self, params)

    def _target_tracker(self, task: Mapping[str, Any]) -> TargetTracker:
        waypoints, seconds = np.array(task["waypoints"]), task["seconds"]
        reference: Reference = partial(along_waypoints, waypoints, seconds)
        if "passages" in task:
            passages = [Tones.of(passage, seconds) for passage in task["passages"]]
            reference = partial(along_passages, passages, waypoints[0])
        if self.command == "position":
            return TargetTracker(self.model, reference, None)
        given = self.description["nominal"]["kp"]
        kp = per_joint(VELOCITY_GAIN if given is None else given, self.model.nu, "nominal.kp")
        return TargetTracker(self.model, reference, kp)

    def nominal(self, task: Mapping[str, Any]) -> NominalController:
        spec, model = self.description["nominal"], self.model
        if spec["kind"] != "pd":
            field = "params.yaml: nominal.kind"
            return build(spec["kind"], NominalController, field, model, **spec["options"])
        if self.command != "torque":
            return self._target_tracker(task)
        tracker = self._torque_tracker(task)
        return Compensated(tracker, self.compensation) if self.compensates_gravity else tracker

    def _torque_tracker(self, task: Mapping[str, Any]) -> NominalController:
        spec, model, period = self.description["nominal"], self.model, self.description["period"]
        chosen = default_gains(model, self.home, self.torque_limit, period, visited_poses(task))
        kp, kd = (
            default if spec[name] is None else per_joint(spec[name], model.nu, f"nominal.{name}")
            for name, default in zip(("kp", "kd"), chosen, strict=True)
        )
        waypoints, seconds = np.array(task["waypoints"]), task["seconds"]
        if "passages" in task:
            return ExcitationTracker(self, waypoints[0], task["passages"], seconds, (kp, kd))
        return WaypointTracker(model, waypoints, seconds, kp, kd)

    def true_model(self, plant: PlantParams) -> Model:
        urdf = perturb(self.description["urdf"], plant)
        return Model(urdf, self.model.actuated, plant.rotor_inertia)

    def measure(self, log: Columns, task: Mapping[str, Any], outcome: str) -> dict[str, Any]:
        return {"max_slip_m": 0.0, "steps_completed": int(outcome == "completed")}
