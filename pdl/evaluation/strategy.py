"""What a kind of command supplies so that its controllers can be judged, in figures and words."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import pandas as pd
from scipy.stats import binom

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.model import Model
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import Trace
from pdl.evaluation.wording import Figures, Table
from pdl.systems.base import BarrierRow
from pdl.systems.kind import Strategy

NEGLIGIBLE = 0.001
"""An error in SI units."""
_CHANCE = 0.01
"""A shortfall in coverage is told if a sound margin would show it less often than this."""
_DRIFTED = 0.5
"""Of the stated coverage. Harder motion alone seldom leaves less."""
_WORSE = 1.25
"""Times the error with nothing learned, from which a fit is plainly the worse of the two."""


class Scoring(Strategy, ABC):
    job = "scoring"
    predicted: ClassVar[str]
    """What a `Trace` holds, in the plural."""
    baseline: ClassVar[str]
    """What predicts it with nothing learned."""
    error_keys: ClassVar[tuple[str, str]]
    """The figures of the fit's error, and of the baseline's."""

    @abstractmethod
    def score(
        self, controller: Controller, datasets: Sequence[pd.DataFrame], smoothing: float
    ) -> tuple[Figures, Trace]:
        """Its figures on recordings, and the predictions behind them."""

    @abstractmethod
    def coverage(self, controller: Controller, dataset: pd.DataFrame) -> tuple[float | None, int]:
        """The share of its own dataset's pieces that the margin covered, and how many there are."""

    @abstractmethod
    def residual_per_h(self, controller: Controller) -> Array:
        """The δ that moves each h by one unit. NaN where δ is too noisy to bound h."""

    @abstractmethod
    def residual_unit(self, row: BarrierRow) -> str:
        """That of δ, for a barrier that has a unit."""

    @abstractmethod
    def trace_units(self, model: Model) -> list[str]:
        """For each joint."""

    @abstractmethod
    def tables(self, estimator: EstimatorRecord, figures: Figures, data: str) -> list[Table]:
        """All that is shown of a controller on `data`."""

    @abstractmethod
    def fit_notes(self, estimator: EstimatorRecord, report: Figures) -> list[str]:
        """What the tables of a new fit leave unsaid."""

    def error_text(self, error: float, unit: str) -> str:
        """An error in what is predicted, given in one of `trace_units`."""
        return f"{error:.3g} {unit}"

    def learning_text(self, model: Model, report: Figures) -> str | None:
        """A fit's prediction error before and after learning. None if no data was held out."""
        if self.error_keys[0] in report:
            units = dict.fromkeys(self.trace_units(model))
            after, before = (
                " or ".join(self.error_text(report[key], unit) for unit in units)
                for key in self.error_keys
            )
            measure = f"RMS of the joints' {self.predicted}"
        elif "held_out_mae" in report and "nominal_mae" in report:
            after, before = f"{report['held_out_mae']:.3g}", f"{report['nominal_mae']:.3g}"
            measure = "mean over the barriers' rates of change"
        else:
            return None
        return (
            f"prediction error on held-out data was {before} before learning and is {after} "
            f"after it ({measure})"
        )

    def score_notes(self, estimator: EstimatorRecord) -> list[str]:
        """What a score of this estimator does not show."""
        return []

    @abstractmethod
    def drift(self, estimator: EstimatorRecord, figures: Figures, least: float) -> str:
        """What shows that the robot has changed, if anything. `least` is a sound coverage."""

    def drift_notes(self, estimator: EstimatorRecord, figures: Figures) -> list[str]:
        """A sentence if the margin fails on the logs behind a score."""
        measured, pieces = figures["measured_coverage"], figures["coverage_steps"]
        stated = figures["stated_coverage"]
        expected = stated or _DRIFTED  # a margin with too little data for a level should cover half
        if measured is None or binom.cdf(round(measured * pieces), pieces, expected) >= _CHANCE:
            return []
        covers = f"the margin covers {measured:.0%} of {pieces} pieces"
        covers += f", where {stated:.0%} is stated" if stated else ""
        if evidence := self.drift(estimator, figures, _DRIFTED * (stated or 1)):
            return [
                f"the robot has drifted from its fit: {evidence}, and {covers}. Check its payload, "
                "its tuning and the mapping, and learn again before this controller moves it"
            ]
        return [f"{covers}. Learn from motion like this too, or raise learner.margin_factor"]

    def held_out_notes(self, report: Figures) -> list[str]:
        """What anyone who fits should be told."""
        notes = self.worse_notes(report, "held-out data")
        if share := report.get("contact_share"):
            notes.append(
                f"{share:.0%} of the rows were left out, because the robot stood against a load "
                "that its model does not explain. If it touched nothing, check for a stuck joint"
            )
        return notes

    def worse_notes(self, figures: Figures, data: str) -> list[str]:
        """A sentence if the figures show that learning did harm."""
        fitted, plain = (figures.get(key, 0.0) for key in self.error_keys)
        sentence = (
            f"on {data} the fit predicts worse than {self.baseline} does ({fitted:.3g} against "
            f"{plain:.3g}). Check the commands' unit and clock, and that the robot was the same "
            "throughout"
        )
        return [sentence] if fitted > max(_WORSE * plain, NEGLIGIBLE) else []
