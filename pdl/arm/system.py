"""A fixed-base robot as a `System`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdl.arm.barriers import build_barrier, per_joint
from pdl.arm.nominal import WaypointTracker, default_gains
from pdl.arm.params import ArmParams
from pdl.arrays import Array
from pdl.barriers.base import extend
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.plugins import build
from pdl.settings.schema import nearest
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import Columns, System
from pdl.systems.nominal import NominalController
from pdl.systems.task import Task
from pdl.urdf.editing import lock_others, perturb
from pdl.urdf.elements import UNBOUNDED
from pdl.urdf.reading import check_ranges, movable_joints, read_urdf

_ON_BOUNDARY = 1e-6
"""A start this little past a barrier, in units of h, is on it but for round-off."""


class ArmTask(Task):
    """The `motion` section of params.yaml."""

    waypoints: list[list[float]]
    seconds: float


def _choose_joints(urdf: str, params: ArmParams, path: Path) -> list[str]:
    """The actuated joints."""
    joints, robot = movable_joints(urdf), params.robot
    coupled = {name for pair in joints.items() if pair[1] for name in pair}
    for field in ("actuated", "passive"):
        for name in getattr(robot, field) or ():
            where = f"params.yaml: robot.{field}: joint `{name}`"
            if name not in joints:
                raise InputError(f"{where} does not move in {path}. {nearest(name, list(joints))}")
            if name in coupled:
                raise InputError(
                    f"{where} is part of a mimic pair. Leave it out, and it is locked."
                )
    free = [name for name in joints if name not in coupled and name not in robot.passive]
    actuated = free if robot.actuated is None else robot.actuated
    if not actuated:
        raise InputError(f"params.yaml: robot.actuated: no joint of {path} is driven. Name one.")
    return actuated


def _check_inertia(model: Model, home: Array) -> None:
    values, vectors = np.linalg.eigh(model.mass_matrix(home))
    if not values[0] > 1e-10:
        raise InputError(
            f"robot.urdf: joint `{model.joints[np.abs(vectors[:, 0]).argmax()]}` moves no inertia. "
            "Set robot.rotor_inertia (kg m², the motor's inertia × its gear ratio²), give the "
            "link below it an <inertial>, or leave it out of robot.actuated."
        )


def _build_model(description: Mapping[str, Any]) -> Model:
    urdf, actuated, rotors = (description[key] for key in ("urdf", "actuated", "rotor_inertia"))
    if not isinstance(rotors, list):
        return Model(urdf, actuated, rotors)
    model = Model(urdf, actuated)
    rotor = model.input_matrix @ per_joint(rotors, model.nu, "robot.rotor_inertia")
    return model.with_parameters(model.theta._replace(rotor=rotor).flat())


class Arm(System):
    """A robot that follows joint-space waypoints while barriers hold it back."""

    params_class = ArmParams
    views = "flows.report.arm:ArmView"
    inertia_weighted = True

    def __init__(self, description: Mapping[str, Any]) -> None:
        super().__init__(description)
        self.model = model = _build_model(description)
        tree = model.pinocchio
        self.lower, self.upper = tree.lowerPositionLimit.copy(), tree.upperPositionLimit.copy()
        self.speed_limit = np.where(tree.velocityLimit > 0, tree.velocityLimit, UNBOUNDED)
        self.home = (self.lower + self.upper) / 2 + 0.1 * np.minimum(self.upper - self.lower, 1)
        _check_inertia(model, self.home)
        self.torque_limit = tree.effortLimit @ model.input_matrix
        if description["torque_limit"] is not None:
            self.torque_limit = per_joint(
                description["torque_limit"], model.nu, "robot.torque_limit"
            )
        for name in np.array(model.actuated)[self.torque_limit <= 0]:
            raise InputError(
                f"robot.urdf: joint `{name}` has no effort limit. Set robot.torque_limit."
            )
        self.barriers = [
            build_barrier(self, spec, f"barriers[{index}]")
            for index, spec in enumerate(description["barriers"])
        ]

    @classmethod
    def describe(cls, params: ArmParams) -> dict[str, Any]:
        path = Path(params.robot.urdf or Path(__file__).parent / "arm.urdf")
        urdf = read_urdf(path)
        actuated = _choose_joints(urdf, params, path)
        urdf = lock_others(urdf, actuated + params.robot.passive)
        check_ranges(urdf, path)
        if (order := Model(urdf, actuated).actuated) != actuated and params.robot.actuated:
            raise InputError(
                f"params.yaml: robot.actuated: list each joint once, in this order: {order}."
            )
        return {
            "urdf": urdf,
            "actuated": order,
            "period": 1 / params.filter.rate,
            **params.robot.model_dump(include={"torque_limit", "rotor_inertia"}),
            **params.model_dump(include={"nominal", "barriers"}),
        }

    def barrier_prefix(self, index: int) -> str:
        return f"barriers[{index}] "

    def task(self, params: ArmParams) -> ArmTask:
        joints, motion = self.model.joints, params.motion
        if motion.waypoints is None:
            raise InputError(
                "params.yaml: motion: this command runs an experiment, which needs a motion. "
                "Give motion.waypoints."
            )
        for index, waypoint in enumerate(motion.waypoints):
            where = f"params.yaml: motion.waypoints[{index}]"
            if len(waypoint) != len(joints):
                raise InputError(
                    f"{where}: has {len(waypoint)} values. Give one for each of {joints}."
                )
            for name, value, low, high in zip(
                joints, waypoint, self.lower, self.upper, strict=True
            ):
                if not low <= value <= high:
                    raise InputError(
                        f"{where}: joint `{name}` is at {value}. "
                        f"Keep it in [{low:g}, {high:g}], in radians or metres."
                    )
        self._check_start(np.array(motion.waypoints[0]))
        return {
            "waypoints": motion.waypoints,
            "seconds": motion.seconds,
            "start": motion.waypoints[0] + [0.0] * len(joints),
            "steps": 1,
            "timed": True,
            "duration": motion.seconds * (len(motion.waypoints) - 1),
        }

    def _check_start(self, q: Array) -> None:
        h = extend(self.barriers, 1.0, q, np.zeros_like(q), np.zeros(0)).h
        if h.min() < -_ON_BOUNDARY:
            row = self.barrier_rows[int(h.argmin())]
            depth = f"{-h.min():.3g} {row.unit or ''}".strip()
            raise InputError(
                f"params.yaml: motion.waypoints[0]: is {depth} past `{row.name}`. "
                "Start the motion inside every barrier."
            )

    def nominal(self, task: Mapping[str, Any]) -> NominalController:
        spec, model, waypoints = (
            self.description["nominal"],
            self.model,
            np.array(task["waypoints"]),
        )
        if spec["kind"] != "pd":
            field = "params.yaml: nominal.kind"
            return build(spec["kind"], NominalController, field, model, **spec["options"])
        chosen = default_gains(model, self.home, self.torque_limit, self.description["period"])
        kp, kd = (
            default if spec[name] is None else per_joint(spec[name], model.nu, f"nominal.{name}")
            for name, default in zip(("kp", "kd"), chosen, strict=True)
        )
        return WaypointTracker(model, waypoints, task["seconds"], kp, kd)

    def true_model(self, plant: PlantParams) -> Model:
        urdf = perturb(self.description["urdf"], plant)
        return Model(urdf, self.model.actuated, plant.rotor_inertia)

    def measure(self, log: Columns, task: Mapping[str, Any], outcome: str) -> dict[str, Any]:
        return {"max_slip_m": 0.0, "steps_completed": int(outcome == "completed")}
