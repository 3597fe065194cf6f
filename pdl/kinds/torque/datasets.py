"""Datasets of torque logs: evenly resampled, with smoothed accelerations and torques."""

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.smoothing import Smoother
from pdl.data.strategy import LEAST_ROWS, Datasets, Replay
from pdl.filtering.select import build_filter
from pdl.kinds.torque.residuals import replay
from pdl.systems.base import System, stack


class TorqueDatasets(Datasets):
    """δ is an error in ḣ_e."""

    def slowest_period(self, system: System) -> float:
        return system.description.get("period", 0.0)

    def through_gears(self, gear: Array) -> Array:
        return gear.T

    def segment(
        self, rows: pd.DataFrame, system: System, period: float, smoothing: float
    ) -> pd.DataFrame | None:
        if len(t := rows["t"].to_numpy()) < LEAST_ROWS:
            return None
        even = np.linspace(t[0], t[-1], max(round((t[-1] - t[0]) / period), 1) + 1)
        smoother = Smoother(even[1] - even[0], smoothing)
        if len(even) < 2 * smoother.window:
            return None
        columns = {name: np.interp(even, t, rows[name]) for name in rows}
        dq, u = (stack(columns, system.columns(name)) for name in ("dq", "u"))
        columns |= zip(system.columns("ddq"), smoother.rate(dq).T, strict=True)
        columns |= zip(system.columns("smooth_u"), smoother.held(u).T, strict=True)
        from_edge = np.minimum(np.arange(len(even)), np.arange(len(even))[::-1])
        return pd.DataFrame({**columns, "interior": from_edge >= smoother.window // 2})

    def replay(self, controller: Controller, dataset: pd.DataFrame, smoothing: float) -> Replay:
        return replay(build_filter(controller), dataset, smoothing)
