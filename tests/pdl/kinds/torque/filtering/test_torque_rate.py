"""`filter.torque_rate` holds for what is sent, and late calls are told and allowed for."""

import numpy as np
import pytest
from hostile import ABOVE, BELOW, FLOOR, drive, fenced, holding

from pdl import Controller, Flag
from pdl.filtering.select import build_filter

NONE = np.zeros(0)
STILL, SLAM = np.append(ABOVE, np.zeros(4)), np.array([60.0, -60.0, 40.0, 9.0])
LIMITED = {"filter.torque_rate": 1000.0, "filter.rate": 500.0}
STEP = 2.0
"""N m in one period."""
pytestmark = pytest.mark.parametrize("tick", ["compiled", "reference"])


@pytest.mark.parametrize("compensates", [False, True])
def test_it_holds_from_the_torque_that_held_the_robot(tick, compensates):
    params = fenced(LIMITED | {"robot.compensates_gravity": compensates})
    safety = build_filter(Controller.from_params(params), tick)
    run = drive(safety, lambda t, x: SLAM * np.sign(0.15 - t), ABOVE, 0.3)
    steps = np.abs(np.diff([holding(safety.system)(0, STILL), *run.u], axis=0))
    assert steps[0].max() == pytest.approx(STEP) and steps.max() < STEP + 1e-9
    assert run.flags[0] == Flag.ACTIVE


@pytest.mark.parametrize("compensates", [False, True])
def test_it_holds_from_the_command_that_reset_is_given(tick, compensates):
    params = fenced(LIMITED | {"robot.compensates_gravity": compensates})
    safety = build_filter(Controller.from_params(params), tick)
    safety(STILL, SLAM, NONE, 0.0)
    before = holding(safety.system)(0, STILL) + np.array([3.0, -3.0, 0.0, 0.0])
    safety.reset(before)
    wanted = before + np.array([-3.0, 3.0, 0.0, 0.0])
    assert safety(STILL, wanted, NONE, 7.0) - before == pytest.approx([-STEP, STEP, 0, 0], abs=0.2)
    assert safety(STILL, wanted, NONE) == pytest.approx(wanted)  # without t there is no limit


def test_a_late_call_saves_up_no_change_and_is_flagged(tick):
    safety = build_filter(Controller.from_params(fenced(LIMITED)), tick)
    sent, late = [], []
    for t in (0.0, 0.002, 0.003, 0.05, 0.052, 3.0):
        sent.append(safety(STILL, SLAM, NONE, t).copy())
        late.append(bool(safety.flags & Flag.LATE))
    steps = np.abs(np.diff(sent, axis=0)).max(axis=1)
    assert steps == pytest.approx([STEP, STEP / 2, STEP, STEP, STEP])
    assert late == [False, False, False, True, False, True]


def test_a_caller_far_slower_than_the_rate_is_filtered_as_at_its_own(tick):
    safety = build_filter(Controller.from_params(fenced()), tick)
    hold = holding(safety.system)
    run = drive(safety, lambda t, x: hold(t, x) + 20 * (BELOW - x[:4]) * (t > 0.1), ABOVE, 2, 30.0)
    assert 0 < run.h[:, FLOOR].min() < 0.02 and run.h.min() > 0
    assert (run.flags[1:] & Flag.LATE).all() and not (run.flags & Flag.INFEASIBLE).any()
