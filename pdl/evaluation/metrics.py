"""The figures of one experiment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.systems.base import Columns, stack

_LAST_MOMENTS = 0.1  # seconds


def true_barriers(log: Columns, controller: Controller) -> Array:
    """h at each tick: from the plant's true state where it reports one, else as logged."""
    system = controller.system
    measured = system.state_columns
    true = [f"true_{name}" if f"true_{name}" in log else name for name in measured]
    x, h = stack(log, true), stack(log, system.columns("h"))
    if not np.array_equal(x, stack(log, measured)):
        tick = build_filter(controller.unlearned)
        for row, context in enumerate(stack(log, system.context_names)):
            tick.predict(x[row], context)
            h[row] = tick.h
    return h


def good_rows(log: Columns, task: Mapping[str, Any], outcome: str) -> int:
    """How many rows come before the step, or the moments, in which an experiment went wrong."""
    if outcome == "completed" or not len(log["t"]):
        return len(log["t"])
    if not task.get("timed"):
        return int(np.searchsorted(log["step"], log["step"][-1]))
    return int(np.count_nonzero(log["t"] < np.nanmax(log["t"], initial=0) - _LAST_MOMENTS))


def measure(
    log: Columns, controller: Controller, task: Mapping[str, Any], outcome: str
) -> dict[str, Any]:
    """Violations, effort and flag counts. In a lockstep simulation these repeat exactly."""
    system = controller.system
    finite = np.isfinite(stack(log, list(log))).all(axis=1)
    flags = np.asarray(log["flags"], dtype=int)
    log = {name: np.asarray(log[name])[finite] for name in log}
    h, u = true_barriers(log, controller), stack(log, system.columns("u"))
    worst = max(0.0, -float(h.min(initial=0.0)))
    counted = (Flag.ACTIVE, Flag.SATURATED, Flag.INFEASIBLE, Flag.NOVEL)
    return {
        "max_violation_m": worst,
        "max_path_violation_m": worst,
        **system.measure(log, task, outcome),
        "steps_planned": task["steps"],
        "outcome": outcome,
        "min_barrier": float(h.min()) if h.size else None,
        "rms_torque_nm": float(np.sqrt(np.mean(u**2))) if u.size else 0.0,
        "ticks": len(flags),
        **{f"{str(f.name).lower()}_ticks": int(np.count_nonzero(flags & int(f))) for f in counted},
    }


def timing(log: Columns) -> dict[str, float]:
    """Tick time, jitter and missed deadlines. These differ from run to run."""
    if not len(log["t"]):
        return {}
    return {
        "tick_median_us": float(np.median(log["tick_us"])),
        "tick_p99_us": float(np.quantile(log["tick_us"], 0.99)),
        "jitter_p99_us": float(np.quantile(log["late_us"], 0.99)),
        "missed_deadlines": int(np.count_nonzero(np.asarray(log["flags"], int) & int(Flag.LATE))),
    }


def rank(episode: Mapping[str, Any]) -> tuple[bool, float]:
    """Sorts episodes from best to worst. One that did not complete is never the best."""
    return episode["outcome"] != "completed", episode["max_violation_m"]
