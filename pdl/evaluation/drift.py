"""What a controller's figures on other logs say of it, in words: has the robot left its fit?"""

from collections.abc import Mapping
from typing import Any

from scipy.stats import binom

from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.wording import listed

_CHANCE = 0.01
"""A shortfall in coverage is told if a sound margin would show it less often than this."""
_DRIFTED = 0.5
"""Of the stated coverage. Harder motion alone seldom leaves less."""
_NEGLIGIBLE = 0.001
"""An error in SI units."""
_WORSE = 1.25
"""Times the error with nothing learned, from which a fit is plainly the worse of the two."""


def _short(measured: float | None, stated: float, pieces: int) -> bool:
    return measured is not None and binom.cdf(round(measured * pieces), pieces, stated) < _CHANCE


def _drifted_servos(estimator: EstimatorRecord, figures: Mapping[str, Any], least: float) -> str:
    """Those that are uncovered, and further off on the whole than their margin at rest."""
    return listed(
        [
            f"`{servo['joint']}` is {1000 * servo['rmse']:.3g} m{servo['unit']} from its model"
            for servo, learned in zip(figures["servos"], estimator["servos"], strict=True)
            if servo["coverage"] < least
            and servo["rmse"] > learned["values"]["error_at_rest"] + _NEGLIGIBLE
        ]
    )


def drift_notes(estimator: EstimatorRecord, figures: Mapping[str, Any]) -> list[str]:
    """A sentence if the margin fails on the logs behind a `Score` or a `ServoScore`."""
    measured, pieces = figures["measured_coverage"], figures["coverage_steps"]
    stated = figures["stated_coverage"]
    # A margin that had too little data to state a level should still cover half.
    if not _short(measured, stated or _DRIFTED, pieces):
        return []
    least = _DRIFTED * (stated or 1)
    covers = f"the margin covers {measured:.0%} of {pieces} pieces"
    covers += f", where {stated:.0%} is stated" if stated else ""
    if "servos" in estimator:
        evidence = _drifted_servos(estimator, figures, least)
    else:
        evidence = "its torques are not as predicted" if measured < least else ""
    if evidence:
        return [
            f"the robot has drifted from its fit: {evidence}, and {covers}. Check its payload, "
            "its tuning and the mapping, and learn again before this controller moves it"
        ]
    return [f"{covers}. Learn from motion like this too, or raise learner.margin_factor"]


def worse_notes(figures: Mapping[str, Any], data: str) -> list[str]:
    """A sentence if a fit's report, or a score, shows that learning did harm."""
    if "position_rmse" in figures:
        fitted, plain = figures["position_rmse"], figures["perfect_position_rmse"]
        rival = "perfect tracking"
    elif "torque_rmse" in figures:
        fitted, plain = figures["torque_rmse"], figures["urdf_torque_rmse"]
        rival = "the URDF"
    else:
        return []
    sentence = (
        f"on {data} the fit predicts worse than {rival} does ({fitted:.3g} against {plain:.3g}). "
        "Check the commands' unit and clock, and that the robot was the same throughout"
    )
    return [sentence] if fitted > max(_WORSE * plain, _NEGLIGIBLE) else []
