"""From the `filter` section of params.yaml to the record that a controller keeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdl.exceptions import InputError
from pdl.filtering.design import FilterRecord
from pdl.filtering.strategy import per_motor
from pdl.kinds.torque.filtering.tuning import GAIN_PER_RATE

if TYPE_CHECKING:
    from pdl.settings.sections.filter import FilterParams
    from pdl.systems.base import System

LINEAR_GAIN = 70.0
"""1/s: α and α_e where none is given and the robot cannot brake."""
MAX_GAIN = 50.0
"""1/s. Faster than this, a braking filter would shake real joints and amplify their noise."""
GAIN_PER_LAG = 0.4
"""α × the lag at most: the loop is then still stable when nothing predicts across the lag."""
GAIN_PER_SWING = 0.5
"""α × the time that the slowest motor takes from no torque to full, at most."""


def can_brake(system: System) -> bool:
    """Whether the motors can stop every joint along a straight line."""
    return system.model.nu == system.model.nq and not len(system.side_bounds)


def lagged_gain(alpha: float, lag: float) -> float:
    """The gain that a braking filter uses on a robot that answers `lag` seconds late."""
    return min(alpha, GAIN_PER_LAG / lag) if lag > 0 else alpha


def filter_record(params: FilterParams, system: System) -> FilterRecord:
    """The settings with every choice made. What is switched off is left out."""
    if params.acceleration is not None:
        raise InputError(
            "params.yaml: filter.acceleration: is for position or velocity commands. "
            "Set it to null, or set robot.command."
        )
    record = FilterRecord(
        enabled=params.enabled,
        alpha=params.alpha or LINEAR_GAIN,
        alpha_e=params.alpha_e or LINEAR_GAIN,
        margin=params.margin,
        rate=params.rate,
    )
    braking = params.alpha is None and params.alpha_e is None and can_brake(system)
    if braking:
        gain = min(MAX_GAIN, GAIN_PER_RATE * params.rate)
        if params.torque_rate is not None:
            record["torque_rate"] = per_motor(params.torque_rate, system.model.nu, "torque_rate")
            swing = float(np.max(system.torque_limit / record["torque_rate"]))
            gain = min(gain, GAIN_PER_SWING / swing)
        record["braking"], record["alpha"], record["alpha_e"] = True, gain, gain
    elif params.torque_rate is not None:
        raise InputError(
            "params.yaml: filter.torque_rate: only a braking filter can allow for it. That needs "
            "a motor at every joint, and filter.alpha and filter.alpha_e both null."
        )
    if braking if params.adapt is None else params.adapt:
        record["adapt"] = True
    return record
