import pytest

from flows.campaign.policy import judge, next_role
from flows.campaign.state import State
from pdl.settings.sections.campaign import CampaignParams

RULES = CampaignParams()


def completed(violations, missing_ticks=0):
    return {
        "outcome": "completed",
        "max_violation_m": max(violations.values()),
        "violations": violations,
        "missing_ticks": missing_ticks,
    }


def in_service(standing):
    return State(history=[{}], champions=[0], standing=standing, unlearned=[0])


@pytest.mark.parametrize(
    ("standing", "result", "decision"),
    [
        (("completed", 0.01), ("completed", 0.01), "promoted"),
        (("completed", 0.01), ("completed", 0.0101), "rejected"),
        (("completed", 0.01), ("fell", 0.0), "rejected"),
        (("fell", 0.0), ("completed", 0.02), "promoted"),
        (("fell", 0.02), ("stopped", 0.0), "rejected"),
    ],
)
def test_the_gate(standing, result, decision):
    standing, result = (
        dict(zip(("outcome", "max_violation_m"), pair, strict=True)) for pair in (standing, result)
    )
    state = in_service(standing)
    assert next_role(state, RULES, proposed=False) == "candidate"
    assert judge(state, "candidate", result, {}, RULES) == decision
    assert state.champions == ([0, 1] if decision == "promoted" else [0])
    assert next_role(state, RULES, proposed=False) == (
        "candidate" if decision == "promoted" else "check"
    )


@pytest.mark.parametrize(
    ("standing", "result", "decision"),
    [
        (completed({"m": 0.067}), completed({"m": 0.0}, missing_ticks=300), "rejected"),
        (completed({"m": 0.067}, 2), completed({"m": 0.0}, 3), "promoted"),
        (completed({"m": 0.0, "rad/s": 0.5}), completed({"m": 0.05, "rad/s": 0.1}), "rejected"),
        (completed({"m": 0.05, "rad/s": 0.0}), completed({"m": 0.0, "rad/s": 1e-4}), "promoted"),
    ],
)
def test_neither_missing_data_nor_another_unit_buys_a_promotion(standing, result, decision):
    assert judge(in_service(standing), "candidate", result, {}, RULES) == decision


def test_missing_data_does_not_meet_the_target():
    assert next_role(in_service(completed({"m": 0.0})), RULES, False) == "check"
    assert next_role(in_service(completed({"m": 0.0}, 1)), RULES, False) == "candidate"


def test_a_rebuild_that_is_screened_out_leaves_no_champion():
    state = in_service(completed({"m": 0.0}))
    assert next_role(state, RULES, proposed=True, outdated=True) == "rebuild"
    assert judge(state, "rebuild", None, {"held_out_mae": 1.0}, RULES) == "screened out"
    assert (state.champions, state.unlearned, state.memory) == ([], [], None)
    assert next_role(state, RULES, proposed=False) == "baseline"


@pytest.mark.parametrize(("flagged", "decision"), [(0, "checked"), (40, "drift")])
def test_the_filters_own_flag_counts_as_drift(flagged, decision):
    result = completed({"m": 0.0}) | {"delta_error_mean": 0.1, "drift_ticks": flagged}
    fit = {"held_out_mae": 0.1, "nominal_mae": 1.0}
    assert judge(in_service(completed({"m": 0.0})), "check", result, fit, RULES) == decision
    assert judge(in_service(completed({"m": 0.0})), "check", result, {}, RULES) == decision
