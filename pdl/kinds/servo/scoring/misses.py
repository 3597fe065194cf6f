"""Judge a model of the servos on recordings: its misses, and whether its margin covers them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdl.arrays import Array, Indices
from pdl.barriers.joints import position_unit
from pdl.controller import Controller
from pdl.evaluation.records import ServoError, ServoScore, Trace
from pdl.kinds.servo.filtering.track import remembered_activity
from pdl.kinds.servo.model import Response
from pdl.kinds.servo.stretches import Stretch, read_stretches, stored_model
from pdl.systems.base import System


class Misses(NamedTuple):
    """A row for each tick, with the stretches end to end."""

    q: Array
    perfect: Array
    """The measured position less that of a servo that tracks perfectly."""
    fit: Array
    """The same for the model."""
    activity: Array
    """The recent speed that the margin grows with."""
    piece: Indices

    @classmethod
    def joined(cls, parts: Iterable["Misses"]) -> "Misses":
        """One after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def worst(self, values: Array) -> Array:
        """Pieces × joints: the largest of values that have a row for each tick."""
        return pd.DataFrame(values).groupby(self.piece).max().to_numpy()

    def trace(self, period: float) -> Trace:
        """The positions, and the two predictions."""
        t = period * np.arange(len(self.q))
        return Trace(t, self.q, self.q - self.perfect, self.q - self.fit)


def find_misses(stretch: Stretch, response: Response, weights: Array, groups: Indices) -> Misses:
    """`groups` has the piece of each of the dataset's rows."""
    q, activity = stretch.q, [0.0]
    for speed in np.abs(np.gradient(q, stretch.period, axis=0)).max(axis=1):
        activity.append(remembered_activity(activity[-1], speed, stretch.period))
    horizon = stretch.horizon(response)
    perfect = stretch.misses(Response.perfect(len(weights)), 0 * weights, horizon)
    fit = stretch.misses(response, weights, horizon)
    return Misses(q, perfect, fit, np.array(activity[1:]), groups[stretch.rows])


def servo_figures(
    system: System, misses: Misses, response: Response, stated: float | None
) -> ServoScore:
    """`response` holds the margin, whose level is `stated`."""
    margin = response.error_at_rest + np.outer(misses.activity, response.error_per_speed)
    covered = misses.worst(np.abs(misses.fit) - margin) <= 0
    shares = [float(share) if margin.any() else None for share in covered.mean(axis=0)]
    plain, fitted = (np.mean(miss**2, axis=0) for miss in (misses.perfect, misses.fit))
    rows = zip(system.model.joints, plain**0.5, fitted**0.5, shares, strict=True)
    return {
        "perfect_position_rmse": float(plain.mean() ** 0.5),
        "position_rmse": float(fitted.mean() ** 0.5),
        "servos": [
            ServoError(
                joint=joint,
                unit=position_unit(system.model, joint),
                perfect_rmse=float(before),
                rmse=float(after),
                coverage=share,
            )
            for joint, before, after, share in rows
        ],
        "stated_coverage": stated,
        "measured_coverage": float(covered.mean(axis=0).min()) if margin.any() else None,
        "coverage_steps": len(covered) if margin.any() else 0,
    }


def controller_misses(controller: Controller, datasets: Sequence[pd.DataFrame]) -> Misses | None:
    """None if no stretch is long enough."""
    (response, weights), parts, pieces = stored_model(controller), [], 0
    for data in datasets:
        groups = pieces + data["group"].to_numpy()
        stretches = read_stretches(data, controller.system)
        parts += [find_misses(stretch, response, weights, groups) for stretch in stretches]
        pieces = groups.max() + 1
    return Misses.joined(parts) if parts else None
