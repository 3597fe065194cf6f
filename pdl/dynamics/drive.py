"""What real joints do beyond θ: offsets, motor gains, and friction that varies or is shared."""

from typing import Any, NamedTuple

import numpy as np

from pdl.arrays import Array, equal_parts

FRICTION_SPEED = 0.05
"""rad/s over which Coulomb friction changes sign in the model."""
CURVE_SPEED = 0.5
"""rad/s over which a lubricated gear's friction bends away from a straight line."""
LOAD_ROUNDING = 1e-6
"""(N m)², under the root that makes |load| differentiable."""


class Drive(NamedTuple):
    """One value for each joint, in NumPy or CasADi. All zeros is an ideal drive.

    (1 + gain_error) B u = rigid-body torque + θ's friction + `torque`.
    """

    offset: Any
    """N m."""
    load_friction: Any
    """Coulomb friction for each N m that the joint carries."""
    curved_friction: Any
    """N m that friction gains (or, below zero, loses) by a few times CURVE_SPEED."""
    gain_error: Any
    """Share by which the motor delivers more than it is asked for."""
    coupling: Any
    """±1 where a joint's motor also turns with the joint before it, as in many wrists; else 0."""
    coupled_viscous: Any
    coupled_coulomb: Any
    """Friction of such a motor, which both joints feel."""

    @classmethod
    def split(cls, flat: Any) -> "Drive":
        """The inverse of `flat`."""
        return cls(*equal_parts(flat, len(cls._fields)))

    @classmethod
    def ideal(cls, joints: int) -> "Drive":
        """A drive that adds nothing."""
        return cls(*np.zeros((len(cls._fields), joints)))

    def flat(self) -> Array:
        """The parts, one after another."""
        return np.concatenate(self)

    def torque(self, dq: Any, load: Any, maths: Any = np) -> Any:
        """The torque that these terms take. `maths` is `numpy` or `casadi`.

        `load` is C q̇ + G. Leaving D q̈ out of it keeps the dynamics affine in u.
        """
        size = maths.sqrt(load**2 + LOAD_ROUNDING)
        loaded = self.load_friction * size * maths.tanh(dq / FRICTION_SPEED)
        curved = self.curved_friction * maths.tanh(dq / CURVE_SPEED)
        before = np.eye(dq.shape[0], k=-1)
        motor = dq + self.coupling * (before @ dq)
        shared = self.coupled_viscous * motor
        shared += self.coupled_coulomb * maths.tanh(motor / FRICTION_SPEED)
        return self.offset + loaded + curved + shared + before.T @ (self.coupling * shared)
