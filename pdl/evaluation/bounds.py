"""Projection-to-state safety: the bound that an episode's residuals give, and where it fails."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.data.residuals import Replay
from pdl.data.servo import stored_model
from pdl.evaluation.coverage import measure_coverage, per_unit
from pdl.evaluation.servo import controller_misses, servo_figures
from pdl.filtering.select import build_filter
from pdl.systems.base import stack


def _starts_outside(controller: Controller, log: pd.DataFrame) -> int:
    system, tick = controller.system, build_filter(controller)
    starts = log.drop_duplicates("step")
    states = stack(starts, system.state_columns)
    outside = 0
    for x, context in zip(states, stack(starts, system.context_names), strict=True):
        tick.predict(x, context)
        outside += min(tick.h.min(), tick.extended.min()) < 0
    return int(outside)


def _coverage(controller: Controller, dataset: pd.DataFrame) -> tuple[float | None, int]:
    """The share of pieces that the margin covered, and how many give evidence."""
    system = controller.system
    if system.command == "torque":
        replayed = Replay(*(stack(dataset, system.columns(name)) for name in ("h", "error")))
        coverage = measure_coverage(controller, dataset, replayed)
        return coverage.level, coverage.pieces
    if (misses := controller_misses(controller, [dataset])) is None:
        return None, 0
    figures = servo_figures(system, misses, stored_model(controller)[0], None)
    return figures["measured_coverage"], figures["coverage_steps"]


def pssf_report(
    controller: Controller, log: pd.DataFrame, dataset: pd.DataFrame, metrics: Mapping[str, Any]
) -> dict[str, Any]:
    """|δ|∞, |δ − δ̂|∞, the bound h ≥ −|δ − δ̂|∞ / (α·α_e), and each assumption that fails."""
    if dataset.empty:
        return {"pssf_caveats": ["no good step to measure δ on"]}
    system, inside = controller.system, dataset["interior"].to_numpy()
    residual, error = (stack(dataset, system.columns(name)) for name in ("residual", "error"))
    by_torque = system.command == "torque"
    if not by_torque:  # δ is in units of h, and that of a speed is mostly the sensors' noise
        positional = np.array(system.barrier_degrees()) == max(system.barrier_degrees())
        residual, error = residual[:, positional], error[:, positional]
    worst = np.abs(error[inside]).max(axis=0)
    caveats = {
        "the filter was off": not controller.document["filter"]["enabled"],
        "the experiment did not complete": metrics["outcome"] != "completed",
        f"{metrics['saturated_ticks']} saturated ticks": metrics["saturated_ticks"],
        f"{metrics['infeasible_ticks']} infeasible ticks": metrics["infeasible_ticks"],
        "a step started outside the safe set": _starts_outside(controller, log),
    }
    report: dict[str, Any] = {
        "delta_max": float(np.abs(residual[inside]).max()),
        "delta_error_max": float(worst.max()),
        "delta_error_mean": float(np.abs(error[inside]).mean()),
        "pssf_bound_m": float(np.max(worst / per_unit(controller) if by_torque else worst)),
        "pssf_caveats": [text for text, failed in caveats.items() if failed],
    }
    if stated := controller.document["estimator"].get("coverage"):
        report["stated_coverage"] = stated
        level, pieces = _coverage(controller, dataset)
        if pieces:
            report |= {"measured_coverage": level, "coverage_steps": pieces}
    return report
