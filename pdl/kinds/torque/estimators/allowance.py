"""The calibrated error in torque, and what it amounts to for each barrier at each state."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdl.arrays import Array, equal_parts


class TorqueError(NamedTuple):
    """The half-axes of an ellipsoid that holds the model's error in torque, in NumPy or CasADi.

    Each part has one value for each joint. All zeros allows for nothing.
    """

    constant: Any
    """N m."""
    per_speed: Any
    """N m for each rad/s of the joint."""
    per_load: Any
    """N m for each N m of C q̇ + G."""

    @classmethod
    def split(cls, flat: Any) -> "TorqueError":
        """The parts of a controller's `torque_error`, flattened."""
        return cls(*equal_parts(flat, len(cls._fields)))

    @classmethod
    def stored(cls, arrays: Mapping[str, Array], joints: int) -> "TorqueError":
        """A controller's, or zeros."""
        return cls(*arrays.get("torque_error", np.zeros((len(cls._fields), joints))))

    def squared_axes(self, dq: Any, load: Any) -> Any:
        """(N m)² for each joint, at this speed and load."""
        return self.constant**2 + (self.per_speed * dq) ** 2 + (self.per_load * load) ** 2

    def allowance(self, sensitivity: Any, dq: Any, load: Any, maths: Any = np) -> Any:
        """The most that an error in the ellipsoid changes each ḣ_e.

        `sensitivity` (barriers × joints) is ∂ḣ_e/∂torque. `maths` is `numpy` or `casadi`.
        """
        return maths.sqrt(sensitivity**2 @ self.squared_axes(dq, load))
