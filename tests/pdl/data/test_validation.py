import shutil

import numpy as np
import pytest
from helpers import run_loop, settings

from flows.stages.validate import validate
from flows.workspace.runs import Run
from pdl.data.tables import read_header, read_table, write_table
from pdl.exceptions import LogRejected


def put(column, value):
    def damage(log):
        log.loc[[700, 701], column] = value
        return log

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda log: log.drop(columns="dq_sh"), "`dq_sh` is missing"),
        (lambda log: log.astype({"u_sk": str}), "`u_sk` holds"),
        (put("q_sk", np.nan), "`q_sk`, rows 700, 701: nan is not finite"),
        (put("stone_center", np.inf), "`stone_center`, rows 700, 701: inf is not finite"),
        (put("t", 0.1), "`t`, rows 700, 701: 0.1 does not increase"),
        (put("q_nsk", 30.0), "`q_nsk`, rows 700, 701: 30.0 is outside"),
        (put("u_nsh", 900.0), "`u_nsh`, rows 700, 701: 900.0 is outside"),
        (lambda log: log.drop(range(700, 760)), "`t`, row 700: gaps"),
    ],
)
def test_a_bad_log_is_named_and_kept(damage, message, structured, tmp_path):
    good, episode = structured.episode(0), Run(tmp_path).episode(0)
    shutil.copytree(good.controller, episode.controller)
    write_table(episode.log, [damage(read_table(good.log))], read_header(good.log))
    before = episode.log.read_bytes()
    with pytest.raises(LogRejected) as refusal:
        validate(settings(), episode)
    assert message in str(refusal.value) and str(episode.log) in str(refusal.value)
    assert episode.log.read_bytes() == before and not episode.dataset.exists()


def test_a_fall_still_yields_its_good_steps_and_is_never_the_best(tmp_path):
    changes = {"course.spacings": [0.37, 0.37, 0.37, 0.43], "course.physical": True, "episodes": 0}
    run = Run.create(tmp_path, "run", params := settings(changes=changes))
    (result,) = run_loop(run, params)
    assert (result["outcome"], result["steps_completed"]) == ("fell", 3)
    assert set(read_table(run.episode(0).dataset)["step"]) == {0, 1, 2, 3}
    assert run.summary()["best_controller"] is None
    assert "the experiment did not complete" in result["pssf_caveats"]


def test_an_experiment_with_no_good_step_leaves_the_estimator_alone(tmp_path):
    first, second = run_loop(
        Run(tmp_path), settings(changes={"robot.torque_limit": 1.0, "episodes": 1})
    )
    assert first["outcome"] == second["outcome"] != "completed"
    assert first["ticks"] == second["ticks"]
