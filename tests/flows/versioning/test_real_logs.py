"""Under DVC, a real robot's log is credited only to the settings that made it."""

import re
from pathlib import Path

import pytest
from helpers import GIT_IDENTITY, command

from flows.stages.experiment import request_for
from flows.versioning.real_logs import keeps_real_log
from flows.workspace.runs import Run
from pdl import InputError
from pdl.data.tables import read_header, read_table, write_table
from pdl.storage.files import md5
from pdl.systems.loading import load_params

PARAMS = Path("params.yaml")


def relabel(episode, **fields):
    """The simulated log stands for a robot's, in DVC's record too."""
    before, header = md5(episode.log), read_header(episode.log) | {"simulated": False} | fields
    write_table(episode.log, [read_table(episode.log)], header)
    lock = Path("dvc.lock")
    lock.write_text(lock.read_text().replace(before, md5(episode.log)))


@pytest.fixture
def episode(released, monkeypatch):
    monkeypatch.chdir(released / "arm")
    return Run(Path("pipeline")).episode(0)


@pytest.mark.parametrize("from_release", [True, False])
def test_any_change_to_the_experiment_is_refused_by_name(episode, from_release):
    if from_release:
        relabel(episode)
    else:
        sent = request_for(load_params(PARAMS)).model_dump(mode="json")
        relabel(episode, settings={key: sent[key] for key in ("plant", "safety", "seed", "tick")})
        Path("dvc.lock").unlink()
    assert keeps_real_log(load_params(PARAMS, {"learner.held_out": 0.4}), episode)
    for key, value, named in [
        ("motion.seconds", 3.0, "the task"),
        ("seed", 1, "seed"),
        ("plant.payload", {"tool": 2.0}, "plant.payload.tool"),
        ("plant.options", {"address": "tcp://127.0.0.1:1"}, "plant.options"),
        ("safety.max_stale_ticks", 5, "safety.max_stale_ticks"),
    ]:
        with pytest.raises(InputError, match=f"changed: {named}"):
            keeps_real_log(load_params(PARAMS, {key: value}), episode)


@pytest.mark.slow
def test_the_advice_works_although_dvc_checks_the_log_out_again(episode):
    relabel(episode)
    for step in ("git init", "dvc commit -f experiment@0", "git add -A", "git commit -m log"):
        command(".", *step.split(), env=GIT_IDENTITY)
    real = md5(episode.log)
    again = ["dvc", "exp", "run", "-S", "motion.seconds=3.0", "experiment@0"]
    refusal = command(".", *again, status=255, env=GIT_IDENTITY).stderr
    assert (
        real in Path("dvc.lock").read_text() and "seconds: 3.0" not in Path("dvc.lock").read_text()
    )
    advice = re.search("mv .*", refusal)[0].split()
    command(".", *advice)
    command(".", *again, env=GIT_IDENTITY)
    assert read_header(episode.log)["task"]["duration"] == 6 and md5(Path(advice[-1])) == real
