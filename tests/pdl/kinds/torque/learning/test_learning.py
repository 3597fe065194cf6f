import numpy as np
import pandas as pd
import pytest
from helpers import run_loop, settings, trial
from hypothesis import given
from hypothesis import strategies as st

from flows.studies.compare import true_model_controller
from flows.workspace.runs import Run
from pdl import Controller, load_controller
from pdl.data.tables import read_table
from pdl.filtering.select import build_filter
from pdl.kinds.torque.residuals import replay
from pdl.learning.episode import learn, screen
from pdl.learning.memory import remember
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack


def test_structured_learner_misses_nothing_after_one_episode(structured, runner):
    before, after = (structured.episode(n).summary() for n in (0, 1))
    assert before["max_violation_m"] >= 0.015
    assert (after["outcome"], after["max_violation_m"]) == ("completed", 0)
    assert after["max_slip_m"] < 0.005
    limit = trial(runner, settings(), true_model_controller(settings()))
    for cost in ("rms_torque_nm", "peak_torso_lean_rad"):
        assert after[cost] == pytest.approx(limit[cost], rel=0.15)


def test_the_papers_learner_reaches_the_papers_figure(papers):
    before, after = (papers.episode(n).summary() for n in (0, 3))
    assert after["outcome"] == "completed" and after["max_slip_m"] < 0.005
    assert after["max_violation_m"] <= min(0.003, 0.15 * before["max_violation_m"])


@pytest.mark.parametrize(
    ("preset", "changes"), [("paper-hardware", {}), ("paper-sim", {"plant.mass_scale": 0.8})]
)
@pytest.mark.slow
def test_other_model_errors_are_learned(preset, changes, tmp_path):
    before, after = run_loop(Run(tmp_path), settings(preset, changes | {"episodes": 1}))
    assert before["max_violation_m"] >= 0.02
    assert after["outcome"] == "completed" and after["max_violation_m"] <= 0.001


def test_on_physical_stones_only_the_learned_controller_crosses(structured, runner):
    params = settings(changes={"course.physical": True})
    fallen = trial(runner, params)
    assert (fallen["outcome"], fallen["steps_completed"]) == ("fell", 1)
    crossed = trial(runner, params, load_controller(structured.episode(1).controller))
    assert (crossed["outcome"], crossed["steps_completed"]) == ("completed", 16)


def test_the_pssf_bound_holds_before_and_after_learning_and_shrinks(structured):
    before, after = (structured.episode(n).summary() for n in (0, 1))
    assert before["pssf_caveats"] == []
    assert before["max_path_violation_m"] <= before["pssf_bound_m"]
    assert before["pssf_bound_m"] == pytest.approx(before["delta_max"] / 70**2)
    assert after["pssf_bound_m"] < before["pssf_bound_m"] / 10
    assert after["max_path_violation_m"] <= after["pssf_bound_m"]
    saturated = f"{after['saturated_ticks']} saturated ticks"
    assert (saturated in after["pssf_caveats"]) == (after["saturated_ticks"] > 0)


def test_measured_residuals_are_those_of_the_true_model(structured):
    data = read_table(structured.episode(0).dataset)
    assert (data.groupby("segment")["step"].nunique() == 1).all()
    left = replay(build_filter(true_model_controller(settings())), data, 0.021).residual
    measured = stack(data, ["residual_1", "residual_2"])
    assert np.abs(left).mean() < 0.01 * np.abs(measured).mean()


def test_algorithm_1_as_printed_uses_only_the_state_and_the_newest_data(papers):
    params = LearnerParams(kind="pdl", as_printed=True, batches=100)
    data, memory = (
        read_table(papers.episode(1).dataset),
        read_table(papers.episode(1).fit / "memory.parquet"),
    )
    fits = [
        learn(load_controller(papers.episode(n).controller), [data], old, params, 0.021, 0)[0].fit
        for n, old in ((0, None), (1, memory))
    ]
    assert fits[0].arrays.keys() == {"w1", "b1", "w2", "b2", "w3", "b3"}
    assert fits[0].arrays["w2"].shape == (2, 50, 50) and not fits[0].arrays["w1"][:, 10].any()
    for name, array in fits[0].arrays.items():
        np.testing.assert_array_equal(array, fits[1].arrays[name])


@given(st.lists(st.integers(2, 8), min_size=1, max_size=12))
def test_memory_is_bounded_keeps_whole_steps_and_never_trains_on_a_held_out_one(sizes):
    random, memory, held = np.random.default_rng(0), None, {}
    for episode, steps in enumerate(sizes):
        group = np.repeat(np.arange(steps), 10)
        data = pd.DataFrame(
            {"t": 0.0, "group": group, "segment": group, "name": 100 * episode + group}
        )
        memory = remember(memory, [data], 0.25, 100, random)
        assert len(memory) <= 110 and (memory.groupby("group").size() == 10).all()
        assert (memory["name"] >= 100 * episode).any()
        for name, out in zip(memory["name"], memory["held_out"], strict=True):
            assert held.setdefault(name, out) == out


def test_screening_names_what_is_wrong(papers):
    good, data = (
        load_controller(papers.episode(1).controller),
        read_table(papers.episode(0).dataset),
    )
    assert screen(good, data) == []
    for change, named in ((np.nan, "non-finite"), (1e6, "estimate reaches"), (-3000, "infeasible")):
        bad = Controller(good.document, good.arrays | {"b3": good.arrays["b3"] + change})
        assert named in " ".join(screen(bad, data))
