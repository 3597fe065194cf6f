import numpy as np
import pytest
from helpers import SHORT, pdl, pdl_json, settings, tracked_runs

from flows.cli.studies import compare
from flows.studies import margins
from flows.studies.compare import true_model_controller
from pdl import InputError
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant

FOUR_STONES = {"course.spacings": SHORT["course.spacings"][:4]}


def test_compare_and_many_courses(workspace):
    summary = pdl_json(
        workspace, "compare", "--seeds", "1", "--margin", "20", "--set", "learner.batches=300"
    )
    worst = {row["controller"]: row["median"]["max_violation_m"] for row in summary["controllers"]}
    assert len(worst) == 7 and worst["structured"] == worst["true model"] == 0
    assert worst["PD alone"] > worst["CBF-QP"] > worst["damped"] > 0
    assert worst["margin 20"] < worst["CBF-QP"] and summary["margin_search"] == []
    assert "data:image/png" in (workspace / summary["report"]).read_text()
    (logged,) = [
        run for run in tracked_runs(workspace) if run.info.run_id == summary["mlflow_run_id"]
    ]
    assert logged.data.metrics["cbf_qp.max_violation_m"] == worst["CBF-QP"]

    controller = summary["controllers"][-2]["seeds"][0]["episodes"][-1]["controller"]
    pdl(workspace, "course", "generate", "--count", "3", "--stones", "5", "--mean", "0.37")
    totals = pdl_json(workspace, "evaluate", controller, "--courses", "courses")["totals"]
    counts = totals["courses"], totals["completed_within_1mm"], totals["coverage_steps"]
    assert counts == (3, 3, 15)


@pytest.mark.slow
def test_the_search_stops_at_the_least_total_margin_that_is_safe(monkeypatch):
    monkeypatch.setattr(margins, "DIVISIONS", 5)
    attempts = margins.search(settings(changes=FOUR_STONES))
    best, totals = margins.best(attempts), [sum(attempt.margin) for attempt in attempts]
    assert best.safe and best.margin[0] > best.margin[1]
    assert {sum(a.margin) for a in attempts if a.safe} == {max(totals)}
    assert best.walk["rms_torque_nm"] > 1.2 * attempts[0].walk["rms_torque_nm"]
    assert len(margins.search_table(attempts)[2]) == len(attempts)


@pytest.mark.parametrize(
    ("margin", "message"),
    [("wide", "write a number"), ("-1", "zero or more"), ("nan", "finite"), ("1,2,3", "1 or 2")],
)
def test_a_bad_margin_is_refused_before_any_trial(margin, message, workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    with pytest.raises(InputError, match=message):
        compare(margin=[margin])


def test_the_true_model_knows_the_motors_gains():
    changes = {"plant.motor_gain": [0.7, 0.8, 0.9, 1.1], "plant.coulomb_friction": 0.0}
    params = settings("arm", changes)
    controller, still = true_model_controller(params), np.zeros(4)
    system = controller.system
    plant = build_plant(PlantSetup(system, system.task(params), params.plant, 0, 0.001))
    plant.reset()
    plant.apply(controller.inverse_dynamics(plant.read().q, still, still))
    np.testing.assert_allclose(plant.read().dq, still, atol=1e-6)
