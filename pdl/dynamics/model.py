"""A fixed-base rigid-body model on Pinocchio."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.dynamics.drive import FRICTION_SPEED, Drive
from pdl.dynamics.mimics import Mimics, read_mimics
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

    A joint that mimics another is no part of q. It is still a joint of the `pinocchio` tree, with a
    body in θ, and `mimics` maps between the two.
    """

    def __init__(
        self,
        urdf: str,
        actuated: Sequence[str] | None = None,
        rotor_inertia: float | Sequence[float] = 0.0,
    ) -> None:
        self.pinocchio = pin.buildModelFromXML(urdf)
        self.data = self.pinocchio.createData()
        self.mimics = Mimics(list(self.pinocchio.names)[1:], read_mimics(urdf))
        self.joints, self.body_count = self.mimics.joints, self.pinocchio.nq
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
    def position_limits(self) -> tuple[Array, Array]:
        """The least and the most of q."""
        tree, own = self.pinocchio, self.mimics.own
        return tree.lowerPositionLimit[own], tree.upperPositionLimit[own]

    @property
    def total_mass(self) -> float:
        """kg, of all the bodies that move."""
        return float(self.theta.masses.sum())

    def with_parameters(self, parameters: Array) -> "Model":
        """The same kinematics with other inertias and friction."""
        other = copy.copy(self)
        other.pinocchio, other.theta = self.pinocchio.copy(), Theta.split(parameters, self.nq)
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

    def _on_tree(self, q: Array, *rates: Array) -> tuple[Array, ...]:
        return self.mimics.positions(q), *map(self.mimics.rates, rates)

    def mass_matrix(self, q: Array) -> Array:
        """D(q), with the rotors."""
        gather, of_tree = self.mimics.gather, pin.crba(self.pinocchio, self.data, *self._on_tree(q))
        return gather(gather(of_tree).T).T + np.diag(self.theta.rotor)

    def gravity(self, q: Array) -> Array:
        """G(q)."""
        of_tree = pin.computeGeneralizedGravity(self.pinocchio, self.data, *self._on_tree(q))
        return self.mimics.gather(of_tree.copy())

    def gravity_gradient(self, q: Array) -> Array:
        """∂G/∂q."""
        gather, derivative = self.mimics.gather, pin.computeGeneralizedGravityDerivatives
        of_tree = derivative(self.pinocchio, self.data, *self._on_tree(q))
        return gather(gather(of_tree.reshape(self.body_count, -1)).T).T.copy()

    def load(self, q: Array, dq: Array) -> Array:
        """C(q, q̇) q̇ + G(q)."""
        of_tree = pin.nonLinearEffects(self.pinocchio, self.data, *self._on_tree(q, dq))
        return self.mimics.gather(of_tree.copy())

    def body_torque(self, q: Array, dq: Array, ddq: Array) -> Array:
        """What the bodies take for a motion, without rotors or friction."""
        of_tree = pin.rnea(self.pinocchio, self.data, *self._on_tree(q, dq, ddq))
        return self.mimics.gather(of_tree.copy())

    def bias(self, q: Array, dq: Array) -> Array:
        """C(q, q̇) q̇ + G(q) + friction, and the drive's offset."""
        load = self.load(q, dq)
        bias = load + self.theta.friction(dq)
        return bias if self._drive_is_ideal else bias + self.drive.torque(dq, load)

    def dynamics(self, q: Array, dq: Array, external: Array | float = 0.0) -> Dynamics:
        """f and g at the acceleration level, under an extra generalised force."""
        inverse = np.linalg.inv(self.mass_matrix(q))
        drift, gain = inverse @ (external - self.bias(q, dq)), inverse @ self.actuation
        pin.centerOfMass(self.pinocchio, self.data, *self._on_tree(q, dq, drift))
        mass = self.data.mass[0]
        force = mass * (self.data.acom[0] - self.pinocchio.gravity.linear)
        jacobian = pin.jacobianCenterOfMass(self.pinocchio, self.data, *self._on_tree(q))
        jacobian = self.mimics.gather(jacobian.reshape(3, -1))
        return Dynamics(drift, gain, force, mass * jacobian @ gain)

    def body_regressor(self, q: Array, dq: Array, ddq: Array) -> Array:
        """`body_torque` for a unit of each of θ's `bodies`, with a row for each joint."""
        rows = pin.computeJointTorqueRegressor(
            self.pinocchio, self.data, *self._on_tree(q, dq, ddq)
        )
        return self.mimics.gather(rows.reshape(self.body_count, -1).T).T.copy()

    def regressor(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Y, such that Y θ = B u with an ideal drive."""
        joints = map(np.diag, (ddq, dq, np.tanh(dq / FRICTION_SPEED)))
        return np.hstack([self.body_regressor(q, dq, ddq), *joints])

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
        q, dq = self._on_tree(q, dq)
        jacobian = pin.computeFrameJacobian(model, data, q, frame, axes).reshape(6, -1)[:3]
        pin.forwardKinematics(model, data, q, dq, np.zeros(self.body_count))
        position = pin.updateFramePlacement(model, data, frame).translation.copy()
        curvature = pin.getFrameClassicalAcceleration(model, data, frame, axes).linear.copy()
        return position, self.mimics.gather(jacobian), curvature

    def positions(self, q: Array) -> Array:
        """The origin of the world and of each of the tree's joints, a row each."""
        pin.forwardKinematics(self.pinocchio, self.data, *self._on_tree(q))
        return np.array([placement.translation for placement in self.data.oMi])
