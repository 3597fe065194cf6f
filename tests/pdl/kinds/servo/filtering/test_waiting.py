"""A robot that begins past a barrier waits there. One that is pushed past comes back."""

import numpy as np
import pytest
from free_space import JOINTS, follow, free_filter

from pdl import Flag
from pdl.filtering.select import build_filter

RATE, ZERO, ONE = 50, np.zeros(JOINTS), np.ones(JOINTS)
PAST = {"barriers": [{"kind": "joint_limits", "lower": 0.2, "upper": 5}]}
"""Every joint begins 0.2 rad past it."""
pytestmark = pytest.mark.filterwarnings("ignore:.*(begins past|no safe input)")
COMMANDS = pytest.mark.parametrize("command", ["position", "velocity"])


def with_errors(controller):
    controller.arrays["response"][6:] = [[0.01], [0.02]]
    return controller


@COMMANDS
@pytest.mark.parametrize("lag", [None, 0.05])
def test_it_waits_under_noisy_sensors_and_is_warned_of_once(command, lag):
    controller, random = free_filter(command, RATE, lag, changes=PAST), np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match=r"begins past barriers\[0\].*-0\.2") as said:
        for tick in range(10 * RATE):
            x = np.r_[random.normal(0, 0.0001, JOINTS), ZERO] * (tick > 0)
            assert not controller.filter(x, ZERO, t=tick / RATE).any() and controller.flags == 0
    assert len(said) == 1


@COMMANDS
def test_it_goes_no_deeper_leaves_when_told_and_does_not_return(command):
    asked = np.repeat([-1.0, 0.1, -1.0, 1.0, *[-1.0] * 4], 2 * RATE)[:, None] * ONE
    if command == "velocity":
        asked[2 * RATE : 4 * RATE] = 0.05
    run = follow(free_filter(command, RATE, changes=PAST), asked)
    reached = run.positions[2 * RATE - 1 :: 2 * RATE]
    assert reached[0] == pytest.approx(0, abs=1e-6)
    assert reached[1] == pytest.approx(0.1, abs=0.002)
    assert reached[2] == pytest.approx(0.1, abs=0.002)
    assert (reached[3] > 0.99).all() and reached[-1] == pytest.approx(0.201, abs=1e-4)
    assert not (run.flags & Flag.INFEASIBLE).any()


def test_a_joint_that_waits_is_not_moved_by_the_speed_of_another():
    first = {"barriers": [PAST["barriers"][0] | {"joints": ["joint1"]}]}
    controller = with_errors(free_filter("position", RATE, 0.05, changes=first))
    run = follow(controller, np.tile([0, 1.0, 1.0, 1.0], (2 * RATE, 1)), 0.05)
    assert not run.commands[:, 0].any() and (run.commands[-1, 1:] == 1).all()


def test_a_joint_that_begins_only_within_its_margin_rests_but_makes_room_for_speed():
    near = {"barriers": [{"kind": "joint_limits", "joints": ["joint1"], "lower": -0.005}]}
    controller = with_errors(free_filter("position", RATE, 0.05, changes=near))
    targets = np.repeat([ZERO, [0, 3.0, 0, 0]], RATE, axis=0)
    commands = follow(controller, targets, 0.05).commands
    assert not commands[:RATE].any() and commands[-1, 0] > 0.02


@COMMANDS
def test_one_that_is_pushed_past_is_led_back_slowly(command):
    wall = {"barriers": [{"kind": "joint_limits", "lower": -0.02, "upper": 5}]}
    controller, q, dq = free_filter(command, RATE, changes=wall), ZERO, ZERO
    for tick in range(4 * RATE):
        u = controller.filter(np.r_[q, dq], ZERO, t=tick / RATE)
        if command == "position":  # a load that stays
            reached = u - 0.08 * (tick > 5)
        else:
            reached = q + u / RATE - 0.08 * (tick == 5)
        assert tick < 8 or np.abs(reached - q).max() * RATE < 0.6
        q = reached
    assert ((q > -0.02) & (q < 0)).all()


@COMMANDS
def test_without_a_time_it_waits_only_while_it_rests_and_is_told_to(command):
    controller = free_filter(command, RATE, changes=PAST)
    assert not controller.filter(np.zeros(8), ZERO).any()
    assert (controller.filter(np.zeros(8), -ONE) > 0).all()
    assert (controller.filter(np.r_[ZERO, -0.05 * ONE], ZERO) > 0).all()


def test_one_that_begins_past_and_is_heading_deeper_is_flagged():
    controller = free_filter("velocity", RATE, changes=PAST)
    u = controller.filter(np.r_[ZERO, -ONE], -ONE, t=0.0)
    assert Flag.INFEASIBLE in controller.flags and (u > -1).all()


@pytest.mark.parametrize("tick", ["compiled", "reference"])
@pytest.mark.parametrize("t", [None, 0.0])
def test_one_wild_speed_does_not_widen_the_range_of_targets(tick, t):
    controller = free_filter("position", RATE, 0.05)
    controller.arrays["response"][3] = 0.04  # the delay
    u = build_filter(controller, tick)(np.r_[ZERO, 1e4 * ONE], ZERO, np.zeros(0), t)
    assert (np.abs(u) <= controller.system.upper).all()
