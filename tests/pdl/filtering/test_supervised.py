"""Wrapped angles, sensors that jump, and what a user's own loop is told."""

import copy
import pickle
import time
import warnings

import numpy as np
import pytest
from free_space import JOINTS, free_filter

from pdl import Flag, InputError, NonFiniteError
from pdl.filtering.select import build_filter

RATE, ZERO, ONE = 100, np.zeros(JOINTS), np.ones(JOINTS)
COMMANDS = pytest.mark.parametrize("command", ["torque", "position", "velocity"])
FAULT = Flag.STOP | Flag.STALE


def same(angles):
    return angles


def signed(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


def positive(angles):
    return angles % (2 * np.pi)


def run(controller, start, path, report=same, ask=same, ticks=200, differenced=False):
    """The true positions, the commands and the flags, as the robot is led along a path."""
    command, q, dq, rows = controller.system.command, start * ONE, ZERO, []
    controller.reset()
    last = report(q)
    for tick in range(ticks):
        t, seen = tick / RATE, report(q)
        goal = start + path(t) * ONE
        wanted = {
            "position": ask(goal),
            "velocity": 5 * (goal - q),
            "torque": controller.mass_matrix(q) @ (50 * (goal - q) - 14 * dq),
        }[command]
        x, last = np.r_[seen, (seen - last) * RATE if differenced else dq], seen
        u = controller.filter(x, wanted, t=t)
        if command == "torque":
            load = controller.inverse_dynamics(q, dq, ZERO)
            dq = dq + np.linalg.solve(controller.mass_matrix(q), u - load) / RATE
        else:
            dq = u if command == "velocity" else 0.3 * signed(u - q) * RATE
        q = q + dq / RATE
        rows.append((q, u, controller.flags))
    return map(np.array, zip(*rows, strict=True))


@COMMANDS
@pytest.mark.parametrize(("start", "wrap"), [(3.0, signed), (6.1, positive)])
def test_wrapped_states_and_targets_give_the_motion_that_whole_ones_do(command, start, wrap):
    limit = {"barriers": [{"kind": "joint_limits", "lower": 2.0, "upper": start + 0.3}]}
    controller = free_filter(command, RATE, kind="continuous", changes=limit)
    expected = list(run(controller, start, lambda t: 0.3 * t))
    assert expected[0][-1] == pytest.approx(start + 0.3, abs=0.01)
    for report, ask in ((wrap, same), (same, wrap), (wrap, wrap)):
        found = run(controller, start, lambda t: 0.3 * t, report, ask)
        for ours, theirs in zip(found, expected, strict=True):
            assert ours == pytest.approx(theirs, abs=1e-6)


def test_a_speed_that_is_the_difference_of_wrapped_angles_is_not_believed():
    speeds = {"barriers": [{"kind": "joint_speeds"}]}
    controller = free_filter("torque", RATE, kind="continuous", changes=speeds)
    _, u, flags = run(controller, 3.0, lambda t: 0.3 * t, signed, differenced=True)
    assert np.abs(u).max() < 15 and not (flags & Flag.INFEASIBLE).any()


@pytest.mark.parametrize("t", [0.0, None])
def test_a_first_target_on_another_turn_is_reached_the_short_way(t):
    controller = free_filter("position", RATE, kind="continuous")
    u = controller.filter(np.r_[-3.13 * ONE, ZERO], 3.14 * ONE, t=t)
    assert ((u < -3.13) & (u >= 3.14 - 2 * np.pi)).all()


def test_a_joint_that_has_not_wrapped_may_be_sent_more_than_half_a_turn():
    controller = free_filter("position", RATE, kind="continuous")
    q, _, _ = run(controller, 0.0, lambda t: 4.0, ticks=400)
    assert q[-1] == pytest.approx(4.0)
    u = controller.filter(np.r_[10.4 * ONE, ZERO], 10.4 * ONE, t=60.0)  # it was turned meanwhile
    assert (u == 10.4).all()


def test_turns_are_kept_over_a_pause_and_taken_from_the_last_command():
    controller = free_filter("position", RATE, kind="continuous")
    list(run(controller, 3.0, lambda t: 0.4, signed))
    x = np.r_[signed(3.5 * ONE), ZERO]
    assert controller.filter(x, x[:JOINTS], t=60.0) == pytest.approx(3.5)
    controller.reset(3.5 * ONE)
    assert controller.filter(x, x[:JOINTS], t=0.0) == pytest.approx(3.5)


@COMMANDS
@pytest.mark.parametrize(("kind", "jump"), [("revolute", 2 * np.pi), ("continuous", -0.6)])
def test_any_other_jump_stops_the_robot_until_it_is_reset(command, kind, jump):
    controller, calls = free_filter(command, RATE, kind=kind), iter(range(999))

    def faulty(q):
        return q + np.r_[0, jump * (next(calls) > 50), 0, 0]

    with pytest.warns(RuntimeWarning, match=f"joint2 jumped by {jump:.1f}"[:-1]):
        q, _, flags = run(controller, 0.0, lambda t: 0.5 * t, faulty)
    assert not (flags[:50] & FAULT).any() and ((flags[50:] & FAULT) == FAULT).all()
    assert np.abs(q[50:] - q[49]).max() < 0.03 and np.abs(q[-1] - q[-2]).max() < 1e-5
    assert not list(run(controller, 0.0, lambda t: 0.0, ticks=5))[2].any()


def test_a_time_that_goes_back_begins_a_motion_anywhere():
    controller = free_filter("position", RATE)
    for t, q in ((1.0, ZERO), (0.0, ONE)):
        assert np.array_equal(controller.filter(np.r_[q, ZERO], q, t=t), q)
        assert controller.flags == 0


def test_a_nan_is_not_a_jump_and_does_not_hide_one():
    controller = free_filter("position", RATE, kind="continuous")
    controller.filter(np.zeros(8), ZERO, t=0.0)
    for x, target in ((np.full(8, np.nan), ZERO), (np.zeros(8), np.nan * ONE)):
        with pytest.raises(NonFiniteError):
            controller.filter(x, target, t=0.01)
    assert not controller.filter(np.zeros(8), ZERO, t=0.02).any() and controller.flags == 0
    with pytest.raises(NonFiniteError):
        controller.filter(np.full(8, np.nan), ZERO, t=0.03)
    with pytest.warns(RuntimeWarning, match="jumped"):
        assert not controller.filter(np.ones(8), ONE, t=0.04).any()


def test_a_joint_that_says_it_is_fast_may_move_as_far_as_it_says():
    controller = free_filter("velocity", 10)
    for tick in range(3):
        controller._tick(np.r_[1.5 * tick * ONE, 15 * ONE], ZERO, (), tick / 10)
        assert Flag.STOP not in controller.flags


@COMMANDS
def test_jitter_is_no_missed_period(command):
    controller, random = free_filter(command, RATE), np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for tick in [*range(200), 201]:
            controller.filter(np.zeros(8), ZERO, t=(tick + random.uniform(-0.2, 0.2)) / RATE)
            assert controller.flags == Flag.LATE * (tick == 201)


def test_a_tick_that_is_slower_than_its_period_is_warned_of(monkeypatch):
    controller, clock = free_filter("position", RATE), iter(np.arange(0, 9, 0.015))
    controller.reset()
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    with pytest.warns(RuntimeWarning, match="a call takes 15 ms.* is 10 ms") as said:
        for tick in range(60):
            controller.filter(np.zeros(8), ZERO, t=tick / RATE)
    assert len(said) == 1 and said[0].filename == __file__


def test_a_fallback_to_the_reference_tick_warns(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler"), monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="reference tick.*no-such-compiler"):
        free_filter("position", RATE).filter(np.zeros(8), ZERO)


def test_reset_refuses_a_command_that_no_robot_got():
    controller = free_filter("position", RATE)
    with pytest.raises(InputError, match=r"reset: u has shape \(2,\)"):
        controller.reset([0, 0])
    with pytest.raises(NonFiniteError, match="reset: u"):
        controller.reset(np.nan * ONE)


@pytest.mark.parametrize("name", ["compiled", "reference"])
@pytest.mark.parametrize("command", ["torque", "position"])
@pytest.mark.filterwarnings("ignore:.*(begins past|a call takes)")
def test_a_copy_goes_on_with_the_motion_by_itself(command, name):
    changes = {"barriers": [{"kind": "joint_limits", "lower": 3.1, "upper": 9}]}
    if command == "torque":
        changes |= {"filter.torque_rate": 500, "robot.compensates_gravity": True}
    controller = free_filter(command, RATE, kind="continuous", changes=changes)
    controller._tick = build_filter(controller, name)

    def play(player, ticks):
        states = [np.r_[signed(3.0 + 0.01 * tick * ONE), ONE] for tick in ticks]
        calls = zip(states, ticks, strict=True)
        return [player.filter(x, 4 * ONE, t=tick / RATE) for x, tick in calls]

    play(controller, range(20))
    copies = [copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    assert all(np.array_equal(each.h, controller.h) for each in copies)
    expected = np.array(play(controller, range(20, 30)))
    for each in copies:
        assert each.checksum == controller.checksum and each._tick.name == name
        assert np.array(play(each, range(20, 30))) == pytest.approx(expected, abs=1e-7)
