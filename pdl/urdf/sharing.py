"""Share a moving body's inertia among the links that fixed and locked joints lump into it.

Data shows only their sum. In terms of pseudo-inertias, J = ∫ [r; 1][r; 1]ᵀ dm, a link is physical
if its J is positive definite. Every link's J becomes T J Tᵀ, with the one T that takes the old sum
to the new and is nearest the identity. So each link stays physical, and the sum is exact.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.urdf.elements import LEAST_MOMENT, inertia_tensor, second_moments


def _pseudo(body: Any) -> Array:
    """J of the physical body nearest to a Pinocchio inertia."""
    center = np.append(body.lever, 1.0)
    pseudo = body.mass * np.outer(center, center)
    pseudo[:3, :3] += second_moments(body.inertia)
    return pseudo


def _body(pseudo: Array) -> Any:
    mass, center = pseudo[3, 3], pseudo[:3, 3] / pseudo[3, 3]
    second = (pseudo[:3, :3] + pseudo[:3, :3].T) / 2 - mass * np.outer(center, center)
    return pin.Inertia(mass, center, inertia_tensor(second + LEAST_MOMENT * np.eye(3)))


def share(links: Sequence[Any], total: Any) -> list[Any]:
    """Inertias near `links` that add up to `total`. All have mass, and are in one frame."""
    parts = [_pseudo(link) for link in links]
    root = np.linalg.cholesky(np.sum(parts, axis=0))
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ _pseudo(total) @ inverse.T)
    stretch = root @ (axes * np.sqrt(np.maximum(ratios, 0)) @ axes.T) @ inverse
    return [_body(stretch @ part @ stretch.T) for part in parts]
