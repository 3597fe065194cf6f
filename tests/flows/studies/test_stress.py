import re
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from helpers import pdl, pdl_json, tracked_runs
from hostile import WEAK, fenced
from robots import ARM, TABLE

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

    assert set(summary["disturbed"]) == {"blocked_joint", "missed_calls"}
    noisy = summary["strayed"]["noisy_targets"]
    assert run.data.metrics["strayed.noisy_targets.gap_rad"] == noisy["gap_rad"]
    assert run.data.metrics["max_strayed_rad"] == summary["max_strayed_rad"] >= noisy["gap_rad"]
    assert "strayed from harmless commands" in (lab / summary["report"]).read_text()


@pytest.mark.slow
def test_stress_prints_how_far_the_filter_strayed_and_what_is_not_guarded(tmp_path):
    hand = (robot := ET.fromstring(ARM)).find("link[@name='hand']")
    hand.remove(hand.find("collision"))
    (urdf := tmp_path / "bare.urdf").write_bytes(ET.tostring(robot))
    changes = {"robot.urdf": str(urdf), "barriers": [TABLE], "stress.seconds": 0.2}
    params, lab = fenced(changes | {"filter.rate": 200.0}), tmp_path / "lab"
    workspaces.create(lab, render(params), render_pipeline(params))
    Controller.from_params(params).save(lab / "bare")
    printed = (done := pdl(lab, "stress", "bare", "--replay", "0")).stdout
    assert "running trial 0" in done.stderr and "running trial" not in printed
    assert re.search(r"noisy targets +1 ", printed) and "mrad from harmless commands" in printed
    assert re.search("note: not tried: Not guarded.*hand", printed)
