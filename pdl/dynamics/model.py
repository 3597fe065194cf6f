"""A fixed-base rigid-body model on Pinocchio."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.dynamics.drive import FRICTION_SPEED, Drive
from pdl.dynamics.parameters import Theta
from pdl.exceptions import InputError
from pdl.settings.schema import nearest

GRAVITY = 9.81


class Dynamics(NamedTuple):
    """q̈ = drift + gain u, and the force on the base (N, world axes) = force + force_gain u."""

    drift: Array
    gain: Array
    force: Array
    force_gain: Array


class Model:
    """D(q) q̈ + C(q, q̇) q̇ + G(q) + friction(q̇) = B u, in SI units.

    `parameters` (θ) holds everything that the dynamics are linear in, and `theta` names its parts.
    A learned model also has a `drive` that is not ideal.
    """

    def __init__(
        self,
        urdf: str,
        actuated: Sequence[str] | None = None,
        rotor_inertia: float | Sequence[float] = 0.0,
    ) -> None:
        self.pinocchio = pin.buildModelFromXML(urdf)
        self.data = self.pinocchio.createData()
        self.joints: list[str] = list(self.pinocchio.names)[1:]
        self.actuated = [name for name in self.joints if actuated is None or name in actuated]
        self.nq, self.nu = len(self.joints), len(self.actuated)
        self.input_matrix = np.eye(self.nq)[:, [self.joints.index(n) for n in self.actuated]]
        bodies = [body.toDynamicParameters() for body in list(self.pinocchio.inertias)[1:]]
        rotors = self.input_matrix @ np.broadcast_to(rotor_inertia, self.nu)
        self.theta = Theta(np.concatenate(bodies), rotors, np.zeros(self.nq), np.zeros(self.nq))
        self.drive, self._drive_is_ideal = Drive.ideal(self.nq), True

    @property
    def parameters(self) -> Array:
        """θ as one vector."""
        return self.theta.flat()

    @property
    def total_mass(self) -> float:
        """kg, of all the bodies that move."""
        return float(self.theta.masses.sum())

    def with_parameters(self, parameters: Array) -> "Model":
        """The same kinematics with other inertias and friction."""
        other = copy.copy(self)
        other.pinocchio, other.theta = self.pinocchio.copy(), Theta.split(parameters)
        for index in np.flatnonzero(other.theta.masses > 0).tolist():
            body = pin.Inertia.FromDynamicParameters(other.theta.body(index))
            other.pinocchio.inertias[index + 1] = body
        other.data = other.pinocchio.createData()
        return other

    def with_drive(self, drive: Drive) -> "Model":
        """The same bodies behind another drive."""
        other = copy.copy(self)
        other.drive, other._drive_is_ideal = drive, not drive.flat().any()
        return other

    @property
    def actuation(self) -> Array:
        """The generalised force for each unit of u: B, with the motors' gains."""
        return (1 + self.drive.gain_error)[:, None] * self.input_matrix

    def with_friction(self, viscous: float, coulomb: float) -> "Model":
        """This model with the same friction at every motor."""
        driven = self.input_matrix.sum(axis=1)
        theta = self.theta._replace(viscous=viscous * driven, coulomb=coulomb * driven)
        return self.with_parameters(theta.flat())

    def mass_matrix(self, q: Array) -> Array:
        """D(q), with the rotors."""
        return pin.crba(self.pinocchio, self.data, q) + np.diag(self.theta.rotor)

    def gravity(self, q: Array) -> Array:
        """G(q)."""
        return pin.computeGeneralizedGravity(self.pinocchio, self.data, q).copy()

    def load(self, q: Array, dq: Array) -> Array:
        """C(q, q̇) q̇ + G(q)."""
        return pin.nonLinearEffects(self.pinocchio, self.data, q, dq).copy()

    def bias(self, q: Array, dq: Array) -> Array:
        """C(q, q̇) q̇ + G(q) + friction, and the drive's offset."""
        load = self.load(q, dq)
        bias = load + self.theta.friction(dq)
        return bias if self._drive_is_ideal else bias + self.drive.torque(dq, load)

    def dynamics(self, q: Array, dq: Array, external: Array | float = 0.0) -> Dynamics:
        """f and g at the acceleration level, under an extra generalised force."""
        inverse = np.linalg.inv(self.mass_matrix(q))
        drift, gain = inverse @ (external - self.bias(q, dq)), inverse @ self.actuation
        pin.centerOfMass(self.pinocchio, self.data, q, dq, drift)
        mass = self.data.mass[0]
        force = mass * (self.data.acom[0] - self.pinocchio.gravity.linear)
        jacobian = pin.jacobianCenterOfMass(self.pinocchio, self.data, q).reshape(3, -1)
        return Dynamics(drift, gain, force, mass * jacobian @ gain)

    def regressor(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Y, such that Y θ = B u with an ideal drive."""
        bodies = pin.computeJointTorqueRegressor(self.pinocchio, self.data, q, dq, ddq)
        joints = map(np.diag, (ddq, dq, np.tanh(dq / FRICTION_SPEED)))
        return np.hstack([bodies.reshape(self.nq, -1), *joints])

    def frame_id(self, name: str) -> int:
        """Pinocchio's index of a link or, failing that, a joint."""
        frames = list(self.pinocchio.frames)
        named = [index for index, frame in enumerate(frames) if frame.name == name]
        if not named:
            choices = [frame.name for frame in frames]
            raise InputError(f"frame: the URDF has no link `{name}`. {nearest(name, choices)}")
        return max(named, key=lambda index: frames[index].type == pin.FrameType.BODY)

    def point(self, frame: int, q: Array, dq: Array) -> tuple[Array, Array, Array]:
        """A frame's position p (3), Jacobian J (3 × nq) and J̇ q̇ (3), in world axes."""
        model, data, axes = self.pinocchio, self.data, pin.LOCAL_WORLD_ALIGNED
        jacobian = pin.computeFrameJacobian(model, data, q, frame, axes).reshape(6, -1)[:3]
        pin.forwardKinematics(model, data, q, dq, np.zeros(self.nq))
        position = pin.updateFramePlacement(model, data, frame).translation.copy()
        curvature = pin.getFrameClassicalAcceleration(model, data, frame, axes).linear.copy()
        return position, jacobian, curvature

    def positions(self, q: Array) -> Array:
        """The origin of the world and of each joint, (nq + 1) × 3."""
        pin.forwardKinematics(self.pinocchio, self.data, q)
        return np.array([placement.translation for placement in self.data.oMi])

    def geometry(self) -> Array:
        """Numbers that differ between robots whose joints sit in different places."""
        return self.positions(np.linspace(0.3, 0.7, self.nq)).ravel()
