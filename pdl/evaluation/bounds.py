"""Projection-to-state safety: the bound that an episode's residuals give, and where it fails."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.evaluation.strategy import Scoring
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


def pssf_report(
    controller: Controller, log: pd.DataFrame, dataset: pd.DataFrame, metrics: Mapping[str, Any]
) -> dict[str, Any]:
    """|δ|∞, |δ − δ̂|∞, the bound h ≥ −|δ − δ̂|∞ / (α·α_e), and each assumption that fails."""
    if dataset.empty:
        return {"pssf_caveats": ["no good step to measure δ on"]}
    system, inside = controller.system, dataset["interior"].to_numpy()
    scoring = Scoring.of(system.kind)
    bounded = np.isfinite(per_h := scoring.residual_per_h(controller))
    residual, error = (stack(dataset, system.columns(n))[:, bounded] for n in ("residual", "error"))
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
        "pssf_bound_m": float(np.max(worst / per_h[bounded])),
        "pssf_caveats": [text for text, failed in caveats.items() if failed],
    }
    if stated := controller.document["estimator"].get("coverage"):
        report["stated_coverage"] = stated
        level, pieces = scoring.coverage(controller, dataset)
        if pieces:
            report |= {"measured_coverage": level, "coverage_steps": pieces}
    return report
