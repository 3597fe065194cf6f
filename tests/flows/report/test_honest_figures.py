"""What the terminal, the summary and the page say of real experiments."""

import html
import json
import shutil
import warnings

import numpy as np
import pytest
from helpers import DATA, settings
from PIL import Image

from flows.console import print_summary
from flows.report import animation
from flows.report.page import write_report
from flows.stages.plan import trial_steps
from flows.workspace.presets import PRESETS
from flows.workspace.runs import Run
from pdl import Controller
from pdl.data.tables import read_header, read_table, write_table
from pdl.evaluation.wording import measured_numbers, mesh_name

WALL = PRESETS["arm"]["barriers"][0]
ONE_REACH = {
    "motion.waypoints": [[0.0, -1.1, 1.9, 0.4], [0.1, -0.3, 0.8, 0.4]],
    "motion.seconds": 0.8,
    "filter.rate": 250,
    "runner.tick": "reference",
}


@pytest.fixture
def shown(tmp_path, runner, capsys, monkeypatch):
    """Runs one short experiment. Returns its summary, the terminal's text and the page's."""
    monkeypatch.setattr(animation, "_MAX_FRAMES", 2)

    def experiment(changes, screening=()):
        params = settings("arm", ONE_REACH | changes)
        run = Run.create(tmp_path, "evaluate", params)
        estimator = {"kind": "none", "screening": list(screening)}
        Controller.from_params(params).with_estimator(estimator, {}, []).save(
            run.episode(0).controller
        )
        for step in trial_steps(params, run.episode(0), runner):
            step.work()
        write_report(run)
        capsys.readouterr()
        print_summary(run.summary(), as_json=False)
        return run.summary(), capsys.readouterr().out, html.unescape(run.report.read_text())

    return experiment


def test_each_violation_has_its_barriers_name_and_unit(shown, tmp_path):
    speeds = {"kind": "joint_speeds", "limit": 1.0}
    summary, *texts = shown({"barriers": [WALL, speeds], "filter.enabled": False})
    (episode,), log = summary["episodes"], read_table(tmp_path / "episode_0/log.parquet")
    fastest = log.filter(regex="^true_dq_").abs().max()
    excess, joint = fastest.max() - 1, fastest.idxmax().removeprefix("true_dq_")
    assert episode["violations"]["rad/s"] == episode["max_violation_m"] == pytest.approx(excess)
    assert 0.01 < (wall := episode["violations"]["m"]) < excess
    for text in texts:
        assert f"{100 * wall:.2f} cm, {excess:.3f} rad/s" in text
        assert f"barriers[1] joint_speeds {joint}" in text and "barriers[0] half_space" in text
        assert f"{100 * excess:.2f}" not in text and "never active" not in text
    tracked = measured_numbers(episode)
    assert (tracked["max_violation_m"], tracked["max_violation_rad_s"]) == (
        wall,
        pytest.approx(excess),
    )
    assert "pssf_bound_m" not in tracked


def test_an_idle_filter_says_so(shown):
    summary, *texts = shown({"barriers": [WALL | {"point": [5, 0, 0]}]})
    assert summary["episodes"][0]["max_violation_m"] == 0
    for text in (*texts, *summary["best_controller_cautions"]):
        assert "the filter was never active" in text
    assert "slip" not in texts[0]
    assert "<td>–</td>" not in texts[1], "a column of dashes is left out"


@pytest.mark.filterwarnings("ignore:.*failed screening")
def test_a_controller_that_failed_screening_says_so_wherever_it_is_named(shown):
    summary, terminal, page = shown({}, ["its QP is infeasible"])
    assert summary["episodes"][0]["screening"] == ["its QP is infeasible"]
    for text in (terminal, page, *summary["best_controller_cautions"]):
        assert "may not move a robot: its QP is infeasible" in text
    assert "completed, failed screening" in terminal and "completed, failed screening" in page
    assert "episode_0/controller (failed screening" in terminal


@pytest.mark.slow
def test_forty_rows_raise_no_warning_and_stay_readable(shown, tmp_path):
    walls = [WALL | {"point": [0.7 + 0.01 * index, 0, 0]} for index in range(24)]
    joints = [{"kind": "joint_limits"}, {"kind": "joint_speeds"}]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary, terminal, page = shown({"barriers": walls + joints})
    rows = summary["episodes"][0]["barriers"]
    assert len(rows) == 40 and all(f"<td>{row['name']}</td>" in page for row in rows)
    assert len(terminal.splitlines()) < 10
    assert Image.open(tmp_path / "report/barriers.png").height < 1000


def test_a_log_of_the_first_release_is_qualified_too(tmp_path):
    episode = Run(shutil.copytree(DATA / "v1", tmp_path / "v1")).episode(1)
    stored = read_header(episode.log)
    assert episode.summary().items() >= stored["metrics"].items()
    assert episode.summary()["violations"] == {"m": stored["metrics"]["max_violation_m"]}
    assert episode.summary()["cautions"] == []

    log = read_table(episode.log)
    log.loc[:9, "true_stance_x"] = np.nan
    write_table(episode.log, [log], stored)
    assert episode.summary()["missing_ticks"] == 10

    document = json.loads((path := episode.controller / "controller.json").read_text())
    document["system"]["barriers"] = [{"kind": "joint_speeds"}]
    path.write_text(json.dumps(document))
    assert list(episode.summary()["violations"]) == ["mixed units"]


def test_a_pair_that_is_measured_but_not_guarded_says_so():
    figures = {"barriers": [{"name": (guarded := "barriers[1] self_collision base hand")}]}
    assert mesh_name(guarded, figures) == guarded
    assert "not guarded" in mesh_name("barriers[1] self_collision forearm hand", figures)
