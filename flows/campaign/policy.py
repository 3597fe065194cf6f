"""A campaign's two decisions: what to run next, and what to make of the result."""

from collections.abc import Mapping
from typing import Any

from flows.campaign.state import Role, Standing, State
from pdl.settings.sections.campaign import CampaignParams

_MAX_UNLEARNED = 2
_DRIFT_FLOOR = 0.05
"""An error below this share of the nominal model's is no drift, however exact the fit was."""


def next_role(state: State, params: CampaignParams, proposed: bool) -> Role:
    """`baseline`, `check` (run the champion), `candidate` (learn) or `proposal`."""
    if not state.champions:
        return "baseline"
    if state.standing is None:
        return "check"
    if proposed:
        return "proposal"
    met = (
        state.standing["outcome"] == "completed"
        and state.standing["max_violation_m"] <= params.target
    )
    return "candidate" if (state.drifted or not met) and state.unlearned else "check"


def _no_worse(result: Mapping[str, Any], standing: Mapping[str, Any], tolerance: float) -> bool:
    return result["outcome"] == "completed" and (
        standing["outcome"] != "completed"
        or result["max_violation_m"] <= standing["max_violation_m"] + tolerance
    )


def judge(
    state: State,
    role: str,
    result: Mapping[str, Any] | None,
    fit: Mapping[str, Any],
    params: CampaignParams,
) -> str:
    """Update `state` with an episode, and return the decision.

    `result` is None if screening kept the controller from running. `fit` is the training report
    of the controller that ran.
    """
    number = len(state.history)
    if role == "candidate":
        state.memory, state.unlearned = number, []
    if result is None:
        state.standing = None
        return "screened out"
    standing = Standing(outcome=result["outcome"], max_violation_m=result["max_violation_m"])
    state.unlearned = [*state.unlearned, number][-_MAX_UNLEARNED:]
    if role == "baseline":
        state.champions, state.standing = [number], standing
        return "in service"
    if role == "check":
        state.standing = standing
        if "held_out_mae" not in fit or state.drifted:
            return "checked"
        usual = max(params.drift_factor * fit["held_out_mae"], _DRIFT_FLOOR * fit["nominal_mae"])
        if result.get("delta_error_mean", 0.0) <= usual:
            return "checked"
        # The robot has changed, so what was learned before now misleads.
        state.drifted, state.memory, state.unlearned = True, None, [number]
        return "drift"
    if state.standing and _no_worse(result, state.standing, params.tolerance):
        state.champions, state.standing, state.drifted = [*state.champions, number], standing, False
        return "promoted"
    state.standing = None  # perhaps the robot changed, and the champion is as bad by now
    return "rejected"
