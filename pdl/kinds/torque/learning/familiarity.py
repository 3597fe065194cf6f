"""A map of where an estimator's data lies, so that the filter is cautious elsewhere."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from pdl.arrays import Array
from pdl.kinds.torque.estimators.novelty import CENTERS, distance

_RADIUS = 1.5
"""Caution begins at this many times the distance that holds 99% of the data."""


def map_data(states: Array, random: np.random.Generator) -> dict[str, Array]:
    """The arrays of `pdl.kinds.torque.estimators.novelty`."""
    states = states[:: len(states) // 5000 + 1]
    spread = states.std(axis=0).reshape(2, -1)
    # A joint that hardly moved in training must not make every later twitch look new.
    scale = 1 / np.maximum(spread, 0.25 * spread.max(axis=1, keepdims=True) + 1e-6).ravel()
    start = states[random.integers(len(states), size=CENTERS)] * scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # an empty cluster keeps its starting point
        centers = kmeans2(states * scale, start, minit="matrix")[0]
    arrays = {"novelty_scale": scale, "novelty_centers": centers}
    radius = _RADIUS * np.quantile(distance(arrays, states), 0.99) + 1e-6
    return {**arrays, "novelty_radius": np.array([radius])}
