import json
import urllib.request

import pytest
from helpers import background, pdl, pdl_json, processes_in, tracker, wait_for

from flows.campaign.policy import judge, next_role
from flows.campaign.state import State
from flows.processes import claim_port
from flows.workspace.runs import Run
from pdl import Controller, load_controller
from pdl.settings.sections.campaign import CampaignParams

RULES = CampaignParams()


def history(workspace):
    path = workspace / "campaigns/main/state.json"
    state = json.loads(path.read_text()) if path.exists() else {"history": [], "tracked": 0}
    return [entry["decision"] for entry in state["history"][: state["tracked"]]]


def champion(workspace):
    return (
        tracker(workspace)
        .get_model_version_by_alias("campaign-main", "champion")
        .tags["folder"][-1]
    )


def test_a_scheduled_campaign_improves_guards_its_champion_and_follows_drift(workspace):
    port = claim_port()
    for episodes in (1, 3):
        with background(workspace, "pdl", "schedule", "--interval", "5", "--port", port) as served:
            wait_for(lambda: len(history(workspace)) >= episodes or served.poll(), 300)  # noqa: B023
            assert served.poll() is None, served.stderr.read()
            request = urllib.request.Request(
                f"http://127.0.0.1:{port}/api/deployments/filter",
                b"{}",
                {"Content-Type": "application/json"},
            )
            with urllib.request.urlopen(request) as reply:
                assert len(json.load(reply)) == 1
            if episodes == 1:
                served.kill()
            else:
                pdl(workspace, "campaign", "pause")
        wait_for(lambda: not processes_in(workspace), 90)
    assert (
        history(workspace)[:3] == ["in service", "promoted", "checked"]
        and champion(workspace) == "1"
    )

    assert "is paused" in pdl(workspace, "campaign", "step").stderr
    pdl(workspace, "campaign", "resume")
    pdl(workspace, "campaign", "propose", "main", "campaigns/main/episode_0/controller")
    pdl(workspace, "campaign", "step")
    assert history(workspace)[-1] == "rejected" and champion(workspace) == "1"

    status = pdl_json(
        workspace, "campaign", "step", "--episodes", "3", "--set", "plant.inertia_scale=3"
    )
    drift, recovery, check = status["episodes"][-3:]
    assert [entry["decision"] for entry in (drift, recovery, check)] == [
        "drift",
        "promoted",
        "checked",
    ]
    run = Run(workspace / "campaigns/main")
    drifted, recovered = (run.episode(entry["episode"]).summary() for entry in (drift, recovery))
    assert recovered["delta_error_mean"] < drifted["delta_error_mean"] / 5
    assert (
        recovered["max_slip_m"] < 0.005 < drifted["max_slip_m"]
        and recovered["max_violation_m"] == 0
    )
    assert champion(workspace) == str(recovery["episode"])

    good = load_controller(workspace / status["champion"])
    Controller(good.document, good.arrays | {"margin": good.arrays["margin"] + 3000}).save(
        workspace / "wild"
    )
    pdl(workspace, "campaign", "propose", "main", "wild")
    last = pdl_json(workspace, "campaign", "step")["episodes"][-1]
    assert (last["decision"], last["outcome"]) == ("screened out", None)

    pdl(workspace, "campaign", "rollback")
    assert champion(workspace) == "1" and pdl_json(workspace, "campaign", "status")["paused"]
    assert pdl_json(workspace, "lineage", "campaign-main@champion")["status"] == "promoted"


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
    state = State(history=[{}], champions=[0], standing=standing, unlearned=[0])
    assert next_role(state, RULES, proposed=False) == "candidate"
    assert judge(state, "candidate", result, {}, RULES) == decision
    assert state.champions == ([0, 1] if decision == "promoted" else [0])
    assert next_role(state, RULES, proposed=False) == (
        "candidate" if decision == "promoted" else "check"
    )
