"""Real DVC watches and sets the keys that params.yaml leaves out."""

import re
from pathlib import Path

import pytest
from helpers import GIT_IDENTITY, command, make_workspace

from flows.workspace.root import RESOLVED
from pdl.storage.files import read_json
from pdl.systems.loading import load_params

pytestmark = pytest.mark.slow

PARAMS = Path("params.yaml")
OWN_TEXT = """\
# The cell by the window.
system: arm
episodes: 0
filter: {rate: 200}  # as the driver runs
barriers:
  - {kind: half_space, frame: tool, point: [0.7, 0, 0], normal: [-1, 0, 0]}
motion:
  waypoints: [[0.0, -1.1, 1.9, 0.4], [0.1, -0.3, 0.8, 0.4]]
"""


@pytest.fixture(autouse=True)
def _hand_written_workspace(tmp_path):
    PARAMS.write_text(OWN_TEXT)
    params = load_params(PARAMS)
    PARAMS.unlink()
    make_workspace(tmp_path, params)
    PARAMS.write_text(OWN_TEXT)


def dvc(*arguments, status=0):
    """The stages that ran."""
    output = command(".", "dvc", *arguments, status=status, env=GIT_IDENTITY).stdout
    return re.findall(r"Running stage '(.*)'", output)


def test_a_stage_runs_again_only_when_a_setting_of_its_own_changes():
    last = "validate@0"
    assert dvc("repro", last) == ["settings", "synthesize_unlearned", "experiment@0", last]
    PARAMS.write_text(OWN_TEXT + "seed: 0\nlearner: {hidden: 9}\n")
    assert dvc("repro", last) == ["settings"]
    assert dvc("exp", "run", "-S", "dataset.settle=0.05", last) == ["settings", last]
    assert dvc("repro", last) == []
    PARAMS.write_text(PARAMS.read_text() + "plant: {coulomb_friction: 0.3}\n")
    assert dvc("repro", last) == ["settings", "experiment@0", last]


def test_setting_absent_keys_adds_only_them_to_the_users_text():
    changes = ["filter.margin=0.5", "stress.gate=2", "+plant.payload.tool=1.5"]
    dvc("exp", "run", *(f"--set-param={change}" for change in changes), "settings")
    changed = OWN_TEXT.replace("200}  #", "200, margin: 0.5} #")
    added = "plant:\n  payload:\n    tool: 1.5\nstress:\n  gate: 2\n"
    assert PARAMS.read_text() == changed + added
    assert read_json(RESOLVED) == load_params(PARAMS).model_dump()


def test_a_bad_value_is_refused_and_can_be_set_again():
    dvc("exp", "run", "-S", "learner.held_out=7", "settings", status=255)
    dvc("exp", "run", "-S", "learner.held_out=0.4", "settings")
    assert PARAMS.read_text() == OWN_TEXT + "learner:\n  held_out: 0.4\n"


def test_an_experiment_in_a_temporary_copy_leaves_the_file_alone():
    dvc("exp", "run", "--temp", "--name", "other", "-S", "runner.timeout=3", "settings")
    assert PARAMS.read_text() == OWN_TEXT
    dvc("exp", "branch", "other", "kept")
    recorded = command(".", "git", "show", "kept:params.yaml").stdout
    assert recorded == OWN_TEXT + "runner:\n  timeout: 3\n"
