"""The figures of one experiment."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from pdl.arrays import Array, Mask
from pdl.controller import Controller
from pdl.data.headers import NO_UNIT, Metrics, RowFigures
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.systems.base import Columns, System, stack

_LAST_MOMENTS = 0.1  # seconds
_TRUTH = "true_"
_COUNTED = (Flag.ACTIVE, Flag.SATURATED, Flag.INFEASIBLE, Flag.NOVEL, Flag.DRIFT)


class Gaps(NamedTuple):
    """Where a log holds a NaN or an infinity."""

    ticks: Mask
    columns: list[str]


def find_gaps(log: Columns, names: list[str]) -> Gaps:
    """The gaps in some columns of a log."""
    missing = ~np.isfinite(stack(log, names))
    holed = [name for name, column in zip(names, missing.T, strict=True) if column.any()]
    return Gaps(np.asarray(missing.any(axis=1)), holed)


def true_states(log: Columns, system: System) -> Array:
    """x at each tick: the plant's true state where it reports one, else the sensors'."""
    names = system.state_columns
    true = stack(log, [_TRUTH + name if _TRUTH + name in log else name for name in names])
    return np.where(np.isfinite(true), true, stack(log, names))


def true_barriers(log: Columns, controller: Controller) -> Array:
    """h at each tick: from the plant's true state where it reports one, else as logged.

    It is NaN at a tick that has neither.
    """
    system = controller.system
    sensed, context = stack(log, system.state_columns), stack(log, system.context_names)
    x = true_states(log, system)
    known = np.isfinite(np.hstack([x, context])).all(axis=1, keepdims=True)
    h = stack(log, system.columns("h"))
    if len(differs := np.flatnonzero((known & (x != sensed)).any(axis=1))):
        tick = build_filter(controller.unlearned)
        h[differs] = tick.predict_many(x[differs], context[differs]).h
    return np.where(known & np.isfinite(h), h, np.nan)


def good_rows(log: Columns, task: Mapping[str, Any], outcome: str) -> int:
    """How many rows come before the step, or the moments, in which an experiment went wrong."""
    if outcome == "completed" or not len(log["t"]):
        return len(log["t"])
    if not task.get("timed"):
        return int(np.searchsorted(log["step"], log["step"][-1]))
    return int(np.count_nonzero(log["t"] < np.nanmax(log["t"], initial=0) - _LAST_MOMENTS))


def _task_figures(
    system: System, log: Columns, task: Mapping[str, Any], outcome: str
) -> dict[str, Any]:
    """The system's own figures. It sees only finite values.

    A truth column with gaps is withheld, so that the sensors stand in for it. Each unbroken
    stretch of it is then measured too, and the worse figure counts.
    """
    sensors = ["t", "step", *system.state_columns, *system.context_names]
    sensed = ~find_gaps(log, sensors).ticks
    log = {name: np.asarray(log[name])[sensed] for name in log}
    gaps = find_gaps(log, [name for name in log if name.startswith(_TRUTH)])
    figures = system.measure({n: log[n] for n in log if n not in gaps.columns}, task, outcome)
    if gaps.columns:
        whole = np.flatnonzero(~gaps.ticks)
        for rows in np.split(whole, np.flatnonzero(np.diff(whole) > 1) + 1):
            part = system.measure({name: log[name][rows] for name in log}, task, outcome)
            for key in {"max_violation_m", "max_slip_m"} & part.keys():
                figures[key] = max(figures[key], part[key])
    return figures


def _row_figures(system: System, h: Array) -> list[RowFigures]:
    least = np.fmin.reduce(h, axis=0, initial=np.nan)
    return [
        RowFigures(name=row.name, unit=row.unit or NO_UNIT, min=None if np.isnan(low) else low)
        for row, low in zip(system.barrier_rows, least.tolist(), strict=True)
    ]


def _worst_by_unit(rows: list[RowFigures]) -> dict[str, float]:
    worst: dict[str, float] = {}
    for row in rows:
        if row["min"] is not None:
            worst[row["unit"]] = max(worst.get(row["unit"], 0.0), -row["min"])
    return worst


def measure(log: Columns, controller: Controller, task: Mapping[str, Any], outcome: str) -> Metrics:
    """Violations, effort and flag counts. In a lockstep simulation these repeat exactly."""
    system, flags = controller.system, np.asarray(log["flags"], dtype=int)
    truth = [name for name in log if name.startswith(_TRUTH)]
    needed = [*system.state_columns, *system.context_names, *system.columns("h"), *truth]
    gaps = find_gaps(log, needed)
    rows = _row_figures(system, true_barriers(log, controller))
    violations = on_path = _worst_by_unit(rows)
    own = _task_figures(system, log, task, outcome)
    if "max_violation_m" in own:  # it is taken as a step ends, and perhaps none did
        taken = own["steps_completed"] or own["max_violation_m"]
        violations = {"m": own["max_violation_m"]} if taken else {}
    u = stack(log, system.columns("u"))
    u = u[np.isfinite(u) & (system.kind.torque_counted_on(system) > 0)]
    figures = {
        "max_violation_m": max(violations.values(), default=0.0),
        "max_path_violation_m": max(on_path.values(), default=0.0),
        "slip_measured": own["max_slip_m"] > 0,  # a foot that can slip never does so by exactly 0
        **own,
        "steps_planned": task["steps"],
        "outcome": outcome,
        "violations": violations,
        "barriers": rows,
        "min_barrier": min((row["min"] for row in rows if row["min"] is not None), default=None),
        "rms_torque_nm": float(np.sqrt(np.mean(u**2))) if u.size else 0.0,
        "filter_enabled": controller.document["filter"]["enabled"],
        "ticks": len(flags),
        "missing_ticks": int(gaps.ticks.sum()),
        "missing_columns": gaps.columns,
    }
    for flag in _COUNTED:
        figures[f"{str(flag.name).lower()}_ticks"] = int(np.count_nonzero(flags & int(flag)))
    return cast(Metrics, figures)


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


def conclusive(episode: Mapping[str, Any]) -> bool:
    """Whether an experiment completed with no data missing, so that its violation is the whole."""
    return episode["outcome"] == "completed" and not episode.get("missing_ticks")


def rank(episode: Mapping[str, Any]) -> tuple[bool, bool, float]:
    """Sorts episodes from best to worst: conclusive ones, other completed ones, then the rest."""
    return episode["outcome"] != "completed", not conclusive(episode), episode["max_violation_m"]
