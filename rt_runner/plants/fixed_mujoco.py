"""Any fixed-base robot in MuJoCo, read by MuJoCo's own URDF loader."""

import mujoco
import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.urdf.editing import perturb
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.imperfections import Imperfections

_TIMESTEP = 0.00025


class MujocoFixedBase(Plant):
    """No collisions: a barrier's wall is virtual, so crossing it can be measured."""

    simulated = True

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        system, params = setup.system, setup.params
        try:
            spec = mujoco.MjSpec.from_string(perturb(system.description["urdf"], params))
            spec.compiler.balanceinertia = True
            spec.compiler.boundmass, spec.compiler.boundinertia = 1e-9, 1e-12
            self.model = spec.compile()
        except ValueError as error:
            raise InputError(f"robot.urdf: MuJoCo refuses it: {error}. Fix that element.") from None
        self._substeps = max(1, round(setup.period / _TIMESTEP))
        self.model.opt.timestep = setup.period / self._substeps
        self._order = np.array([self.model.joint(name).id for name in system.model.joints])
        self._motors = np.array([self.model.joint(name).id for name in system.model.actuated])
        self.model.dof_armature[self._motors] = params.rotor_inertia
        self.model.dof_damping[self._motors] = params.viscous_friction
        self.model.dof_frictionloss[self._motors] = params.coulomb_friction
        self.data = mujoco.MjData(self.model)
        mujoco.mj_setConst(self.model, self.data)
        self.truth_names = [f"true_{name}" for name in system.state_columns]

    def reset(self) -> None:
        mujoco.mj_resetData(self.model, self.data)
        q, dq = np.array(self.setup.task["start"]).reshape(2, -1)
        self.data.qpos[self._order], self.data.qvel[self._order] = q, dq
        self._ticks, self._imperfections = 0, Imperfections(self.setup)

    def read(self) -> Reading:
        q, dq = self.data.qpos[self._order], self.data.qvel[self._order]
        t, truth = self._ticks * self.setup.period, np.concatenate([q, dq])
        return Reading(t, *self._imperfections.sense(q, dq), truth=truth)

    def apply(self, u: Array) -> None:
        self._ticks += 1
        self.data.qfrc_applied[self._motors] = self._imperfections.delay(u)
        mujoco.mj_step(self.model, self.data, self._substeps)

    def stop(self) -> None:
        """Simulated time passes only in `apply`, so the robot is already still."""
