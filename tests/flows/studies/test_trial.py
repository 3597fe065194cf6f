import shutil
from pathlib import Path

import pytest
from helpers import ROOT, settings

from flows.studies.trial import Trial, pack, unzip
from flows.workspace.runs import Run
from pdl import Controller
from pdl.systems.loading import make_params


@pytest.mark.parametrize("place", ["robots/arm.urdf", "../robots/arm.urdf"])
def test_a_packed_trial_needs_nothing_that_stays_behind(place, tmp_path, monkeypatch):
    (tmp_path / "home/lab").mkdir(parents=True)
    monkeypatch.chdir("home/lab")
    Path(place).parent.mkdir()
    shutil.copy(ROOT / "pdl/arm/arm.urdf", place)
    params = settings("arm", {"robot.urdf": place, "robot.packages": [str(Path(place).parent)]})
    checksum = Controller.from_params(params).checksum
    unzip(pack(Trial("one", params), Path("trial"), "sweep"), tmp_path / "worker")

    monkeypatch.chdir(tmp_path / "worker")
    shutil.rmtree(tmp_path / "home")
    carried = make_params(Run(Path("trial")).record["local_params"])
    assert Controller.from_params(carried).checksum == checksum
    assert Path(carried.robot.packages[0], "arm.urdf").exists()
