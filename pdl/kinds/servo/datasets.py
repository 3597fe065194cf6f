"""Datasets of position or velocity logs. A target jumps, so nothing is smoothed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.strategy import LEAST_ROWS, Datasets, Replay
from pdl.filtering.select import build_filter
from pdl.kinds.servo.log_checks import copy_problems, late_rows
from pdl.kinds.servo.stretches import barrier_misses
from pdl.systems.base import System, stack
from pdl.systems.kind import LONGEST_DELAY

_SLOWEST_PERIOD = 0.2
_ENOUGH_SECONDS = 0.75
"""A stretch that lasts this long is kept, however few its rows."""


class ServoDatasets(Datasets):
    """δ is an error in h itself."""

    longest_segment = 2.0  # its margin needs many pieces
    aliased_period = 0.05

    def slowest_period(self, system: System) -> float:
        return _SLOWEST_PERIOD

    def optional_columns(self, system: System) -> list[str]:
        return system.columns("dq")

    def setpoint_columns(self, system: System) -> list[str]:
        return system.columns("u")

    def through_gears(self, gear: Array) -> Array:
        return np.linalg.inv(gear)

    def commanded_travel(
        self, system: System, rows: pd.DataFrame, joint: str, period: float
    ) -> Array:
        u = rows[f"u_{joint}"].to_numpy()[:-1]
        asked = np.diff(u, prepend=u[0]) if system.command == "position" else u * period
        side = int(np.ceil(LONGEST_DELAY / period / 2))
        return maximum_filter1d(np.abs(asked), 2 * side + 1, origin=side, mode="nearest")

    def late_rows(self, log: pd.DataFrame, system: System) -> int:
        return late_rows(log, system)

    def command_problems(self, recordings: Iterable[pd.DataFrame], system: System) -> list[str]:
        return copy_problems(recordings, system)

    def segment(
        self, rows: pd.DataFrame, system: System, period: float, smoothing: float
    ) -> pd.DataFrame | None:
        enough = len(rows) >= LEAST_ROWS or np.ptp(rows["t"]) >= _ENOUGH_SECONDS
        return rows.assign(interior=True) if enough else None

    def replay(self, controller: Controller, dataset: pd.DataFrame, smoothing: float) -> Replay:
        system = controller.system
        states, contexts = (
            stack(dataset, system.state_columns),
            stack(dataset, system.context_names),
        )
        h = build_filter(controller).predict_many(states, contexts).h
        return Replay(h, barrier_misses(controller, dataset))
