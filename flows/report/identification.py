"""What a fit found and how well it predicts, as tables and a plot."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from flows.report.attachments import attach
from flows.report.figures import save
from flows.report.views import BLUE, GREY, ORANGE
from flows.workspace.records import Table
from pdl.barriers.joints import position_unit
from pdl.estimators.record import Estimate, EstimatorRecord, JointEstimate, ServoEstimate
from pdl.evaluation.drift import worse_notes
from pdl.evaluation.score import Trace
from pdl.evaluation.torque import torque_units
from pdl.evaluation.wording import ABSENT, amount_text, listed
from pdl.learning.identification.fit import DETERMINED
from pdl.learning.report import FitReport
from pdl.systems.base import System

_COSTLIEST_ROWS = 8
_PANEL_INCHES = 1.35
_NEAR_URDF = 1.25
"""An inertia within this factor of the URDF's has hardly been moved by the data."""


def _with_spread(estimate: Estimate) -> str:
    return f"{round(estimate['value'], 6):.3g} ± {estimate['sd']:.2g}"


def _share(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.2f}"


def _origin(joint: JointEstimate) -> str:
    """Where an inertia came from. Data can refute the URDF's without fixing another."""
    if joint["determined"]:
        return "data"
    value, given = joint["inertia"]["value"], joint["inertia"]["urdf"]
    return "mostly URDF" if given / _NEAR_URDF <= value <= given * _NEAR_URDF else "data, roughly"


def _servo_origin(servo: ServoEstimate, servos: Sequence[ServoEstimate]) -> str:
    if servo["determined"]:
        return "data"
    return "the other joints" if any(other["determined"] for other in servos) else "not learned"


def identified_tables(estimator: EstimatorRecord) -> list[Table]:
    """Each joint's values with one standard deviation. A sliding joint's are in kg and N."""
    rows = [
        [
            joint["joint"],
            f"{_with_spread(joint['inertia'])} ({joint['inertia']['urdf']:.3g})",
            _origin(joint),
            f"{_with_spread(joint['mass'])} ({joint['mass']['urdf']:.3g})",
            *(_with_spread(part) for part in (joint["rotor"], joint["viscous"], joint["coulomb"])),
        ]
        for joint in estimator.get("identified", ())
    ]
    headings = [
        *("joint", "inertia kg m² (URDF)", "from", "mass kg (URDF)"),
        *("rotor kg m²", "viscous N m s", "Coulomb N m"),
    ]
    return [("Identified values, ± one standard deviation", headings, rows)] if rows else []


def error_tables(figures: Mapping[str, Any], data: str) -> list[Table]:
    """Torque error by joint, from a fit's report or a `Score`."""
    if "joints" not in figures:
        return []
    rows = [
        [joint["joint"], *(f"{joint[key]:.3g} {joint['unit']}" for key in ("urdf_rmse", "rmse"))]
        for joint in figures["joints"]
    ]
    rows.append(["all", *(f"{figures[key]:.3g}" for key in ("urdf_torque_rmse", "torque_rmse"))])
    return [(f"Torque error on {data}, RMS", ["joint", "URDF", "fit"], rows)]


def margin_tables(figures: Mapping[str, Any], stated: float | None, data: str) -> list[Table]:
    """Coverage and cost of the least covered and costliest rows of h."""
    barriers = figures.get("barriers", [])
    worst = sorted(barriers, key=lambda row: (row["coverage"] or 0, -row["median_cost"]))
    rows = [
        [
            row["name"],
            "none" if stated is None else _share(stated),
            _share(row["coverage"]),
            *(
                amount_text(row[key], row["unit"] or "no unit")
                for key in ("median_cost", "largest_cost")
            ),
        ]
        for row in worst[:_COSTLIEST_ROWS]
    ]
    part = f" ({len(rows)} worst rows of {len(barriers)})" if len(rows) < len(barriers) else ""
    headings = ["barrier", "stated coverage", "measured", "keeps away, median", "at most"]
    return [(f"Margin on {data}{part}", headings, rows)] if rows else []


