"""The local store and the registry, on the campaign that release 0.1.0 recorded."""

import contextlib
import json
import shutil
from pathlib import Path

import pytest
from helpers import tracker
from PIL import Image

from flows.campaign.mirror import mirror
from flows.campaign.state import Campaign
from flows.tracking.publish import log_episode
from flows.tracking.registry import fetch_model
from flows.tracking.tracker import tracking_uri
from flows.workspace.runs import Run
from pdl import load_controller

pytestmark = pytest.mark.slow


def track_campaign(workspace, champions):
    with contextlib.chdir(workspace):
        state = (campaign := Campaign("main")).load()
        state.champions, state.tracked = champions, 0
        campaign.save(state)
        mirror(campaign)
        assert campaign.load().tracked == 2


def test_two_workspaces_on_one_store_keep_their_own_champions(released, tmp_path, monkeypatch):
    first = released / "arm"
    second = shutil.copytree(first, tmp_path / "second")
    Run(second / "campaigns/main").update(key="b" * 32)
    with contextlib.chdir(first):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    track_campaign(second, champions=[0])
    for name, episode in (("campaign-main", 1), ("campaign-main-bbbbbbbb", 0)):
        found = tracker(first).get_model_version_by_alias(name, "champion")
        assert found.tags["folder"] == f"campaigns/main/episode_{episode}"
    track_campaign(first, champions=[0, 1])
    for workspace, episode in ((first, 1), (second, 0)):
        with contextlib.chdir(workspace):
            lineage = fetch_model("campaign-main@champion", tmp_path / f"model_{episode}")
        assert lineage["controller"] == f"campaigns/main/episode_{episode}/controller"


def test_a_copy_of_a_workspace_writes_nothing_into_the_original(released, tmp_path):
    with contextlib.chdir(original := released / "arm"):
        tracking_uri()
    copy, before = shutil.copytree(original, tmp_path / "copy"), set(original.rglob("*"))
    stray = Run(copy / "campaigns/main").record["mlflow_run_id"]
    shutil.rmtree(copy / ".pdl/artifacts" / stray, ignore_errors=True)
    (original / ".pdl/artifacts" / stray).mkdir(exist_ok=True)
    (note := original / ".pdl/artifacts" / stray / "note.txt").touch()
    Run(copy / "campaigns/main").update(key="b" * 32)
    track_campaign(copy, champions=[0])
    assert set(original.rglob("*")) == before | {note, note.parent}
    assert (copy / note.relative_to(original)).exists()


def test_a_fits_figures_and_a_failed_screening_reach_mlflow(released, monkeypatch):
    monkeypatch.chdir(released / "arm")
    run = Run(Path("pipeline"))
    run.update(key="c" * 32)
    episode = run.episode(1)
    record = episode.fit_record()
    record["report"] |= {"nested": {"wrist**//oops": {"error": 0.25}}, "rows": [1], "word": "x"}
    (episode.fit / "estimator.json").write_text(json.dumps(record))
    Image.new("RGB", (4, 4)).save(episode.fit / "torques.png")
    good = load_controller(episode.controller)
    estimator = {**good.document["estimator"], "screening": ["it is wild"]}
    good.with_estimator(estimator, good.arrays, []).save(episode.controller)
    log_episode(run, episode)

    client = tracker(Path.cwd())
    (found,) = client.search_model_versions("tags.screening = 'failed'")
    assert found.tags["screening_causes"] == "it is wild"
    assert client.get_run(found.run_id).data.metrics["fit_nested.wrist____oops.error"] == 0.25
    assert "figures/torques.png" in {a.path for a in client.list_artifacts(found.run_id, "figures")}
