"""`pdl import`, `pdl score` and `pdl export --urdf`, one after another as a lab would."""

import runpy
import shutil
import sys

import numpy as np
import pinocchio as pin
import pytest
from helpers import ROOT, pdl, pdl_json, tracked_runs, warm_path

from pdl import load_controller
from pdl.data.tables import read_table

RECORDINGS = ROOT.parent / "shared" / "recordings"
MESH = '<visual><geometry><mesh filename="package://lab/hand.stl"/></geometry></visual>'


def test_from_a_csv_to_a_scored_controller_and_a_urdf(arm, tmp_path):
    text = (ROOT / "pdl/arm/arm.urdf").read_text()
    (tmp_path / "mine.urdf").write_text(text.replace('"hand">', f'"hand">{MESH}', 1))
    (tmp_path / "params.yaml").write_text(
        "system: arm\nrobot: {urdf: mine.urdf}\nlearner: {network: never}\n"
        "barriers: [{kind: half_space, frame: tool, point: [1.5, 0, 0], normal: [-1, 0, 0]}]"
    )
    for number in (0, 1):
        read_table(arm.episode(number).log)[:-1].to_csv(f"{number}.csv", index=False)
    shown = pdl(tmp_path, "import", "0.csv").stdout
    for words in ("Torque error", "N m", "±", "stated coverage", "passed screening"):
        assert words in shown
    (path,) = tmp_path.glob("imports/*/episode_1/controller")
    page = (path.parents[1] / "report/report.html").read_text()
    assert "Torques on held-out data" in page and "Identified values" in page

    scored = pdl_json(tmp_path, "score", path, "1.csv")
    assert scored["torque_rmse"] < scored["urdf_torque_rmse"] / 10 and scored["cautions"] == []
    assert scored["measured_coverage"] >= scored["stated_coverage"] - 0.05
    assert 0 < scored["barriers"][0]["median_cost"] < 0.005
    hand = scored["estimator"]["identified"][3]["mass"]
    assert (
        hand["value"] - hand["urdf"] == pytest.approx(1.5, abs=3 * hand["sd"]) and hand["sd"] < 0.2
    )
    metrics = {key: v for run in tracked_runs(tmp_path) for key, v in run.data.metrics.items()}
    assert metrics["torque_rmse.elbow"] == scored["joints"][2]["rmse"]
    assert metrics["fit_mass.wrist"] == hand["value"]
    assert "learned from this log" in pdl(tmp_path, "score", path, "0.csv").stdout

    assert "never changed" in pdl(tmp_path, "export", path, "--urdf", "mine.urdf", status=2).stderr
    pdl(tmp_path, "export", path, "--urdf", "found.urdf")
    assert "hand.stl" in (tmp_path / "found.urdf").read_text() and not list(tmp_path.glob("*.c"))
    model, q = pin.buildModelFromUrdf("found.urdf"), np.array([0.1, -0.5, 1.0, 0.3])
    controller = load_controller(path)
    expected = controller.mass_matrix(q) - np.diag(controller.estimator.model.theta.rotor)
    np.testing.assert_allclose(pin.crba(model, model.createData(), q), expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.skipif(not RECORDINGS.exists(), reason="../shared/recordings is absent")
def test_a_real_robots_recording_gives_a_filter_that_holds_on_another(monkeypatch, capsys):
    """The TX40: the shortest of the four, and the one with a coupled wrist."""
    script = ROOT / "benchmarks/learning/recordings.py"
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr("benchmarks.common.PDL", shutil.which("pdl", path=warm_path()))
    monkeypatch.setattr(sys, "argv", [script, str(RECORDINGS), "tx40"])
    runpy.run_path(str(script), run_name="__main__")
    shown = capsys.readouterr().out
    _, urdf, _, ours, stated, measured, _, cost, *_ = shown.splitlines()[-1].split()
    assert float(ours) < 3.0 < 15 < float(urdf) and "passed" in shown
    assert float(measured) >= float(stated) - 0.05 and 0 < float(cost) < 20
