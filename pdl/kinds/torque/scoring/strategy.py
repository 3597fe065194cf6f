"""Judging a torque controller."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.strategy import Replay
from pdl.dynamics.model import Model
from pdl.estimators.record import DETERMINED, EstimatorRecord
from pdl.evaluation.records import Score, Trace
from pdl.evaluation.strategy import Scoring
from pdl.evaluation.wording import Figures, Table, listed
from pdl.filtering.select import build_filter
from pdl.kinds.torque.residuals import replay
from pdl.kinds.torque.scoring.coverage import Coverage, measure_coverage, per_unit
from pdl.kinds.torque.scoring.errors import torque_units, torques
from pdl.kinds.torque.scoring.motion import read_motion
from pdl.kinds.torque.scoring.score import barrier_costs, joint_errors, torque_trace
from pdl.kinds.torque.scoring.tables import error_tables, identified_tables, margin_tables
from pdl.systems.base import BarrierRow, stack


class TorqueScoring(Scoring):
    predicted, baseline, error_keys = "torques", "the URDF", ("torque_rmse", "urdf_torque_rmse")

    def score(
        self, controller: Controller, datasets: Sequence[pd.DataFrame], smoothing: float
    ) -> tuple[Score, Trace]:
        """Only `structured` predicts torques of its own."""
        system, estimator = controller.system, controller.document["estimator"]
        arrays = controller.arrays if estimator["kind"] == "structured" else {}
        motions = [read_motion(data, system) for data in datasets]
        trace = torque_trace(
            system.model, [(m, torques(system.model, arrays, m).command) for m in motions]
        )
        tick = build_filter(controller)
        parts = [measure_coverage(controller, d, replay(tick, d, smoothing)) for d in datasets]
        coverage = Coverage(*map(np.vstack, zip(*parts, strict=True)))
        if not {"torque_error", "margin"} & controller.arrays.keys():
            coverage.covered[:] = np.nan
        figures: Score = {
            **joint_errors(system.model, trace),
            "stated_coverage": estimator.get("coverage"),
            "measured_coverage": coverage.level,
            "coverage_steps": coverage.pieces,
            "barriers": barrier_costs(system, coverage),
        }
        return figures, trace

    def coverage(self, controller: Controller, dataset: pd.DataFrame) -> tuple[float | None, int]:
        h, error = (stack(dataset, controller.system.columns(name)) for name in ("h", "error"))
        coverage = measure_coverage(controller, dataset, Replay(h, error))
        return coverage.level, coverage.pieces

    def residual_per_h(self, controller: Controller) -> Array:
        return per_unit(controller)

    def residual_unit(self, row: BarrierRow) -> str:
        return f"{row.unit} per {'s²' if row.degree == 2 else 's'}"

    def trace_units(self, model: Model) -> list[str]:
        return torque_units(model)

    def tables(self, estimator: EstimatorRecord, figures: Figures, data: str) -> list[Table]:
        return [
            *error_tables(figures, data),
            *identified_tables(estimator),
            *margin_tables(figures, estimator.get("coverage"), data),
        ]

    def fit_notes(self, estimator: EstimatorRecord, report: Figures) -> list[str]:
        notes, joints = self.held_out_notes(report), estimator.get("identified", ())
        if report.get("terms"):
            notes.append(f"kept because they help on unseen data: {', '.join(report['terms'])}")
        if open_joints := [joint["joint"] for joint in joints if not joint["determined"]]:
            notes.append(
                f"the data does not determine the inertia at {listed(open_joints)} to within "
                f"{DETERMINED:.0%}. Accelerate those joints harder, as motion.excite does, or set "
                "robot.rotor_inertia"
            )
        if joints and estimator.get("coverage") is None:
            notes.append(
                "no coverage is stated: there is too little data, learner.coverage is null, or the "
                "error is too large for the room that a barrier leaves"
            )
        return notes

    def score_notes(self, estimator: EstimatorRecord) -> list[str]:
        if estimator["kind"] == "structured":
            return []
        return ["this estimator leaves the model as it is, so its torques are the URDF's"]

    def drift(self, estimator: EstimatorRecord, figures: Figures, least: float) -> str:
        return "its torques are not as predicted" if figures["measured_coverage"] < least else ""
