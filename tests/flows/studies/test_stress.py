from pathlib import Path

import pytest
from helpers import pdl_json, tracked_runs
from hostile import WEAK, fenced

from flows.stress.trials import Rig
from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace import root as workspaces
from pdl import Controller
from pdl.data.tables import read_header
from pdl.settings.schema import render


@pytest.mark.slow
def test_stress_counts_every_trial_and_keeps_the_worst(tmp_path):
    gains = {"filter.alpha": 50.0, "filter.alpha_e": 50.0, "filter.rate": 200.0}
    params, lab = fenced(WEAK | gains), tmp_path / "lab"
    workspaces.create(lab, render(params), render_pipeline(params))
    (controller := Controller.from_params(params)).save(lab / "linear")
    summary = pdl_json(lab, "stress", "linear", "--trials", 11)

    verdicts = Rig(params, controller).verdicts(range(11))
    assert summary["failed_trials"] == [v.number for v in verdicts if not v.held] != []
    assert summary["trials"] == 11 and "filter.alpha" in summary["cautions"][0]
    log = lab / summary["worst"]["log"]
    assert read_header(log)["id"] == f"stress-0-{summary['worst']['trial']}"
    assert Path(f"{log}.dvc").exists()
    assert "hostile trials held" in (lab / summary["report"]).read_text()
    (run,) = tracked_runs(lab)
    assert run.data.metrics["violations"] == summary["violations"]
