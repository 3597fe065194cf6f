"""What a fit found and how well it predicts, for the report and for MLflow."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from flows.report.attachments import attach
from flows.report.figures import save
from flows.report.views import BLUE, GREY, ORANGE
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import Trace
from pdl.evaluation.strategy import Scoring
from pdl.evaluation.wording import Table
from pdl.systems.base import System

_PANEL_INCHES = 1.35


def tracked_numbers(estimator: EstimatorRecord, figures: Mapping[str, Any]) -> dict[str, float]:
    """The tables' numbers, under names that MLflow accepts."""
    numbers = {name: value for name, value in figures.items() if isinstance(value, int | float)}
    for joint in figures.get("joints", ()):
        numbers[f"torque_rmse.{joint['joint']}"] = joint["rmse"]
        numbers[f"urdf_torque_rmse.{joint['joint']}"] = joint["urdf_rmse"]
    for servo in figures.get("servos", ()):
        numbers[f"position_rmse.{servo['joint']}"] = servo["rmse"]
    for servo in estimator.get("servos", ()):
        numbers |= {f"{name}.{servo['joint']}": value for name, value in servo["values"].items()}
    for found in estimator.get("identified", ()):
        for name, estimate in found.items():
            if isinstance(estimate, dict):
                numbers[f"{name}.{found['joint']}"] = estimate["value"]
                numbers[f"{name}_sd.{found['joint']}"] = estimate["sd"]
    return {re.sub(r"[^\w.-]", "_", name): value for name, value in numbers.items()}


def attach_trace(
    folder: Path, system: System, trace: Trace, data: str, tables: Sequence[Table]
) -> None:
    """Leave the tables, and a plot of each joint's torque or position, and its error."""
    model, scoring = system.model, Scoring.of(system.kind)
    quantity, units = scoring.predicted, scoring.trace_units(model)
    unlearned = scoring.baseline.removeprefix("the ")
    figure = Figure((10, 0.6 + _PANEL_INCHES * model.nq))
    axes = figure.subplots(model.nq, 2, sharex=True, squeeze=False)
    for j, (whole, error) in enumerate(axes):
        measured = trace.measured[:, j]
        whole.plot(trace.t, measured, color=GREY, linewidth=2.5, label="measured")
        for values, color, name in ((trace.urdf, ORANGE, unlearned), (trace.fit, BLUE, "fit")):
            whole.plot(trace.t, values[:, j], color=color, linewidth=0.8, label=name)
            error.plot(trace.t, values[:, j] - measured, color=color, linewidth=0.8)
        whole.set_ylabel(units[j])
        whole.set_title(model.joints[j], loc="left", fontsize=10, y=1, parse_math=False)
        error.set_title("predicted − measured", loc="left", fontsize=10, y=1)
    for panel in axes.ravel():
        panel.spines[["top", "right"]].set_visible(False)
    for panel in axes[-1]:
        panel.set_xlabel("time (s), recordings end to end")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="upper right", ncols=3, frameon=False
    )
    edge = 0.55 / figure.get_figheight()  # fixed margins: a layout engine takes a second here
    figure.subplots_adjust(0.08, edge, 0.98, 1 - edge, wspace=0.14, hspace=0.35)
    save(figure, folder / f"{quantity}.png")
    attach(folder, quantity, {f"{quantity}.png": f"{quantity.title()} on {data}"}, tables)
