"""Step MuJoCo under a drivetrain, and fail when it diverges."""

import logging
from collections.abc import Sequence

import mujoco
import numpy as np

from pdl.arrays import Array
from rt_runner.plants.divergence import SimulationDiverged
from rt_runner.plants.drivetrain import Drivetrain

_log = logging.getLogger(__name__)
_BAD_STATE = slice(int(mujoco.mjtWarning.mjWARN_BADQPOS), int(mujoco.mjtWarning.mjWARN_BADQACC) + 1)
"""The warnings after which MuJoCo resets itself and carries on."""
_LIGHT = 1.5
"""A servo's step × damping ÷ inertia. Above 2 it is unstable, and inertia varies with the pose."""

# Left to itself, MuJoCo writes its warnings to MUJOCO_LOG.TXT in the working folder.
mujoco.set_mju_user_warning(lambda message: _log.info("MuJoCo: %s", message))


class MujocoPhysics:
    """`models` has one model for each of the drivetrain's loads. `motors` are their driven joints.

    `model` and `data` are replaced when the load changes, so keep no view of either.
    """

    def __init__(
        self, models: Sequence[mujoco.MjModel], motors: Array, drivetrain: Drivetrain
    ) -> None:
        self._worlds = [(model, mujoco.MjData(model)) for model in models]
        self.motors, self._drivetrain = motors, drivetrain
        self.reset()

    def reset(self) -> None:
        """Go back to the first load, at rest in the zero pose."""
        self._use(0)

    def _use(self, load: int) -> None:
        self._load = load
        self.model, self.data = self._worlds[load]
        mujoco.mj_resetData(self.model, self.data)
        self._bad_states = self.data.warning.number[_BAD_STATE]
        self._damping = -self.model.actuator_biasprm[:, 2]
        mobility = self.model.dof_invweight0[self.motors[: self.model.nu]]
        self._light = self._drivetrain.timestep * self._damping * mobility > _LIGHT
        self._has_light_servos = bool(self._light.any())

    def _change_load(self) -> None:
        if self._drivetrain.load != self._load:
            before = self.data
            self._use(self._drivetrain.load)
            self.data.qpos, self.data.qvel = before.qpos, before.qvel

    def motor_state(self) -> tuple[Array, Array]:
        """The true positions and speeds on the motors' side of any gears."""
        if gears := self._drivetrain.gears:
            return gears.angle, gears.speed
        return self.data.qpos[self.motors], self.data.qvel[self.motors]

    def actuate(self, controls: Array) -> None:
        """Simulate one tick of a rigid robot whose model has an actuator for each motor."""
        self._change_load()
        drivetrain, data = self._drivetrain, self.data
        if drivetrain.friction_varies:
            torques = np.clip(data.actuator_force, *self.model.actuator_forcerange.T)
            friction = drivetrain.dry_friction(torques, data.qvel[self.motors])
            self.model.dof_frictionloss[self.motors] = friction
        data.ctrl = controls
        if not self._has_light_servos:
            return self._step(drivetrain.substeps)
        for _ in range(drivetrain.substeps):
            self._step_light_servos()

    def _step_light_servos(self) -> None:
        """Limit a light servo only if its torque over the whole step would pass its limit.

        MuJoCo limits the torque at a step's start, and holds that for the step. A light joint then
        leaps over the speeds at which its servo is not saturated, and back, for ever.
        """
        model, data = self.model, self.data
        q, dq = data.qpos.copy(), data.qvel.copy()
        model.actuator_forcelimited[:] = ~self._light
        self._step(1)
        torques = data.actuator_force - self._damping * (data.qvel - dq)[self.motors]
        if (beyond := self._light & (np.abs(torques) > model.actuator_forcerange[:, 1])).any():
            data.qpos, data.qvel = q, dq
            model.actuator_forcelimited[beyond] = True
            self._step(1)

    def advance(self, torques: Array) -> None:
        """Simulate one tick under these torques of the motors."""
        self._change_load()
        drivetrain, motors = self._drivetrain, self.motors
        model, data = self.model, self.data
        if gears := drivetrain.gears:
            friction = drivetrain.dry_friction(torques, gears.speed)
            for _ in range(drivetrain.substeps):
                passed = gears.step(torques, friction, data.qpos[motors], data.qvel[motors])
                data.qfrc_applied[motors] = passed
                self._step(1)
            return
        if drivetrain.friction_varies:
            model.dof_frictionloss[motors] = drivetrain.dry_friction(torques, data.qvel[motors])
        data.qfrc_applied[motors] = torques
        self._step(drivetrain.substeps)

    def _step(self, count: int) -> None:
        mujoco.mj_step(self.model, self.data, count)
        if any(self._bad_states.tolist()):
            raise SimulationDiverged(self._drivetrain.time)
