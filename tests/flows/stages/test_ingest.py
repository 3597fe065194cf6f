from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, settings

from flows.stages.ingest import ingest
from pdl import Controller, InputError
from pdl.data.tables import read_header
from pdl.systems.loading import load_params

RECORDINGS = ROOT.parent / "shared" / "recordings"


@pytest.mark.skipif(not RECORDINGS.exists(), reason="../shared/recordings is absent")
@pytest.mark.parametrize(
    ("robot", "mapping", "pattern", "rows", "warned"),
    [
        ("ur10e", "mapping", "*.csv", [3691, 5375], None),
        ("kuka", "mapping", "*.npz", [5027, 5027], None),
        ("tx40", "mapping", "*.csv", [22500], None),
        ("tx40", "judging", "*.csv", [15000], None),
        ("pendulum", "mapping", "traj*.csv", [4997, 4997, 2918], "`q_Joint2` passes the URDF's"),
        ("pendulum", "judging", "2022*.csv", [21949], "repeats the sample before"),
    ],
)
def test_published_recordings_import_unedited(
    robot, mapping, pattern, rows, warned, tmp_path, monkeypatch
):
    example = ROOT / "examples" / "recordings" / robot
    monkeypatch.chdir(RECORDINGS / robot)
    params, files = load_params(example / "params.yaml"), sorted(Path().glob(pattern))
    assert not params.model_fields_set & {"dataset", "learner"}
    controller = Controller.from_params(params)
    episodes = ingest(files, str(example / f"{mapping}.yaml"), controller, params, tmp_path)
    headers = [read_header(episode.log) for episode in episodes]
    assert [header["rows"] for header in headers] == rows
    used = [read_header(episode.dataset)["rows"] for episode in episodes]
    np.testing.assert_allclose(used, rows, rtol=0.03)
    warnings = " ".join(warning for header in headers for warning in header["warnings"])
    assert warned in warnings if warned else not warnings


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (lambda row: row % 100 < 50, "log rejected.*gaps"),
        (lambda row: row < 30, "no unbroken stretch"),
    ],
)
def test_a_refusal_names_the_users_file_and_leaves_nothing(kept, message):
    params, rows = settings("arm"), np.arange(400)
    table = np.c_[rows / 1000, np.zeros((400, 12))]
    np.savetxt("good.csv", table)
    np.savetxt("bad.csv", table[kept(rows)])
    Path("m.yaml").write_text("columns: {t: 1, q: 2..5, dq: 6..9, u: 10..13}")
    files = [Path("good.csv"), Path("bad.csv")]
    with pytest.raises(InputError, match=f"^bad.csv: {message}"):
        ingest(files, "m.yaml", Controller.from_params(params), params, Path("out"))
    assert not list(Path("out").iterdir())
