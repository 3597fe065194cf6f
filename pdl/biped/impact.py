"""What happens when the swing foot lands."""

from typing import Any

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.dynamics.model import Model

SWAP = np.array(
    [[1.0, 1, 1, -1, -1], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0], [0, 0, 1, 0, 0], [0, 1, 0, 0, 0]]
)
"""Relabels the legs: q ↦ [θ₅, q_nsk, q_nsh, q_sh, q_sk]. It is its own inverse."""


def impact_system(mass: Any, momentum: Any, total: float, foot: Any, block: Any) -> Any:
    """The matrix M of the plastic impact, M [q̇⁺, v⁺, impulse] = M [q̇⁻, 0, 0] with zero last rows.

    v is the old stance foot's velocity (x, z). `momentum` is ∂(linear momentum)/∂q̇ and `foot`
    the swing foot's Jacobian, both 2 × 5. `block` joins matrices, numeric or symbolic.
    """
    eye, zero = np.eye(2), np.zeros((2, 2))
    return block([[mass, momentum.T, -foot.T], [momentum, total * eye, -eye], [foot, eye, zero]])


def impact(model: Model, q: Array, dq: Array) -> tuple[Array, Array]:
    """The state just after impact, with the legs swapped."""
    mass, total = model.mass_matrix(q), model.total_mass
    momentum = total * pin.jacobianCenterOfMass(model.pinocchio, model.data, q)[::2]
    foot = model.point(model.frame_id("swing_foot"), q, dq)[1][::2]
    before = np.concatenate([mass @ dq, momentum @ dq, np.zeros(2)])
    after = np.linalg.solve(impact_system(mass, momentum, total, foot, np.block), before)
    return SWAP @ q, SWAP @ after[:5]
