"""The flags and warnings of a user's own loop, and the stop after a sensor's fault."""

import itertools
import pickle
import time
import warnings

import numpy as np
import pytest
from helpers import settings
from hostile import ABOVE, BELOW, drive, fenced, holding
from servos import AT_START, PAST_THE_WALL, START, servo_settings

from pdl import Controller, Flag
from pdl.filtering.select import build_filter

PERIOD, STILL = 0.02, np.zeros(4)
FAULT = Flag.ACTIVE | Flag.STALE | Flag.STOP
JUMP = np.array([1.0, 0, 0, 0, 0, 0, 0, 0])


@pytest.fixture
def controller():
    return Controller.from_params(servo_settings("position"))


def said_in(controller, poses, times):
    """The warnings of each call, for a robot that rests at these poses."""
    found = []
    for pose, t in zip(poses, times, strict=False):
        with warnings.catch_warnings(record=True, action="always") as caught:
            controller.filter(np.append(pose, STILL), pose, t=t)
        found.append(" ".join(str(one.message) for one in caught))
    return found


def test_a_motion_that_begins_past_a_barrier_is_warned_of_once(controller):
    first, second = said_in(controller, [PAST_THE_WALL] * 2, [1.0, 0.0])
    assert "the motion begins past" in first and "h = -0.0786" in first and not second


def test_one_that_begins_on_a_barrier_or_is_pushed_past_it_later_is_not(controller):
    on_the_limit = np.array([2.82, *START[1:]])
    poses = [on_the_limit, on_the_limit + np.array([0.05, 0, 0, 0])]
    said = said_in(controller, poses, [0, 2 * PERIOD])
    assert controller.flags & Flag.LATE and controller.h.min() < -0.04
    assert not any("begins" in words for words in said)


def test_calls_that_are_always_late_are_warned_of_once(controller):
    said = said_in(controller, itertools.repeat(START), 2 * PERIOD * np.arange(8))
    assert ["periods are missed" in words for words in said].count(True) == 1


@pytest.mark.parametrize(
    ("compiler", "durations", "advice"),
    [
        (True, [0.03] * 30, "robot, guard fewer links"),
        (False, [0.03] * 30, "robot, install a C compiler, guard"),
        (True, [0.03] * 5 + [0.001] * 25, None),
    ],
)
def test_the_usual_time_of_the_first_calls_is_held_against_the_period(
    controller, monkeypatch, compiler, durations, advice
):
    tick = build_filter(controller, "compiled" if compiler else "reference")
    clock = iter(100 + np.repeat(np.cumsum([0, *durations]), 2)[1:])
    with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        patch.setattr(time, "perf_counter", lambda: next(clock))
        for call in range(len(durations)):
            tick.checked(AT_START, START, (), call * PERIOD)
    assert [advice in str(one.message) for one in said] == ([True] if advice else [])


def test_a_call_without_a_time_sets_the_flags(controller):
    controller.filter(AT_START, PAST_THE_WALL)
    assert controller.flags == Flag.ACTIVE
    tick = build_filter(controller)
    tick(AT_START, PAST_THE_WALL, ())
    assert tick.flags == Flag.ACTIVE


def test_a_time_that_is_not_finite_hides_no_jump(controller):
    tick = build_filter(controller)
    for x, t in ((AT_START, 0.0), (AT_START, np.inf), (AT_START + JUMP, PERIOD)):
        tick(x, START, (), t)
    assert tick.flags == FAULT


def test_a_reset_ends_the_stop_after_a_fault(controller):
    tick = build_filter(controller)
    tick(AT_START, START, (), 0.0)
    tick(AT_START + JUMP, START, (), PERIOD)
    assert tick.flags == FAULT
    tick.reset()
    assert np.array_equal(tick(AT_START, START, (), 2 * PERIOD), START) and tick.flags == 0


def test_a_huge_torque_is_filtered_as_any_other_beyond_the_limit():
    controller, x = Controller.from_params(fenced()), np.append(ABOVE, STILL)
    huge, large = (controller.filter(x, np.full(4, torque)) for torque in (1e20, 1e3))
    assert huge == pytest.approx(large) and large.any()


def test_no_jump_is_a_fault_in_a_robot_whose_legs_swap():
    tick = build_filter(Controller.from_params(settings()))
    gait, stone = tick.system.gait, np.array([0.37])
    tick(np.append(gait.end, np.zeros(5)), STILL, stone, 0.0)
    tick(gait.start + 2 * np.eye(10)[1], STILL, stone, 0.001)
    assert not tick.flags & Flag.STOP


def test_after_a_fault_a_servo_keeps_its_last_target_and_h_stays_current(controller):
    tick = build_filter(controller)
    last = tick(AT_START, PAST_THE_WALL, (), 0.0).copy()
    assert not np.array_equal(last, START)
    sagged = AT_START + np.array([0, 0.05, 0, 0, 0, 0, 0, 0])
    assert np.array_equal(tick(sagged + JUMP, START, (), PERIOD), last) and tick.flags == FAULT
    controller.filter(sagged, START)
    assert tick.h == pytest.approx(controller.h)


@pytest.mark.parametrize("compensates", [False, True])
@pytest.mark.parametrize("rate", [20, 200])
def test_after_a_fault_motors_bring_the_robot_back_gently_to_where_it_was(rate, compensates):
    params = fenced({"filter.rate": rate, "robot.compensates_gravity": compensates})
    tick = build_filter(Controller.from_params(params))
    system, x = tick.system, np.append(ABOVE, STILL)
    tick(x + JUMP, holding(system)(0, x), (), -2 / rate)
    tick(x + JUMP, holding(system)(0, x), (), -1 / rate)
    gain = min(10, rate / 10)
    tick(x, STILL, (), -0.5 / rate)
    assert tick.flags == FAULT
    pushed = np.array(ABOVE) + np.array([0.02, 0, 0, 0])
    run = drive(tick, lambda t, x: STILL, pushed, 2 / gain)
    critically_damped = 0.02 * (1 + 2) * np.exp(-2)
    assert run.q[-1] - ABOVE == pytest.approx([critically_damped, 0, 0, 0], abs=0.001)


def test_the_stop_after_a_fault_keeps_the_flags_of_the_filter():
    tick = build_filter(Controller.from_params(fenced()))
    rushing = np.append(BELOW, [30.0, 0, 0, 0])
    tick(rushing, STILL, (), 0.0)
    tick(rushing + 3 * JUMP, STILL, (), 0.001)
    assert tick.flags & FAULT == FAULT and tick.flags & Flag.INFEASIBLE


def test_a_copy_on_a_machine_with_no_compiler_begins_the_motion_again(
    controller, monkeypatch, tmp_path
):
    controller.filter(AT_START, PAST_THE_WALL, t=0.0)
    stored = pickle.dumps(controller)
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="using the reference tick"):
        copy = pickle.loads(stored)
    assert np.array_equal(
        copy.filter(AT_START + JUMP, START + JUMP[:4], t=PERIOD), START + JUMP[:4]
    )
