"""Trials of a torque controller: MuJoCo with the learned dynamics, and a PD law to follow."""

from functools import partial

import mujoco
import numpy as np

from flows.stress.simulate import Command
from flows.stress.twin import BlockableMujoco, Target, Trials, Twin
from pdl.arm.nominal import default_gains
from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.parameters import Theta
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import System, build_system
from pdl.urdf.export import identified_urdf
from rt_runner.plants.base import PlantSetup


def _shares(values: Array) -> Array:
    """Each value over their mean."""
    return values / values.mean() if values.any() else values


class _LearnedPlant(BlockableMujoco):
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


class TorqueTrials(Trials):
    def twin(self, controller: Controller) -> Twin:
        system, model = controller.system, controller.estimator.model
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
        build = partial(_LearnedPlant, theta=theta, nominal=system)
        return Twin(described, plant.model_copy(update={"delay": delay}), build)

    def follower(
        self, controller: Controller, target: Target, poses: tuple[Array, Array]
    ) -> Command:
        system, model, (start, far) = controller.system, controller.estimator.model, poses
        period = 1 / controller.document["filter"]["rate"]
        kp, kd = default_gains(model, start, system.torque_limit, period, [far])

        def torque(t: float, x: Array) -> Array:
            error, speed_error = (np.array(target(t)) - x.reshape(2, -1)) @ model.input_matrix
            q = x[: model.nq]
            holding = model.gravity(q) @ model.input_matrix - system.compensation(q)
            return holding + kp * error + kd * speed_error

        return torque
