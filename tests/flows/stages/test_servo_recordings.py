"""Real robots that take positions, from other people's published recordings."""

from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from logged import fitted

from flows.stages.ingest import ingest
from pdl import Controller
from pdl.data.tables import read_header, read_table
from pdl.kinds.servo.scoring.strategy import ServoScoring
from pdl.learning.episode import learn
from pdl.systems.loading import make_params

RECORDINGS = ROOT.parent / "shared" / "recordings"
PUBLISHED = "package://example-robot-data/robots"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not RECORDINGS.exists(), reason="../shared/recordings is absent"),
]


def robot(urdf, joints, frame, rate, **more):
    floor = {"kind": "half_space", "frame": frame, "point": [0, 0, -1], "normal": [0, 0, 1]}
    return make_params(
        {
            "system": "arm",
            "robot": {"urdf": str(urdf), "command": "position", **more},
            "filter": {"rate": rate},
            "barriers": [floor],
            "motion": {"excite": 10, "waypoints": [[0.0] * joints]},
        }
    )


def brought_in(params, files, mapping):
    """The dataset of one recording, and its warnings."""
    Path("mapping.yaml").write_text(mapping)
    controller = Controller.from_params(params)
    (episode,) = ingest(files, "mapping.yaml", controller, params, Path(mkdtemp(dir=".")))
    return read_table(episode.dataset), " ".join(read_header(episode.log)["warnings"])


@pytest.mark.parametrize("copied", [False, True])
def test_of_two_so101_datasets_only_the_copied_one_fails(copied):
    joints = ["shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll"]
    urdf = f"{PUBLISHED}/so_arm_description/urdf/so101.urdf"
    params = robot(urdf, 5, "gripper_frame_link", 20 if copied else 30, actuated=joints)
    controller = Controller.from_params(params)
    rows = pd.read_parquet(min((RECORDINGS / f"so101{'-copied' * copied}/data").glob("*/*")))
    rows = rows[rows["episode_index"] == rows["episode_index"].min()]
    q, u = (np.stack(rows[name])[:, :5] for name in ("observation.state", "action"))
    if copied:
        q, u = ((counts - q.mean(axis=0)) * 2 * np.pi / 4096 for counts in (q, u))
    else:
        lower, upper = controller.system.lower, controller.system.upper
        q, u = (lower + (share + 100) / 200 * (upper - lower) for share in (q, u))
    _, said = fitted(controller, rows["timestamp"], q, u)
    assert ["copies of the measurements" in sentence for sentence in said] == [True] * copied


def test_the_ur5s_late_targets_are_named_and_the_offset_mends_them():
    params = robot(f"{PUBLISHED}/ur_description/urdf/ur5_robot.urdf", 6, "tool0", 125)
    files = sorted((RECORDINGS / "ur5/No9").glob("*.csv"))
    mapping = """files:
      "*actual.csv": {columns: {t: 1, q: 2..7}}
      "*target.csv": {columns: {t: {column: 1, offset: %s}, u: 2..7}}"""
    assert "`offset: -0.008`" in brought_in(params, files, mapping % 0)[1]
    (exact, said), (beyond, _) = (brought_in(params, files, mapping % s) for s in (-0.008, -0.0081))
    assert said == "" and exact.filter(regex="^u_").equals(beyond.filter(regex="^u_"))


def test_the_hebis_bags_import_as_published_and_the_later_one_has_drifted():
    params = robot(RECORDINGS / "hebi/urdf/threeDOF.urdf", 3, "tip", 100)
    early, late = sorted((RECORDINGS / "hebi").glob("*.bag"))
    first, said = brought_in(params, [early], "{trim: [0, 20], columns: {q: q_Red/1..3}}")
    plain = Controller.from_params(params)
    found, _ = learn(plain, [first], None, params.learner, params.dataset.smoothing, 0)
    assert "lag" not in said and found.estimator["screening"] == []

    learned = plain.with_estimator(found.estimator, found.fit.arrays, [])
    for bag, start in ((early, 20), (late, 0)):
        mapping = f"{{trim: [{start}, null], columns: {{q: q_Red/1..3}}}}"
        figures, _ = ServoScoring().score(
            learned, [brought_in(params, [bag], mapping)[0]], params.dataset.smoothing
        )
        assert (
            "has drifted" in " ".join(ServoScoring().drift_notes(found.estimator, figures))
        ) == (bag == late)
