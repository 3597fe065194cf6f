"""Any fixed-base robot in MuJoCo, read by MuJoCo's own URDF loader."""

from collections.abc import Mapping

import mujoco
import numpy as np

from pdl.arrays import Array
from pdl.dynamics.mimics import Mimic
from pdl.exceptions import InputError
from pdl.settings.sections.plant import PlantParams
from pdl.urdf.editing import perturb
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.drivetrain import Drivetrain
from rt_runner.plants.physics import MujocoPhysics
from rt_runner.plants.sensors import Sensors
from rt_runner.plants.servo import servos_for

_HARDEST = 0.9999
"""The most impedance that MuJoCo gives a constraint."""


def _joint_ids(model: mujoco.MjModel, names: list[str]) -> Array:
    return np.array([model.joint(name).id for name in names])


def _tie_mimics(spec: mujoco.MjSpec, followers: Mapping[str, Mimic], timestep: float) -> None:
    """Hold each follower to its leader, as stiffly as the timestep allows."""
    for equality in list(spec.equalities):  # those that MuJoCo's loader makes are soft
        spec.delete(equality)
    for follower, mimic in followers.items():
        tie = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=follower, name2=mimic.leader)
        tie.objtype = mujoco.mjtObj.mjOBJ_JOINT
        tie.data[:5] = mimic.offset, mimic.multiplier, 0, 0, 0
        tie.solref[:], tie.solimp[:2] = (2 * timestep, 1), _HARDEST


class MujocoFixedBase(Plant):
    """No collisions: a barrier's wall is virtual, so crossing it can be measured."""

    simulated = True

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        system = setup.system
        self.command, self.compensates_gravity = system.command, system.compensates_gravity
        self._servos = servos_for(setup)
        self.drivetrain = self._servos.drivetrain if self._servos else Drivetrain(setup)
        models = [self._compile(params) for params in self.drivetrain.loads]
        self._order = _joint_ids(models[0], system.model.joints)
        motors = _joint_ids(models[0], system.model.actuated)
        self._physics = MujocoPhysics(models, motors, self.drivetrain)
        self._driven = [system.model.joints.index(name) for name in system.model.actuated]
        self._compensation = system.compensation
        self._context = system.resting_context
        self.truth_names = [f"true_{name}" for name in system.state_columns]

    def _compile(self, params: PlantParams) -> mujoco.MjModel:
        system = self.setup.system
        try:
            spec = mujoco.MjSpec.from_string(perturb(system.description["urdf"], params))
            spec.compiler.balanceinertia = True
            spec.compiler.boundmass, spec.compiler.boundinertia = 1e-9, 1e-12
            _tie_mimics(spec, system.model.mimics.followers, self.drivetrain.timestep)
            if self._servos:
                self._servos.add_to(spec, system.model.actuated)
            model = spec.compile()
        except ValueError as error:
            raise InputError(f"robot.urdf: MuJoCo refuses it: {error}. Fix that element.") from None
        model.opt.timestep = self.drivetrain.timestep
        motors = _joint_ids(model, system.model.actuated)
        model.dof_armature[motors] = params.rotor_inertia
        model.dof_damping[motors] = params.viscous_friction
        model.dof_frictionloss[motors] = params.coulomb_friction
        mujoco.mj_setConst(model, mujoco.MjData(model))
        return model

    def reset(self) -> None:
        self.drivetrain.reset()
        self._physics.reset()
        q, dq = np.array(self.setup.task["start"]).reshape(2, -1)
        data, model = self._physics.data, self.setup.system.model
        tree = _joint_ids(self._physics.model, list(model.pinocchio.names)[1:])
        data.qpos[tree], data.qvel[tree] = model.mimics.positions(q), model.mimics.rates(dq)
        if self._servos:
            self._servos.start(self._physics)
        self._ticks, self._sensors = 0, Sensors(self.setup)

    def read(self) -> Reading:
        q, dq = self._physics.data.qpos[self._order], self._physics.data.qvel[self._order]
        t, truth = self._ticks * self.setup.period, np.concatenate([q, dq])
        if gears := self.drivetrain.gears:
            q[self._driven], dq[self._driven] = gears.angle, gears.speed
        return Reading(t, *self._sensors.sense(q, dq), self._context, truth=truth)

    def apply(self, u: Array) -> None:
        self._ticks += 1
        if self._servos:
            self._servos.advance(self._physics, u)
            return
        torque = self.drivetrain.torque(u)
        if self.compensates_gravity:  # inside the robot, and so with no delay
            q = self._physics.data.qpos[self._order]
            torque = torque + self.drivetrain.gain * self._compensation(q)
        self._physics.advance(torque)

    def stop(self) -> None:
        """Simulated time passes only in `apply`, so the robot is already still."""
