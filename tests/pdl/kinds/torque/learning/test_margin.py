"""The margin and screening, on logs that keep far from the barrier."""

import numpy as np
import pandas as pd
import pytest
from helpers import settings

import pdl
from pdl import Controller
from pdl.data.strategy import Replay
from pdl.importing.cleaning import dataset_from_rows
from pdl.kinds.torque.learning.margin import conformal_margin, constant_margin
from pdl.kinds.torque.scoring.strategy import TorqueScoring
from pdl.learning.episode import screen
from pdl.learning.folds import make_folds

FAR = {"kind": "half_space", "frame": "tool", "point": [2, 0, 0], "normal": [-1, 0, 0]}
PARAMS = settings("arm", {"barriers": [FAR], "filter.alpha": 30.0, "filter.alpha_e": 30.0})
UNLEARNED = Controller.from_params(PARAMS)
SYSTEM, PERIOD = UNLEARNED.system, 0.01
TRUE = SYSTEM.true_model(PARAMS.plant)


def recording(seed, seconds=20, disturbance=0.5):
    """t, x and u, with a disturbance in torque that no model of the state can explain."""
    random, t = np.random.default_rng(seed), np.arange(0, seconds, PERIOD)
    rates, pushes = random.uniform(1.5, 3.5, 4), random.uniform(2, 12, (6, 4))
    held = (t[:, None] + PERIOD / 2) * rates
    motion = zip(np.sin(held), rates * np.cos(held), -(rates**2) * np.sin(held), strict=True)
    u = np.array([TRUE.regressor(*state) @ TRUE.parameters for state in motion])
    u += disturbance * np.sin(t[:, None, None] * pushes + 9 * pushes).mean(axis=1)
    return t, np.hstack([np.sin(t[:, None] * rates), rates * np.cos(t[:, None] * rates)]), u


def dataset(t, x, u):
    log = pd.DataFrame(np.hstack([x, u]), columns=SYSTEM.state_columns + SYSTEM.columns("u"))
    log.insert(0, "step", 0.0)
    log.insert(0, "t", t)
    return dataset_from_rows(log, UNLEARNED, PARAMS.dataset, "test")[0]


def learn(*log):
    return pdl.fit(UNLEARNED, *log, learner={"network": "never", "caution": None})


@pytest.fixture(scope="module")
def learned():
    return learn(*recording(0))


@pytest.mark.parametrize(("count", "level"), [(4, 0.8), (9, 0.9), (19, 0.9)])
def test_conformal_coverage_is_as_stated(count, level):
    scores = np.random.default_rng(0).lognormal(size=(count + 1, 20_000))
    margin, stated = conformal_margin(scores[:-1], 0.9)
    assert stated == level and (scores[-1] <= margin).mean() == pytest.approx(level, abs=0.01)


def test_a_careful_log_gets_a_margin_that_covers_other_logs_and_not_worse_ones(learned):
    same, _ = TorqueScoring().score(
        learned, [dataset(*recording(seed, 8)) for seed in (1, 2)], 0.021
    )
    assert same["stated_coverage"] == 0.9 and same["measured_coverage"] >= 0.85
    assert 0.0005 < same["barriers"][0]["median_cost"] < 0.02
    assert same["torque_rmse"] < 0.3 < 3 < same["urdf_torque_rmse"]
    worse, _ = TorqueScoring().score(learned, [dataset(*recording(1, 8, disturbance=8))], 0.021)
    assert worse["measured_coverage"] < 0.5


def test_without_evidence_no_coverage_is_stated():
    brief = learn(*recording(0, seconds=1.5))
    assert brief.document["estimator"]["coverage"] is None and "torque_error" not in brief.arrays
    data = pd.DataFrame({"group": np.arange(20), "interior": True})
    far, near = (Replay(np.full((20, 1), h), np.full((20, 1), -2.0)) for h in (1.0, 0.0))
    assert constant_margin(data, far, 0.03, 0.9).level is None
    assert constant_margin(data, near, 0.03, 0.9) == ({"margin": 2.0}, 0.9)
    assert (
        TorqueScoring().score(UNLEARNED, [dataset(*recording(1, 3))], 0.021)[0]["measured_coverage"]
        is None
    )


def test_folds_are_whole_recordings_or_else_contiguous_with_a_gap():
    t = np.arange(0, 20, 0.1)
    data = pd.DataFrame({"t": t, "group": t // 1, "recording": 0})
    folds = make_folds(data, 0.25)
    assert len(folds) == 4 and (sum(fold.judged for fold in folds) == 1).all()
    for judged, unseen in folds:
        assert np.ptp(np.flatnonzero(judged)) + 1 == judged.sum()
        assert np.abs(t[~unseen][:, None] - t[judged]).min() > 0.25
    several = data.assign(recording=t // 7)
    held = [set(several["recording"][fold.judged]) for fold in make_folds(several, 0.25)]
    assert held == [{0}, {1}, {2}]


def with_rotor(controller, joint, inertia):
    theta = controller.estimator.model.theta
    arrays = {"parameters": theta._replace(rotor=inertia * np.eye(4)[joint]).flat()}
    return controller.with_estimator({"kind": "structured"}, arrays, [])


def test_screening_names_the_joint_and_the_cause(learned):
    data = dataset(*recording(1, 4))
    assert learned.screening == screen(learned, data) == []
    (inflated,) = screen(with_rotor(learned, 0, 8.0), data)[-1:]
    assert "joint `waist`: it predicts torque worse than the URDF" in inflated
    assert "joint `wrist`: its inertia is" in screen(with_rotor(learned, 3, 5.0), data)[-1]
    timid = Controller(learned.document, learned.arrays | {"margin": np.array([5000.0])})
    (infeasible,) = screen(timid, data)
    assert "joint `" in infeasible and "half_space" in infeasible and "infeasible" in infeasible


def test_screening_judges_only_states_inside_the_safe_set():
    def behind(x):
        wall = FAR | {"point": [x, 0, 0]}
        return Controller.from_params(settings("arm", {"barriers": [wall]}))

    data = dataset(*recording(1, 6))
    assert screen(behind(0.5), data) == []
    assert "no recorded state is inside" in screen(behind(-2.0), data)[0]
