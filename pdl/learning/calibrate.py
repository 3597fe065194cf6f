"""The two safeguards around an estimator: a conformal margin, and a map of where its data lies."""

import math
import warnings

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from pdl.arrays import Array
from pdl.data.residuals import Replay
from pdl.estimators.novelty import CENTERS, distance

_RADIUS = 1.5
"""Caution begins at this many times the distance that holds 99% of the data."""


def step_scores(data: pd.DataFrame, replayed: Replay, band: float) -> Array:
    """Steps × barriers: the most that the prediction of ḣ_e was too hopeful while h < band."""
    near = (replayed.h < band) & data["interior"].to_numpy()[:, None]
    optimism = np.where(near, np.maximum(-replayed.residual, 0), 0)
    return pd.DataFrame(optimism).groupby(data["group"].to_numpy()).max().to_numpy()


def conformal_margin(scores: Array, coverage: float) -> tuple[Array, float]:
    """Split conformal: a margin for each barrier, and the coverage that it carries.

    The k-th smallest of n exchangeable scores bounds a fresh one with probability k / (n + 1).
    With too few steps for `coverage`, this gives the largest score and the lower level.
    """
    count = len(scores)
    order = min(math.ceil((count + 1) * coverage - 1e-9), count)
    return np.sort(scores, axis=0)[order - 1], min(coverage, order / (count + 1))


def map_data(states: Array, random: np.random.Generator) -> dict[str, Array]:
    """The arrays of `pdl.estimators.novelty`."""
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
