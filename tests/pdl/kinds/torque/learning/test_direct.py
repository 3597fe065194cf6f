"""Which data the paper's learner is fitted to."""

import numpy as np
import pandas as pd
import pytest
from helpers import run_loop, settings, trial

from flows.workspace.runs import Run
from pdl import Controller, InputError, load_controller
from pdl.kinds.torque.estimators.network import forward
from pdl.kinds.torque.learning.direct import DirectLearner
from pdl.settings.sections.learner import LearnerParams

AS_PRINTED = {"learner.kind": "pdl", "learner.as_printed": True}


def fitted(preset, **learner):
    """δ̂ at each row, where δ is 1 in the second half of a step and −1 elsewhere."""
    controller = Controller.from_params(settings(preset))
    system, progress = controller.system, np.linspace(0.005, 1.195, 120)
    data = pd.DataFrame(0.0, range(120), [*system.state_columns, *system.context_names])
    if preset == "arm":
        data[system.state_columns[0]] = progress
    else:
        data["q_sf"] = (progress - system.gait.phase_offset) / system.gait.phase_gradient[0]
    inputs = data.to_numpy()
    for column in system.columns("residual"):
        data[column] = np.where((progress > 0.5) & (progress < 1), 1.0, -1.0)
    params = LearnerParams(kind="pdl", as_printed=True, batches=150, learning_rate=0.01, **learner)
    fit = DirectLearner(controller, params.effective(), 0.021, 0).fit(data)
    return forward(fit.arrays, inputs)[:, 0]


def test_as_printed_sees_only_the_second_half_of_a_step_unless_told_otherwise():
    np.testing.assert_allclose(fitted("paper-sim")[[20, 75, 115]], [0, 1, 1], atol=0.3)
    for whole in (fitted("paper-sim", phase_window=[-1.0, 2.0]), fitted("arm")):
        np.testing.assert_allclose(whole[[20, 75, 115]], [-1, 1, -1], atol=0.3)
    with pytest.raises(InputError, match="phase_window: no data lies within"):
        fitted("paper-sim", phase_window=[2.0, 3.0])


@pytest.mark.slow
def test_as_printed_reaches_the_papers_hardware_figure_and_crosses_raised_stones(runner, tmp_path):
    run = Run(tmp_path)
    first, _, last = run_loop(run, settings("paper-hardware", AS_PRINTED))
    assert run.episode(1).fit_record()["report"]["training_steps"] == 16
    assert first["max_violation_m"] >= 0.07 and last["outcome"] == "completed"
    assert last["max_violation_m"] <= 0.21 * first["max_violation_m"]
    raised = settings("paper-hardware", {"course.physical": True})
    assert trial(runner, raised)["outcome"] == "fell"
    assert trial(runner, raised, load_controller(last["controller"]))["outcome"] == "completed"
