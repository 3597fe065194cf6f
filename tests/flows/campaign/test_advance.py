"""Campaigns with a real runner, DVC and MLflow. Only test_schedule.py needs Prefect."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import made_once, make_workspace, settings, tracker
from typer.testing import CliRunner

from flows.campaign.mirror import mirror, publish
from flows.campaign.state import Campaign
from flows.cli.campaign import app
from flows.report import animation
from flows.tracking.registry import fetch_model
from flows.workspace.presets import PRESETS
from pdl import Controller, InputError, load_controller
from pdl.data.tables import read_table
from pdl.settings.schema import render

pytestmark = pytest.mark.slow

WALL = PRESETS["arm"]["barriers"][0]
SHORT_MOTION = {
    "motion.waypoints": PRESETS["arm"]["motion.waypoints"][:4],
    "learner.network": "never",
    "filter.rate": 500,
}


def command(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def status():
    return json.loads(command("status", "--json"))


def aliased():
    """The episode that MLflow's `champion` alias names, once MLflow has caught up."""
    mirror(Campaign("main"))
    client = tracker(Path.cwd())
    if "champion" not in client.get_registered_model("campaign-main").aliases:
        return None
    return int(client.get_model_version_by_alias("campaign-main", "champion").tags["folder"][-1])


def test_a_campaign_improves_guards_its_champion_and_follows_drift(workspace, step, monkeypatch):
    monkeypatch.chdir(workspace)
    assert [step()["decision"] for _ in range(3)] == ["in service", "promoted", "checked"]
    assert aliased() == 1

    command("propose", "main", "campaigns/main/episode_0/controller")
    assert step()["decision"] == "rejected" and aliased() == 1

    drift, recovery, check = (step({"plant.inertia_scale": 3}) for _ in range(3))
    assert [e["decision"] for e in (drift, recovery, check)] == ["drift", "promoted", "checked"]
    run = Campaign("main").run
    drifted, recovered = (run.episode(entry["episode"]).summary() for entry in (drift, recovery))
    assert recovered["delta_error_mean"] < drifted["delta_error_mean"] / 5
    assert recovered["max_slip_m"] < 0.005 < drifted["max_slip_m"]
    assert recovered["max_violation_m"] == 0
    assert aliased() == recovery["episode"]

    good = load_controller(status()["champion"])
    Controller(good.document, good.arrays | {"margin": [3000.0, 3000.0]}).save("wild")
    command("propose", "main", "wild")
    step()
    last = status()["episodes"][-1]
    assert (last["decision"], last["outcome"]) == ("screened out", None)

    command("rollback")
    assert aliased() == 1 and status()["paused"]
    assert fetch_model("campaign-main@champion", Path("fetched"))["status"] == "promoted"
    command("resume")
    assert not status()["paused"]

    weak = step({"robot.rotor_inertia": 0.01, "robot.torque_limit": 1.0})
    assert weak["role"] == "rebuild" and weak["outcome"] != "completed"
    monkeypatch.setattr(animation, "_MAX_FRAMES", 2)
    publish(Campaign("main"))
    assert aliased() is None and "<td>rebuild</td>" in run.report.read_text()


def set_arm(changes=None):
    Path("params.yaml").write_text(render(settings("arm", SHORT_MOTION | (changes or {}))))


def wall_at(x):
    return {"barriers": [WALL | {"point": [x, 0, 0]}]}


def reach(number):
    """The farthest x of the tool in an episode, from its true joint angles."""
    episode = Campaign("main").run.episode(number)
    model = episode.load_controller().system.model
    angles = read_table(episode.log).filter(regex="^true_q_").to_numpy()[::5]
    return max(model.point(model.frame_id("tool"), q, q)[0][0] for q in angles)


@pytest.fixture
def at_target(tmp_path_factory, step, monkeypatch):
    """An arm's campaign whose learned champion holds the wall at 0.7 m. It is run only once."""

    def make(folder):
        make_workspace(folder, params := settings("arm", SHORT_MOTION))
        step()
        assert step()["max_violation_m"] < params.campaign.target

    monkeypatch.chdir(shutil.copytree(made_once(tmp_path_factory, "at_target", make), "lab"))


def test_a_moved_wall_replaces_the_champion_and_keeps_its_learning(at_target, step):
    command("propose", "main", "campaigns/main/episode_1/controller")
    set_arm({"barriers": [*wall_at(0.6)["barriers"], {"kind": "joint_limits"}]})
    assert status()["differences"] == ["barriers"]
    assert "but it was built from other settings" in command("status")
    with pytest.raises(InputError, match=r"other settings.*\(barriers\)"):
        command("propose", "main", "campaigns/main/episode_1/controller")

    rebuilt = step()
    assert (rebuilt["role"], rebuilt["decision"]) == ("rebuild", "in service")
    assert reach(2) < 0.602 and reach(1) > 0.68 and reach(0) > 0.71
    assert status()["differences"] == [] and status()["champion"].endswith("episode_2/controller")
    with pytest.raises(InputError, match="no earlier champion"):
        command("rollback")

    waiting = step()
    assert (waiting["role"], waiting["outcome"]) == ("proposal", None)
    assert "other settings" in waiting["screening"][0]


def test_another_robot_starts_again_unlearned(at_target, step):
    set_arm({"robot.rotor_inertia": 0.05})
    assert step()["role"] == "rebuild"
    champion = load_controller(status()["champion"])
    assert champion.document["estimator"]["kind"] == "none"
    assert champion.document["system"]["rotor_inertia"] == 0.05
    assert Campaign("main").load().unlearned == [2] and Campaign("main").load().memory is None


def test_an_interrupted_episode_does_not_resume_with_the_old_wall(at_target, step):
    def interrupted(name, work, retries=0):
        if name.startswith("experiment"):
            raise KeyboardInterrupt
        return work()

    with pytest.raises(KeyboardInterrupt):
        step(call=interrupted)
    set_arm(wall_at(0.6))
    assert step()["role"] == "rebuild" and reach(2) < 0.602
    (aside,) = Path("campaigns/main/episode_2").glob("outdated-*/controller")
    assert load_controller(aside).document["system"]["barriers"][0]["point"][0] == 0.7


def test_a_proposal_is_not_compared_with_a_standing_from_another_motion(at_target, step):
    command("propose", "main", "campaigns/main/episode_0/controller")
    set_arm({"motion.seconds": 1.0})
    assert step()["role"] == "check" and Campaign("main").proposal.exists()


@pytest.mark.filterwarnings("ignore:.*failed screening")
def test_the_status_says_that_the_champion_failed_screening(at_target):
    champion = load_controller(path := status()["champion"])
    estimator = champion.document["estimator"] | {"screening": ["its QP is infeasible"]}
    champion.with_estimator(estimator, champion.arrays, []).save(path)
    assert "its QP is infeasible" in status()["champion_cautions"][0]
    assert "but the controller failed screening" in command("status")
    assert "completed, failed screening" in command("status")
