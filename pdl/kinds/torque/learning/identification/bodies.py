"""Rigid bodies that are physical whatever numbers they are given.

Each body's pseudo-inertia is J = L exp(X) Lᵀ, where L Lᵀ is the URDF's and X is symmetric. The
mass matrix is linear and monotone in the J's, so bounding exp(X) below by MIN_RATIO gives
D̂(q) ⪰ MIN_RATIO · D(q) at every q. With the upper bound, the learned input gain can neither
blow up, vanish nor change sign. X = 0 is the URDF. L is taken at the centre of mass, so that
each entry of X means one thing, in units of the body's own size.
"""

from functools import lru_cache

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.parameters import BODY_SIZE

MIN_RATIO = 0.05
MAX_RATIO = 1e4
_THINNEST = 1e-6
"""Share of a body's largest moment that its smallest gets, so that a flat body can grow."""
_LIGHTEST, _SMALLEST = 1e-6, 0.03
"""kg and m that stand in for a body that the URDF leaves without mass or size."""
_STEP = 1e-6
_REMEMBERED = 2
"""A solver's step asks many times at two points: with the bodies' shapes, and without."""
_ROWS, _COLUMNS = np.array([0, 0, 1, 0, 1, 2]), np.array([0, 1, 1, 2, 2, 2])
_UPPER = np.triu_indices(4)
ASPECTS = (_UPPER[0] == 3).astype(int) + (_UPPER[1] == 3)
"""What each entry of X's upper triangle changes: 0 the shape, 1 the centre of mass, 2 the mass."""


def pseudo_inertias(bodies: Array) -> Array:
    """∫ [r; 1][r; 1]ᵀ dm for each row of ten inertial parameters."""
    pseudo = np.zeros((len(bodies), 4, 4))
    pseudo[:, _ROWS, _COLUMNS] = pseudo[:, _COLUMNS, _ROWS] = -bodies[:, 4:]
    pseudo[:, :3, :3] += bodies[:, [4, 6, 9]].sum(axis=1)[:, None, None] / 2 * np.eye(3)
    pseudo[:, 3, :] = pseudo[:, :, 3] = bodies[:, [1, 2, 3, 0]]
    return pseudo


def _inertial_parameters(pseudo: Array) -> Array:
    second = pseudo[..., :3, :3]
    inertia = np.trace(second, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) - second
    return np.concatenate([pseudo[..., 3, [3, 0, 1, 2]], inertia[..., _ROWS, _COLUMNS]], axis=-1)


class Bodies:
    """Maps the upper triangles of X to inertial parameters."""

    def __init__(self, nominal: Array) -> None:
        pseudo = pseudo_inertias(nominal.reshape(-1, BODY_SIZE))
        mass = np.maximum(pseudo[:, 3:, 3:], _LIGHTEST)
        center = pseudo[:, :3, 3:] / mass
        values, axes = np.linalg.eigh(pseudo[:, :3, :3] - mass * center * center.swapaxes(1, 2))
        floor = _THINNEST * values.max(axis=1, keepdims=True).clip(0) + _LIGHTEST * _SMALLEST**2
        self._root = np.zeros_like(pseudo)
        self._root[:, :3, :3] = axes * np.sqrt(np.maximum(values, floor))[:, None]
        self._root[:, :3, 3:], self._root[:, 3:, 3:] = np.sqrt(mass) * center, np.sqrt(mass)
        self._values, self._slopes = map(lru_cache(_REMEMBERED), (self._values_at, self._slopes_at))

    def _map(self, triangles: Array) -> Array:
        exponent = np.zeros((*triangles.shape[:-1], 4, 4))
        exponent[..., _UPPER[0], _UPPER[1]] = triangles
        values, vectors = np.linalg.eigh(exponent, UPLO="U")
        ratios = np.exp(np.clip(values, np.log(MIN_RATIO), np.log(MAX_RATIO)))
        root = self._root @ vectors * np.sqrt(ratios)[..., None, :]
        return _inertial_parameters(root @ root.swapaxes(-1, -2))

    def _values_at(self, unknowns: bytes) -> Array:
        return self._map(np.frombuffer(unknowns).reshape(-1, BODY_SIZE))

    def _slopes_at(self, unknowns: bytes) -> Array:
        """Bodies are independent, so all are nudged at once."""
        triangles = np.frombuffer(unknowns).reshape(-1, BODY_SIZE)
        nudged = self._map(triangles + _STEP * np.eye(BODY_SIZE)[:, None])
        blocks = (nudged - self._values(unknowns)).transpose(1, 2, 0) / _STEP
        slopes = np.einsum("bij,bc->bicj", blocks, np.eye(len(blocks)))
        return slopes.reshape(triangles.size, triangles.size)

    def __call__(self, unknowns: Array) -> Array:
        return self._values(unknowns.tobytes()).flatten()

    def jacobian(self, unknowns: Array) -> Array:
        """∂(inertial parameters)/∂unknowns."""
        return self._slopes(unknowns.tobytes()).copy()
