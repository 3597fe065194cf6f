"""Whether a controller's margin covered its error, piece by piece, and what the margin costs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.strategy import Replay
from pdl.data.timing import stretch_numbers, stretch_rows
from pdl.filtering.select import build_filter
from pdl.systems.base import stack

_NOISE_RATE = 100.0
"""1/s. Faster changes in a measured acceleration are mostly noise."""


def per_unit(controller: Controller) -> Array:
    """α·α_e, or α at relative degree one: the error in ḣ_e that moves each h by one unit."""
    settings = controller.document["filter"]
    degrees = np.array(controller.system.barrier_degrees())
    return settings["alpha"] * settings["alpha_e"] ** (degrees - 1)


def felt(controller: Controller, values: Array, t: Array, stretch: np.ndarray) -> Array:
    """Errors as the barrier feels them, within each stretch.

    h answers an error in ḣ_e through lags of 1/α and 1/α_e, so it stays at or above zero while the
    lagged error stays within the lagged margin. A spike that is over sooner moves h very little.
    """
    settings, lagged = controller.document["filter"], values.copy()
    for rows in stretch_rows(stretch):
        period = np.ptp(t[rows]) / max(rows.stop - rows.start - 1, 1)
        for rate in (settings["alpha"], max(settings["alpha_e"], _NOISE_RATE)):
            kept = np.exp(-rate * period)
            lagged[rows] = lfilter([1 - kept], [1, -kept], lagged[rows], axis=0)
    return lagged


def near_scores(data: pd.DataFrame, replayed: Replay, band: float) -> Array:
    """Pieces × barriers: the most that ḣ_e's prediction was too hopeful while h < band.

    A piece that never came that near says nothing of a constant margin, and has NaN.
    """
    near = (replayed.h < band) & data["interior"].to_numpy()[:, None]
    optimism = np.where(near, np.maximum(-replayed.residual, 0), np.nan)
    return pd.DataFrame(optimism).groupby(data["group"].to_numpy()).max().to_numpy()


class Coverage(NamedTuple):
    covered: Array
    """Pieces × barriers: 1 if the margin covered the whole piece, 0 if not, NaN for no evidence."""
    cost: Array
    """Rows × barriers: how far the margin holds the robot from the boundary, in units of h."""

    @property
    def pieces(self) -> int:
        """How many pieces give evidence."""
        return int(np.isfinite(self.covered).any(axis=1).sum())

    @property
    def level(self) -> float | None:
        """The share of pieces covered, for the barrier that fares worst."""
        shares = pd.DataFrame(self.covered).mean()
        return float(shares.min()) if self.pieces else None


def measure_coverage(controller: Controller, data: pd.DataFrame, replayed: Replay) -> Coverage:
    """`replayed` is this controller's error on the dataset."""
    system, tick = controller.system, build_filter(controller)
    ticks = tick.predict_many(stack(data, system.state_columns), stack(data, system.context_names))
    margin = tick.margin + ticks.allowance + ticks.novelty[:, None] * tick.caution
    cost = margin / per_unit(controller)
    if "torque_error" not in controller.arrays:
        scores = near_scores(data, replayed, controller.document["estimator"].get("band", np.inf))
        return Coverage(np.where(np.isnan(scores), np.nan, scores <= tick.margin), cost)
    spare = felt(
        controller, margin + replayed.residual, data["t"].to_numpy(), stretch_numbers(data)
    )
    least = pd.DataFrame(spare).groupby(data["group"].to_numpy()).min().to_numpy()
    return Coverage((least >= 0).astype(float), cost)
