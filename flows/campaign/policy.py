"""A campaign's two decisions: what to run next, and what to make of the result."""

from collections.abc import Mapping
from typing import Any

from flows.campaign.state import Role, Standing, State
from pdl.evaluation.metrics import conclusive
from pdl.evaluation.records import FitReport
from pdl.settings.sections.campaign import CampaignParams

_MAX_UNLEARNED = 2
_DRIFT_FLOOR = 0.05
"""An error below this share of the nominal model's is no drift, however exact the fit was."""


def next_role(state: State, params: CampaignParams, proposed: bool, outdated: bool = False) -> Role:
    """`outdated` says that the champion was built from other settings than today's."""
    if not state.champions:
        return "baseline"
    if outdated:
        return "rebuild"
    if state.standing is None:
        return "check"
    if proposed:
        return "proposal"
    met = conclusive(state.standing) and state.standing["max_violation_m"] <= params.target
    return "candidate" if (state.drifted or not met) and state.unlearned else "check"


def _no_worse(result: Standing, standing: Standing, params: CampaignParams) -> bool:
    if result["outcome"] != "completed" or standing["outcome"] != "completed":
        return result["outcome"] == "completed"
    if conclusive(standing) and not conclusive(result):
        return False
    # A gain in one unit must not hide a loss in another, beyond what the target allows anyway.
    before = standing.get("violations", {})
    for unit, value in result.get("violations", {}).items():
        if unit in before and value > max(before[unit] + params.tolerance, params.target):
            return False
    return result["max_violation_m"] <= standing["max_violation_m"] + params.tolerance


def _standing(result: Mapping[str, Any]) -> Standing:
    return Standing(
        outcome=result["outcome"],
        max_violation_m=result["max_violation_m"],
        violations=result.get("violations", {}),
        missing_ticks=result.get("missing_ticks", 0),
    )


def _has_drifted(result: Mapping[str, Any], fit: FitReport, params: CampaignParams) -> bool:
    """Without the flag, False where there is no error to compare: no fit, or no good step."""
    if result.get("drift_ticks"):  # an unlearned filter that adapts can meet the target too
        return True
    if "held_out_mae" not in fit or "delta_error_mean" not in result:
        return False
    usual = max(params.drift_factor * fit["held_out_mae"], _DRIFT_FLOOR * fit["nominal_mae"])
    return result["delta_error_mean"] > usual


def judge(
    state: State,
    role: str,
    result: Mapping[str, Any] | None,
    fit: FitReport,
    params: CampaignParams,
) -> str:
    """Update `state` with an episode, and return the decision.

    `result` is None if screening kept the controller from running. `fit` is the training report
    of the controller that ran.
    """
    number = len(state.history)
    if role == "candidate":
        state.memory, state.unlearned = number, []
    if role == "rebuild":  # no earlier champion or residual is of today's settings
        state.champions, state.unlearned, state.drifted = [], [], False
        state.memory = number if fit and result else None
    if result is None:
        state.standing = None
        return "screened out"
    standing = _standing(result)
    state.unlearned = [*state.unlearned, number][-_MAX_UNLEARNED:]
    if role in ("baseline", "rebuild"):
        state.champions, state.standing = [number], standing
        return "in service"
    if role == "check":
        state.standing = standing
        if state.drifted or not _has_drifted(result, fit, params):
            return "checked"
        # The robot has changed, so what was learned before now misleads.
        state.drifted, state.memory, state.unlearned = True, None, [number]
        return "drift"
    if state.standing and _no_worse(standing, state.standing, params):
        state.champions, state.standing, state.drifted = [*state.champions, number], standing, False
        return "promoted"
    state.standing = None  # perhaps the robot changed, and the champion is as bad by now
    return "rejected"
