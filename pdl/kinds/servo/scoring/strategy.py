"""Judging a controller of position or velocity commands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.barriers.joints import position_unit
from pdl.controller import Controller
from pdl.dynamics.model import Model
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import ServoScore, Trace
from pdl.evaluation.strategy import NEGLIGIBLE, Scoring
from pdl.evaluation.wording import Figures, Table, listed
from pdl.exceptions import InputError
from pdl.kinds.servo.scoring.misses import controller_misses, servo_figures
from pdl.kinds.servo.scoring.tables import servo_tables
from pdl.kinds.servo.stretches import stored_model
from pdl.systems.base import BarrierRow


class ServoScoring(Scoring):
    predicted, baseline = "positions", "perfect tracking"
    error_keys = "position_rmse", "perfect_position_rmse"

    def score(
        self, controller: Controller, datasets: Sequence[pd.DataFrame], smoothing: float
    ) -> tuple[ServoScore, Trace]:
        if (misses := controller_misses(controller, datasets)) is None:
            raise InputError("no stretch of the logs outlasts a servo's delay. Record for longer.")
        system, stated = controller.system, controller.document["estimator"].get("coverage")
        figures = servo_figures(system, misses, stored_model(controller)[0], stated)
        return figures, misses.trace(system.description["period"])

    def coverage(self, controller: Controller, dataset: pd.DataFrame) -> tuple[float | None, int]:
        if (misses := controller_misses(controller, [dataset])) is None:
            return None, 0
        figures = servo_figures(controller.system, misses, stored_model(controller)[0], None)
        return figures["measured_coverage"], figures["coverage_steps"]

    def residual_per_h(self, controller: Controller) -> Array:
        degrees = np.array(controller.system.barrier_degrees())
        return np.where(degrees == degrees.max(), 1.0, np.nan)  # a speed's δ is mostly noise

    def residual_unit(self, row: BarrierRow) -> str:
        return str(row.unit)

    def trace_units(self, model: Model) -> list[str]:
        return [position_unit(model, joint) for joint in model.joints]

    def error_text(self, error: float, unit: str) -> str:
        return f"{1000 * error:.3g} m{unit}"

    def tables(self, estimator: EstimatorRecord, figures: Figures, data: str) -> list[Table]:
        return servo_tables(estimator, figures, data)

    def fit_notes(self, estimator: EstimatorRecord, report: Figures) -> list[str]:
        notes, servos = self.held_out_notes(report), estimator.get("servos", ())
        still = [servo["joint"] for servo in servos if not servo["determined"]]
        if 0 < len(still) < len(servos):
            notes.append(
                f"{listed(still)} hardly moved, and took the other servos' response. "
                "Move every joint, as motion.excite does"
            )
        if servos and estimator.get("coverage") is None:
            notes.append(
                "no coverage is stated: there is too little data, or learner.coverage is null"
            )
        return notes

    def drift(self, estimator: EstimatorRecord, figures: Figures, least: float) -> str:
        """The servos that are uncovered, and further off on the whole than their margin at rest."""
        return listed(
            [
                f"`{servo['joint']}` is {1000 * servo['rmse']:.3g} m{servo['unit']} from its model"
                for servo, learned in zip(figures["servos"], estimator["servos"], strict=True)
                if servo["coverage"] < least
                and servo["rmse"] > learned["values"]["error_at_rest"] + NEGLIGIBLE
            ]
        )
