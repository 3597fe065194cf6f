"""A whole-body experiment, from the runner to the summary and the report."""

import numpy as np
import pytest
from helpers import run_loop, settings
from PIL import Image
from robots import SELF, TABLE, arm_with_hand

from flows.console import episode_table
from flows.report.page import write_report
from flows.stages.meshes import mesh_figures
from flows.workspace.runs import Run
from pdl.evaluation.wording import cautions, measured_numbers
from pdl.systems.base import system_for

WALL = {"kind": "half_space", "links": ["hand"], "point": [0.88, 0, 0], "normal": [-1, 0, 0]}
REACH = {"seconds": 0.8, "waypoints": [[0, -0.6, 1.2, 0], [0, 0, 0, 0], [0, 0, 0, 0]]}
"""Stretched out, the hand ends at x = 0.9."""
EXACT = {"episodes": 0, "plant": {}, "motion": REACH, "barriers": [WALL, TABLE, SELF]}


def ran(folder, changes):
    params = settings("arm", EXACT | changes)
    (summary,) = run_loop(run := Run.create(folder, "run", params), params)
    write_report(run)
    pixels = np.asarray(Image.open(run.report.with_name("worst.png")), dtype=int)
    red = (pixels[..., 0] > 3 * pixels[..., 1]).sum()
    return summary, run.report.read_text(), red


@pytest.mark.slow
def test_a_contact_is_measured_on_the_meshes_named_and_drawn(tmp_path):
    summary, page, red = ran(tmp_path / "run", {"filter.enabled": False})
    assert summary["mesh_violation_m"] == pytest.approx(0.02, abs=0.001)
    assert summary["max_violation_m"] > summary["mesh_violation_m"] + 0.001  # spheres are fatter
    assert measured_numbers(summary)["mesh_violation_m"] == summary["mesh_violation_m"]
    assert "the true meshes touched: barriers[0] half_space hand" in summary["cautions"]
    assert "touched, 2.0" in episode_table([summary])[1][0][3]
    assert "Least distance of the true meshes" in page and red > 500


@pytest.mark.slow
def test_a_filtered_motion_keeps_clear_and_says_what_is_left_out(tmp_path, capsys):
    summary, page, red = ran(tmp_path / "run", {})
    assert summary["mesh_violation_m"] == 0 and 0 < summary["mesh_clearance_m"] < 0.02
    assert summary["meshes"][0]["links"] == ["hand"] and not red
    said = "leaves out base: no joint moves it"
    assert said in page and said in capsys.readouterr().err
    assert said in " ".join(Run(tmp_path / "run").summary()["left_out"])


def test_a_mesh_that_has_gone_is_a_caution_and_no_figure():
    system = system_for(settings("arm", EXACT))
    log = dict.fromkeys(["t", *system.state_columns], np.zeros(2))
    gone = settings("arm", EXACT | {"robot.urdf": arm_with_hand('<mesh filename="gone.stl"/>')})
    figures = mesh_figures(log, system, gone)
    assert list(figures) == ["mesh_error"]
    rest = {"ticks": 2, "violations": {"m": 0}, "missing_ticks": 0, "filter_enabled": False}
    assert "gone.stl is missing" in cautions(figures | rest)[0]
    assert mesh_figures(log, system_for(settings("arm")), settings("arm")) == {}
