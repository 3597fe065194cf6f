"""A simulated robot's own servos, which turn position or velocity commands into torque."""

import math
from dataclasses import replace

import mujoco
import numpy as np

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.settings.sections.plant import PlantParams
from pdl.systems.base import System
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.drivetrain import Drivetrain
from rt_runner.plants.physics import MujocoPhysics

_SLICE = 0.002
"""s. A servo takes a new setpoint at least this often, so a delay need not be whole ticks."""
_GEARED_SLICE = 0.00025
"""s. Behind gears, the servo's torque is held for a slice, and must stay stable."""
_TIMESTEP = 0.001
"""s, of the physics. MuJoCo integrates the servo's damping implicitly."""
_FULL_TORQUE_ERROR = 0.02
"""rad or m of error at which a servo with the default stiffness gives all its torque."""
_DEFAULT_LAG = 0.05
"""s: the default damping ÷ stiffness."""


def servo_gains(system: System, params: PlantParams) -> tuple[Array, Array]:
    """The stiffness and the damping of each servo."""
    stiffness, motors = system.torque_limit / _FULL_TORQUE_ERROR, system.model.nu
    if params.servo_stiffness is not None:
        stiffness = params.for_each_motor("servo_stiffness", motors)
    if params.servo_damping is None:
        return stiffness, _DEFAULT_LAG * stiffness
    return stiffness, params.for_each_motor("servo_damping", motors)


class Servos:
    """τ = gain · (stiffness (r − q) + damping (w − q̇)), within the torque limit.

    A position command is r, with w = 0. A velocity command is w, and r is its integral: a PI loop
    on speed, whose integral cannot ask for more than the limit. Nothing compensates gravity,
    friction or the other joints. Commands pass the drivetrain's delay and lag first.
    """

    def __init__(self, setup: PlantSetup) -> None:
        system, params = setup.system, setup.params
        for name in np.array(system.model.actuated)[np.isinf(system.torque_limit)]:
            raise InputError(
                f"robot.urdf: joint `{name}` has no effort limit, which a simulated servo needs. "
                "Set robot.torque_limit."
            )
        self._model = system.model
        self._by_position, self._limit = system.command == "position", system.torque_limit
        gain = params.for_each_motor("motor_gain", system.model.nu)
        self._stiffness, self._damping = (gain * each for each in servo_gains(system, params))
        self._windup = self._limit / self._stiffness
        self._slices = math.ceil(
            setup.period / (_GEARED_SLICE if params.flexible else _SLICE) - 1e-9
        )
        self._slice = setup.period / self._slices
        unscaled = params.model_copy(update={"motor_gain": 1.0})
        self.drivetrain = Drivetrain(replace(setup, params=unscaled, period=self._slice), _TIMESTEP)

    def add_to(self, spec: mujoco.MjSpec, joints: list[str]) -> None:
        """Give a rigid robot actuators whose control is stiffness · r + damping · w."""
        if self.drivetrain.gears:
            return
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        for joint, stiffness, damping, limit in zip(
            joints, self._stiffness, self._damping, self._limit, strict=True
        ):
            actuator = spec.add_actuator(target=joint, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            actuator.biastype = mujoco.mjtBias.mjBIAS_AFFINE
            actuator.biasprm[:3] = 0.0, -stiffness, -damping
            actuator.forcelimited, actuator.forcerange = True, [-limit, limit]
            spec.joint(joint).actfrclimited = False

    def start(self, physics: MujocoPhysics) -> None:
        """The servos have long held the robot as it is now."""
        mujoco.mj_forward(physics.model, physics.data)
        q, dq = physics.motor_state()
        tree = [physics.model.joint(name).id for name in list(self._model.pinocchio.names)[1:]]
        carried = self._model.mimics.gather(physics.data.qfrc_bias[tree])
        self._setpoint: Array = q + carried / self._stiffness
        held = self._setpoint + self._damping / self._stiffness * dq
        self.drivetrain.hold(held if self._by_position else dq)

    def advance(self, physics: MujocoPhysics, command: Array) -> None:
        """Simulate one tick."""
        for _ in range(self._slices):
            arrived = self.drivetrain.torque(command)
            if self._by_position:
                control = self._stiffness * arrived
            else:
                q = physics.motor_state()[0]
                error = self._setpoint + self._slice * arrived - q
                self._setpoint = q + np.minimum(np.maximum(error, -self._windup), self._windup)
                control = self._stiffness * self._setpoint + self._damping * arrived
            if self.drivetrain.gears:
                q, dq = physics.motor_state()
                torque = control - self._stiffness * q - self._damping * dq
                physics.advance(np.clip(torque, -self._limit, self._limit))
            else:
                physics.actuate(control)


def servos_for(setup: PlantSetup) -> Servos | None:
    """None if the robot takes torques."""
    return None if setup.system.command == "torque" else Servos(setup)