def servo_tables(estimator: EstimatorRecord, figures: Mapping[str, Any], data: str) -> list[Table]:
    """Each servo's errors, from a fit's report or a `ServoScore`, and what was learned of it."""
    errors = [
        [
            servo["joint"],
            *(f"{1000 * servo[key]:.3g} m{servo['unit']}" for key in ("perfect_rmse", "rmse")),
            _share(estimator.get("coverage")),
            _share(servo["coverage"]),
        ]
        for servo in figures.get("servos", ())
    ]
    learned = []
    for servo in estimator.get("servos", ()):
        values, unit = servo["values"], servo["unit"]
        at_speed = values["error_at_rest"] + values["error_per_speed"]
        learned.append(
            [
                servo["joint"],
                _servo_origin(servo, estimator["servos"]),
                *(
                    f"{1000 * seconds:.1f}"
                    for seconds in (values["delay"], values["lag"], values["inertia"] ** 0.5)
                ),
                f"{values['gain']:.3f}",
                *(f"{1000 * margin:.2f} m{unit}" for margin in (values["error_at_rest"], at_speed)),
            ]
        )
    compared = ["joint", "perfect tracking", "fit", "stated coverage", "measured"]
    response = [
        "joint",
        "from",
        "delay ms",
        "lag ms",
        "1/ω ms",
        "gain",
        "margin at rest",
        "at 1 rad/s",
    ]
    tables: list[Table] = [
        (f"Position error on {data}, RMS", compared, errors),
        ("Servos", response, learned),
    ]
    return [table for table in tables if table[-1]]


def fit_tables(estimator: EstimatorRecord, report: FitReport) -> list[Table]:
    """All that is shown of a new fit."""
    return [
        *error_tables(report, "held-out data"),
        *servo_tables(estimator, report, "held-out data"),
        *identified_tables(estimator),
        *margin_tables(report, estimator.get("coverage"), "held-out data"),
    ]


def score_tables(estimator: EstimatorRecord, figures: Mapping[str, Any]) -> list[Table]:
    """All that is shown of a controller on other logs."""
    return [
        *error_tables(figures, "these logs"),
        *servo_tables(estimator, figures, "these logs"),
        *identified_tables(estimator),
        *margin_tables(figures, estimator.get("coverage"), "these logs"),
    ]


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


def fit_notes(estimator: EstimatorRecord, report: FitReport) -> list[str]:
    """What the tables leave unsaid."""
    notes = worse_notes(report, "held-out data")
    if report.get("terms"):
        notes.append(f"kept because they help on unseen data: {', '.join(report['terms'])}")
    if open_joints := [j["joint"] for j in estimator.get("identified", ()) if not j["determined"]]:
        notes.append(
            f"the data does not determine the inertia at {listed(open_joints)} "
            f"to within {DETERMINED:.0%}. "
            "Accelerate those joints harder, as motion.excite does, or set robot.rotor_inertia"
        )
    still = [servo["joint"] for servo in estimator.get("servos", ()) if not servo["determined"]]
    if 0 < len(still) < len(estimator.get("servos", ())):
        notes.append(
            f"{listed(still)} hardly moved, and took the other servos' response. "
            "Move every joint, as motion.excite does"
        )
    if "servos" in estimator and estimator.get("coverage") is None:
        notes.append("no coverage is stated: there is too little data, or learner.coverage is null")
    if "identified" in estimator and estimator.get("coverage") is None:
        notes.append(
            "no coverage is stated: there is too little data, learner.coverage is null, or the "
            "error is too large for the room that a barrier leaves"
        )
    return notes


def attach_trace(
    folder: Path, system: System, trace: Trace, data: str, tables: Sequence[Table]
) -> None:
    """Leave the tables, and a plot of each joint's torque or position, and its error."""
    model, quantity, unlearned = system.model, "torques", "URDF"
    units = torque_units(model)
    if system.command != "torque":
        quantity, unlearned = "positions", "perfect tracking"
        units = [position_unit(model, joint) for joint in model.joints]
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
