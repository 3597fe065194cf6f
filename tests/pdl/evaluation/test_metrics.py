import json

import numpy as np
import pytest
from helpers import DATA, settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pdl import Controller, load_controller
from pdl.data.tables import read_header, read_table
from pdl.evaluation.metrics import measure, rank
from pdl.evaluation.wording import cautions, measured_numbers, slip_text, violation_text

TASK = {"steps": 1, "timed": True}
SPEEDS = [0.2, 0.9, 1.5, 1.76, 1.2, 0.3]


@pytest.fixture(scope="module")
def limited():
    barrier = {"kind": "joint_speeds", "limit": 1.0}
    return Controller.from_params(settings("arm", {"barriers": [barrier]}))


def swing(controller, bias=0.0):
    """The first joint goes at SPEEDS, and its sensor reads `bias` too low."""
    system, speeds = controller.system, np.array(SPEEDS)
    names = ["step", *system.state_columns, *system.columns("u")]
    log = {name: np.zeros(len(speeds)) for name in names}
    log |= {"t": np.arange(len(speeds)) / 1000, "flags": np.ones(len(speeds))}
    first = system.columns("dq")[0]
    log[first], log[f"true_{first}"] = speeds - bias, speeds
    still = np.zeros(4)
    h = [system.barriers[0].evaluate(still, np.r_[v, 0, 0, 0], still[:0])[0] for v in log[first]]
    return log | dict(zip(system.columns("h"), np.transpose(h), strict=True)), f"true_{first}"


@hypothesis_settings(max_examples=40)
@given(
    lost=st.sets(st.integers(0, len(SPEEDS) - 1), min_size=1),
    bias=st.sampled_from([0.0, 1.0]),
    value=st.sampled_from([np.nan, np.inf]),
)
def test_missing_truth_never_improves_an_experiments_rank(limited, lost, bias, value):
    log, truth = swing(limited, bias)
    whole = measure(log, limited, TASK, "completed")
    log[truth][list(lost)] = value
    holed = measure(log, limited, TASK, "completed")
    assert whole["max_violation_m"] == pytest.approx(0.76)
    if not bias:
        assert holed["max_violation_m"] == pytest.approx(0.76)
    assert rank(holed) > rank(whole)
    assert holed["missing_ticks"] == len(lost) and "data missing" in violation_text(holed)
    assert truth in cautions(holed)[0]
    json.dumps(holed, allow_nan=False)


def test_a_gap_in_a_column_that_no_figure_reads_changes_nothing(limited):
    log, _ = swing(limited)
    with_gap = log | {"temperature": np.full(len(SPEEDS), np.nan)}
    assert measure(with_gap, limited, TASK, "completed") == measure(log, limited, TASK, "completed")


def test_an_experiment_with_no_ticks_measured_nothing(limited):
    log = {name: values[:0] for name, values in swing(limited)[0].items()}
    figures = measure(log, limited, TASK, "stopped")
    assert violation_text(figures) == "not measured" and "no ticks" in cautions(figures)[0]
    assert not [key for key in measured_numbers(figures) if "violation" in key or "torque" in key]
    assert (figures["max_violation_m"], figures["max_slip_m"]) == (0.0, 0.0)


@pytest.fixture
def walk():
    """A stored walk, and a function that measures it."""
    episode = DATA / "v1/episode_1"
    controller, task = load_controller(episode / "controller"), read_header(episode / "log.parquet")
    table = read_table(episode / "log.parquet")
    log = {name: table[name].to_numpy(dtype=float, copy=True) for name in table}
    return log, lambda log, outcome="completed": measure(log, controller, task["task"], outcome)


def test_a_missed_stone_still_counts_when_other_ticks_lack_the_truth(walk):
    log, figures_of = walk
    log["true_stance_x"][log["step"] == 1] += 0.2
    missed = figures_of(log)["violations"]["m"]
    log["true_stance_x"][5:20] = np.nan
    assert figures_of(log)["violations"]["m"] == missed > 0.1


def test_slip_is_not_zero_where_the_plant_cannot_tell(walk):
    log, figures_of = walk
    log["true_stance_x"][10] += 0.004
    assert slip_text(figures_of(log)).endswith(" mm")
    blind = figures_of({name: log[name] for name in log if not name.startswith("true_")})
    assert slip_text(blind) == "–" and "max_slip_m" not in measured_numbers(blind)


def test_a_fall_before_the_first_landing_is_no_perfect_landing(walk):
    log, figures_of = walk
    fallen = figures_of({name: values[:50] for name, values in log.items()}, "fell")
    assert violation_text(fallen).startswith("not measured")
    assert "max_violation_m" not in measured_numbers(fallen)
