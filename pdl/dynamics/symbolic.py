"""The loaded model again as CasADi expressions, for the compiled tick and for gait design.

Pinocchio's wheel has no CasADi bindings, so the Newton–Euler recursion is written out here.
"""

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.dynamics.model import GRAVITY, Model
from pdl.dynamics.parameters import Theta


def constant(values: Any) -> Any:
    """Numbers as an expression, with round-off cleared so that exact zeros and ones fold away."""
    values = np.asarray(values, dtype=float)
    return ca.SX(np.where(abs(values - values.round()) < 1e-14, values.round(), values))


def joint_twists(model: Model) -> list[Array]:
    """Each joint's sliding axis and then its turning axis, in its own frame. One is zero."""
    tree, data, zero = model.pinocchio, model.pinocchio.createData(), np.zeros(model.body_count)
    return [
        pin.computeJointJacobian(tree, data, zero, i + 1).reshape(6, -1)[:, i].copy()
        for i in range(model.body_count)
    ]


class SymbolicModel:
    """Kinematics and inverse dynamics of a `Model` for symbolic q, q̇, q̈ and θ."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._parents, self._twists = list(model.pinocchio.parents), joint_twists(model)
        self._to_tree = ca.sparsify(constant(model.mimics.matrix))
        self._offset = constant(model.mimics.positions(np.zeros(model.nq)))

    def _joints(self, q: Any) -> Iterator[tuple[int, Any, Any, Any, Any]]:
        """Each joint's parent, its rotation and position there, and its two kinds of axis."""
        q = self._to_tree @ q + self._offset
        for index, twist in enumerate(self._twists):
            slide, turn = constant(twist[:3]), constant(twist[3:])
            placement = self.model.pinocchio.jointPlacements[index + 1]
            rotation = constant(placement.rotation)
            position = constant(placement.translation) + rotation @ slide * q[index]
            if twist[3:].any():
                along = turn @ turn.T
                across = ca.cos(q[index]) * (constant(np.eye(3)) - along)
                rotation = rotation @ (along + across + ca.sin(q[index]) * ca.skew(turn))
            yield self._parents[index + 1], rotation, position, slide, turn

    def point(self, frame: int, q: Any) -> Any:
        """A frame's position in the world."""
        joints = list(self._joints(q))
        attached = self.model.pinocchio.frames[frame]
        index, point = attached.parentJoint, constant(attached.placement.translation)
        while index:
            index, rotation, position, _, _ = joints[index - 1]
            point = position + rotation @ point
        return point

    def inverse_dynamics(self, q: Any, dq: Any, ddq: Any, parameters: Any) -> tuple[Any, Any]:
        """The generalised force that gives q̈, and the force that the base then has to supply."""
        count, zero = self.model.body_count, ca.SX.zeros(3)
        joints, theta = list(self._joints(q)), Theta.split(parameters, self.model.nq)
        at_motors = theta.rotor * ddq + theta.friction(dq, ca)
        dq, ddq = self._to_tree @ dq, self._to_tree @ ddq
        spin, spin_rate, acceleration = [zero], [zero], [constant([0, 0, GRAVITY])]
        forces, moments = [zero], [zero]
        for i, (parent, rotation, position, slide, turn) in enumerate(joints):
            w, dw = spin[parent], spin_rate[parent]
            carried = (
                acceleration[parent] + ca.cross(dw, position) + ca.cross(w, ca.cross(w, position))
            )
            w = rotation.T @ w
            a = rotation.T @ carried + slide * ddq[i] + 2 * ca.cross(w, slide * dq[i])
            dw = rotation.T @ dw + turn * ddq[i] + ca.cross(w, turn * dq[i])
            w = w + turn * dq[i]
            body = theta.body(i)
            first_moment = body[1:4]
            inertia = ca.reshape(body[[4, 5, 7, 5, 6, 8, 7, 8, 9]], 3, 3)
            turning = ca.cross(dw, first_moment) + ca.cross(w, ca.cross(w, first_moment))
            forces.append(body[0] * a + turning)
            moments.append(inertia @ dw + ca.cross(w, inertia @ w) + ca.cross(first_moment, a))
            spin.append(w)
            spin_rate.append(dw)
            acceleration.append(a)
        torque = ca.SX.zeros(count)
        for i in reversed(range(count)):
            parent, rotation, position, slide, turn = joints[i]
            torque[i] = ca.dot(slide, forces[i + 1]) + ca.dot(turn, moments[i + 1])
            passed = rotation @ forces[i + 1]
            forces[parent] = forces[parent] + passed
            moments[parent] = (
                moments[parent] + rotation @ moments[i + 1] + ca.cross(position, passed)
            )
        return self._to_tree.T @ torque + at_motors, forces[0]

    def terms(self, q: Any, dq: Any, parameters: Any) -> tuple[Any, Any, Any, Any]:
        """D and bias, with D q̈ + bias = B u; and F₀ and J, with base force = F₀ + J q̈."""
        ddq, zero = ca.SX.sym("ddq", self.model.nq), ca.SX.zeros(self.model.nq)
        torque, force = self.inverse_dynamics(q, dq, ddq, parameters)
        bias, resting_force = self.inverse_dynamics(q, dq, zero, parameters)
        mass = ca.tril2symm(ca.tril(ca.jacobian(torque, ddq)))
        return mass, bias, resting_force, ca.jacobian(force, ddq)
