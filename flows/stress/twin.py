"""The simulated robot that trials are run on, before each trial's errors are added."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import mujoco
import numpy as np

from flows.stress.disturbances import Blockable
from flows.stress.servo_twin import AS_LEARNED, ModelledServos
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.parameters import Theta
from pdl.settings.params import Params
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import System, build_system
from pdl.urdf.export import identified_urdf
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.fixed_mujoco import MujocoFixedBase

_STOP_RESPONSE, _STOP_IMPEDANCE = (0.002, 1.0), (0.999, 0.999)
"""MuJoCo's `solref` and `solimp` for an obstruction: it gives for 2 ms, and does not bounce."""


def _shares(values: Array) -> Array:
    """Each value over their mean."""
    return values / values.mean() if values.any() else values


class _BlockableMujoco(MujocoFixedBase, Blockable):
    """An obstruction is a joint limit, so an impact throws the other joints as it really would."""

    def __init__(self, setup: PlantSetup) -> None:
        self._models: list[tuple[mujoco.MjModel, mujoco.MjModel]] = []
        """For each load, the model that runs and a copy with no obstruction."""
        super().__init__(setup)

    def _compile(self, params: PlantParams) -> mujoco.MjModel:
        model = super()._compile(params)
        self._models.append((model, copy.copy(model)))
        return model

    def confine(self, joint: int, lower: float = -np.inf, upper: float = np.inf) -> None:
        for model, free in self._models:
            own = model.joint(self.setup.system.model.joints[joint]).id
            for field in ("jnt_limited", "jnt_range", "jnt_solref", "jnt_solimp"):
                getattr(model, field)[own] = getattr(free, field)[own]
            if np.isfinite([lower, upper]).any():
                ends = model.jnt_range[own] if model.jnt_limited[own] else (-np.inf, np.inf)
                model.jnt_range[own] = max(lower, ends[0]), min(upper, ends[1])
                model.jnt_limited[own] = True
                model.jnt_solref[own], model.jnt_solimp[own, :2] = _STOP_RESPONSE, _STOP_IMPEDANCE


class _LearnedPlant(_BlockableMujoco):
    """The settings give the mean friction, and θ how it is shared among the joints."""

    def __init__(self, setup: PlantSetup, theta: Theta, nominal: System) -> None:
        self._theta = theta
        super().__init__(setup)
        self._compensation = nominal.compensation  # the robot knows nothing of what was learned

    def _compile(self, params: PlantParams) -> mujoco.MjModel:
        model, theta = super()._compile(params), self._theta
        joints = [model.joint(name).id for name in self.setup.system.model.joints]
        model.dof_armature[joints] = theta.rotor
        model.dof_damping[joints] = params.viscous_friction * _shares(theta.viscous)
        model.dof_frictionloss[joints] = params.coulomb_friction * _shares(theta.coulomb)
        mujoco.mj_setConst(model, mujoco.MjData(model))
        return model


class Twin(NamedTuple):
    """`theta` and `servos` are None where params.yaml describes the whole plant."""

    system: System
    params: PlantParams
    theta: Theta | None = None
    nominal: System | None = None
    """With θ, the robot as its URDF has it."""
    servos: Mapping[str, Array] | None = None
    """The arrays of a controller whose robot takes positions or velocities."""

    @classmethod
    def of(cls, params: Params, controller: Controller) -> "Twin":
        """The workspace's MuJoCo plant or, for any other robot, the controller's model of it."""
        system = controller.system
        if params.plant.backend == "mujoco":
            return cls(system, params.plant)
        if system.command != "torque":
            return cls(system, AS_LEARNED, servos=controller.arrays)
        model = controller.estimator.model
        urdf = identified_urdf(system.description["urdf"], model)
        theta = model.theta
        theta = theta._replace(
            viscous=np.maximum(theta.viscous, 0), coulomb=np.maximum(theta.coulomb, 0)
        )
        plant = PlantParams(
            motor_gain=model.actuation.sum(axis=0).tolist(),
            coulomb_friction=float(theta.coulomb.mean()),
            viscous_friction=float(theta.viscous.mean()),
        )
        # Delays are rounded up to whole ticks, and a lag that was fitted to noise must add none.
        rate = controller.document["filter"]["rate"]
        delay = round(float(np.sum(controller.arrays.get("lag", 0))) * rate) / rate
        described = build_system({**system.description, "urdf": urdf})
        return cls(described, plant.model_copy(update={"delay": delay}), theta, system)

    @property
    def origin(self) -> str:
        """Where its values come from."""
        described = self.theta is None and self.servos is None
        return "params.yaml's plant" if described else "the controller's learned model"

    def build(self, setup: PlantSetup) -> Blockable:
        """The plant of one trial."""
        if self.servos is not None:
            return ModelledServos(setup, self.servos)
        if self.theta is None or self.nominal is None:
            return _BlockableMujoco(setup)
        return _LearnedPlant(setup, self.theta, self.nominal)
