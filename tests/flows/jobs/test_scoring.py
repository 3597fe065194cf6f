"""`pdl import` and `pdl score`, for a position robot whose URDF has no inertias."""

import re

import numpy as np
import pytest
from helpers import make_workspace, pdl_json
from logged import csv, fitted, servo_log, turntable, turntable_settings


@pytest.mark.slow
def test_a_position_robot_needs_no_inertias_to_import(tmp_path):
    lab = make_workspace(tmp_path / "lab", turntable_settings("position"))
    t, q, _, u = servo_log("position")
    summary = pdl_json(
        lab, "import", csv(lab / "log.csv", turntable("position").system, t, q=q, u=u)
    )
    assert summary["screening"] == [] and summary["fit"]["position_rmse"] < 0.001


@pytest.mark.slow
def test_score_says_when_a_robot_has_drifted_or_its_commands_are_copies(tmp_path):
    lab = make_workspace(tmp_path / "lab", turntable_settings("position"))
    t, q, _, u = servo_log("position")
    learned, _ = fitted(turntable("position"), t, q, u)
    learned.save(lab / "learned")

    def cautions(q, u):
        log = csv(lab / "log.csv", learned.system, t, q=q, u=u)
        return " ".join(pdl_json(lab, "score", "learned", log)["cautions"])

    t, q, _, u = servo_log("position", seed=1)
    assert cautions(q, u) == ""
    drifted = re.search(r"has drifted from its fit: `spin` is (\S+) mrad", cautions(q + 0.03, u))
    assert drifted and float(drifted[1]) == pytest.approx(30, abs=1)
    assert "copies of the measurements" in cautions(q, np.roll(q, -1))
