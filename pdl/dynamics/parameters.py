"""θ: the numbers that rigid-body dynamics with simple friction are linear in."""

from typing import Any, NamedTuple

import numpy as np

from pdl.arrays import Array, equal_parts
from pdl.dynamics.drive import FRICTION_SPEED

BODY_SIZE = 10
"""Pinocchio's order: mass, first moment (3), then xx, xy, yy, xz, yz, zz about the joint."""


class Theta(NamedTuple):
    """θ by name. Each part is a NumPy array, or a CasADi column for a symbolic θ."""

    bodies: Any
    """`BODY_SIZE` numbers for the body below each joint, a mimic too, one after another."""
    rotor: Any
    """kg m², at each joint."""
    viscous: Any
    """N m s/rad."""
    coulomb: Any
    """N m."""

    @classmethod
    def split(cls, flat: Any, joints: int | None = None) -> "Theta":
        """The parts of θ as a controller stores it. By default, `joints` is one a body."""
        at_joints = len(cls._fields) - 1
        end = flat.shape[0] - at_joints * (joints or flat.shape[0] // (BODY_SIZE + at_joints))
        return cls(flat[:end], *equal_parts(flat[end:], at_joints))

    def flat(self) -> Array:
        """θ as a controller stores it."""
        return np.concatenate(self)

    def friction(self, dq: Any, maths: Any = np) -> Any:
        """The viscous and Coulomb friction at these speeds. `maths` is `numpy` or `casadi`."""
        return self.viscous * dq + self.coulomb * maths.tanh(dq / FRICTION_SPEED)

    def body(self, index: int) -> Any:
        """The inertial parameters of the body below one joint."""
        return self.bodies[BODY_SIZE * index : BODY_SIZE * (index + 1)]

    @property
    def masses(self) -> Any:
        """kg, of each body."""
        return self.bodies[::BODY_SIZE]
