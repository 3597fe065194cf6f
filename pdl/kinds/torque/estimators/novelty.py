"""How far a state lies from the training data."""

from collections.abc import Mapping

import numpy as np

from pdl.arrays import Array

CENTERS = 32


def distance(arrays: Mapping[str, Array], x: Array) -> Array:
    """Standardised distance from each state (… × 2 nq) to the nearest cluster of the data."""
    offsets = (x * arrays["novelty_scale"])[..., None, :] - arrays["novelty_centers"]
    return np.sqrt((offsets**2).sum(axis=-1).min(axis=-1))


def novelties(arrays: Mapping[str, Array], x: Array) -> Array:
    """For each state: 0 within `novelty_radius` of the data, rising smoothly to 1 at twice that."""
    if "novelty_centers" not in arrays:
        return np.zeros(x.shape[:-1])
    excess = (distance(arrays, x) / arrays["novelty_radius"][0] - 1).clip(0, 1)
    return excess * excess * (3 - 2 * excess)


def novelty(arrays: Mapping[str, Array], x: Array) -> float:
    """`novelties` of one state."""
    return float(novelties(arrays, x))
