import json
import urllib.request

import pytest
from helpers import background, pdl, pdl_json, processes_in, tracker, wait_for

from flows.processes import claim_port

QUICK = ["--set", "course.spacings=[0.375, 0.425, 0.325, 0.4]"]


def tracked_decisions(workspace):
    path = workspace / "campaigns/main/state.json"
    state = json.loads(path.read_text()) if path.exists() else {"history": [], "tracked": 0}
    return [entry["decision"] for entry in state["history"][: state["tracked"]]]


def deployments(port):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/api/deployments/filter",
        b"{}",
        {"Content-Type": "application/json"},
    )
    with urllib.request.urlopen(request) as reply:
        return json.load(reply)


@pytest.mark.slow
def test_a_schedule_survives_a_kill_and_keeps_one_deployment(workspace):
    (workspace / "flows").mkdir()  # a user's package must not shadow ours
    (workspace / "flows/__init__.py").write_text("raise SystemExit")
    port = claim_port()
    schedule = ["pdl", "schedule", "--interval", "2", "--port", port, *QUICK]
    for episodes in (1, 2):
        with background(workspace, *schedule, warm=True) as served:

            def done(episodes=episodes, served=served):
                return len(tracked_decisions(workspace)) >= episodes or served.poll()

            wait_for(done, 300)
            assert served.poll() is None, served.stderr.read()
            assert len(deployments(port)) == 1
            if episodes == 1:
                served.kill()
            else:
                pdl(workspace, "campaign", "pause")
        wait_for(lambda: not processes_in(workspace), 90)
    assert tracked_decisions(workspace)[:2] == ["in service", "promoted"]
    champion = tracker(workspace).get_model_version_by_alias("campaign-main", "champion")
    assert champion.tags["folder"].endswith("episode_1")

    assert "is paused" in pdl(workspace, "campaign", "step").stderr
    status = pdl_json(workspace, "campaign", "status")
    assert status["paused"] and status["champion"] == "campaigns/main/episode_1/controller"
