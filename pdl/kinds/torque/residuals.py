"""Residuals as the paper gets them: smooth and differentiate the logged barrier."""

import numpy as np
import pandas as pd

from pdl.data.smoothing import Smoother
from pdl.data.strategy import Replay
from pdl.filtering.base import SafetyFilter
from pdl.systems.base import stack


def replay(tick: SafetyFilter, dataset: pd.DataFrame, smoothing: float) -> Replay:
    """The residual that is left by a filter's prediction: δ with no estimator, else δ − δ̂.

    Both sides are smoothed alike, and never across the end of a segment.
    """
    system, t = tick.system, dataset["t"].to_numpy()
    x, u = stack(dataset, system.state_columns), stack(dataset, system.columns("u"))
    ticks = tick.predict_many(x, stack(dataset, system.context_names))
    offset, gain, residual = ticks.offset, ticks.gain, np.zeros_like(ticks.h)
    for part in dataset.groupby("segment").indices.values():
        smoother = Smoother(t[part[1]] - t[part[0]], smoothing)
        # The input is held for a tick while the state moves, so average the tick's two ends.
        after = np.minimum(part + 1, part[-1])
        predicted = (
            offset[part]
            + offset[after]
            + np.einsum("nbu,nu->nb", gain[part] + gain[after], u[part])
        )
        residual[part] = smoother.rate(ticks.extended[part]) - smoother.held(predicted / 2)
    return Replay(ticks.h, residual)
