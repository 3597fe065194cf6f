from pathlib import Path

import pytest
from hostile import WEAK, fenced

from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace import root as workspaces
from pdl.settings.schema import render


@pytest.mark.slow
def test_a_candidate_that_fails_its_hostile_trials_does_not_move_the_robot(step, monkeypatch):
    gains = {"filter.alpha": 30.0, "filter.alpha_e": 30.0, "filter.rate": 500.0}
    others = {"plant.payload": {"tool": 0.5}, "learner.network": "never", "stress.gate": 6}
    params = fenced(WEAK | gains | others)
    workspaces.create(Path("lab"), render(params), render_pipeline(params))
    monkeypatch.chdir("lab")
    assert step()["decision"] == "in service"
    entry = step()
    assert (entry["role"], entry["decision"]) == ("candidate", "screened out")
    assert "of 6 hostile trials" in entry["screening"][0]
    assert not Path("campaigns/main/episode_1/log.parquet").exists()
