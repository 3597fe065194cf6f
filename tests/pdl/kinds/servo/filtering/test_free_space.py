"""Far from every barrier, the filter follows its targets and adds no motion."""

import numpy as np
import pytest
from free_space import (
    ACCELERATIONS,
    JOINTS,
    KINDS,
    RATES,
    SPEED_LIMITS,
    beyond,
    draw_targets,
    follow,
    gentle_swing,
    shared_filter,
)

from pdl import Flag

LAGS = [None, 0.06]
"""Of an unlearned filter on a perfect servo, and a learned one on a lagging servo."""
TOP = 0.9 * SPEED_LIMITS


@pytest.mark.parametrize("lag", LAGS)
@pytest.mark.parametrize("command", ["position", "velocity"])
@pytest.mark.parametrize("rate", RATES)
def test_commands_stay_within_the_range_of_any_targets_and_settle_on_them(rate, command, lag):
    controller, random = shared_filter(command, rate, lag), np.random.default_rng(rate)
    for kind in KINDS * max(1, 100 // rate):
        moving = draw_targets(kind, rate, 2.5, random)
        if command == "velocity":
            moving = np.clip(moving, -0.6, 0.6)  # so that no joint runs out of its range
        targets = np.vstack([moving, np.tile(moving[-1], (round(3.5 * rate), 1))])
        run = follow(controller, targets, lag or 0.0)
        assert beyond(run.commands[: len(moving)], moving).max() < 0.02, kind
        assert np.array_equal(run.commands[-1], targets[-1]), kind
        speeds = np.diff(run.positions, axis=0, prepend=0) * rate
        assert (np.abs(speeds) <= TOP + 1e-6).all(), kind
        assert (np.abs(np.diff(speeds, axis=0)) * rate <= ACCELERATIONS + 1e-3).all(), kind
        assert np.array_equal(run.flags, (run.commands != targets).any(axis=1)), kind


def test_a_gentle_swing_is_followed_through_its_noise():
    controller, random = shared_filter("position", 30), np.random.default_rng(0)
    for _ in range(10):
        targets = gentle_swing(30, 8, 0.01, random)
        assert np.abs(follow(controller, targets).commands - targets).max() < 0.08


@pytest.mark.parametrize("lag", LAGS)
@pytest.mark.parametrize("rate", [30, 250])
def test_a_clean_swing_within_the_limits_is_not_changed(rate, lag):
    t = np.arange(4 * rate)[:, None] / rate
    size = np.array([0.8, 0.5, 0.2, 0.6])
    targets = size * (1 - np.cos(np.sqrt(0.9 * ACCELERATIONS / size) * t))
    run = follow(shared_filter("position", rate, lag), targets, lag or 0.0)
    assert np.array_equal(run.commands, targets) and not run.flags.any()


def test_one_late_target_costs_a_gentle_swing_next_to_nothing():
    targets = gentle_swing(100, 4, 0, np.random.default_rng(1))
    targets[70] = targets[69]
    run = follow(shared_filter("position", 100), targets)
    assert np.abs(run.commands - targets).max() < 0.025
    assert run.commands[170:] == pytest.approx(targets[170:], abs=0.003)


@pytest.mark.parametrize("rate", RATES)
def test_a_target_that_stops_short_is_passed_by_no_more_than_braking_needs(rate):
    t = np.arange(4 * rate)[:, None] / rate
    speeds = np.minimum(0.4 * ACCELERATIONS * t, 1.2) * (t < 1.9)
    targets = np.cumsum(speeds, axis=0) / rate
    commands = follow(shared_filter("position", rate), targets).commands
    last = np.flatnonzero(speeds[:, 0])[-1]
    speed, reached = (commands[last] - commands[last - 1]) * rate, commands[last].copy()
    while (speed := np.maximum(speed - ACCELERATIONS / rate, 0)).any():
        reached += speed / rate
    assert (commands.max(axis=0) <= np.maximum(reached, targets[-1]) + 1e-9).all()
    assert np.abs(commands[last] - targets[last]).max() < 0.5 / rate  # it had been keeping up


@pytest.mark.parametrize("lag", [0.0, 0.013, 0.2])
def test_the_stopping_speed_is_the_most_whose_commands_stay_within_the_distance(lag):
    from pdl.kinds.servo.filtering.approach import stopping_speed

    period, distances = 0.02, np.geomspace(0.01, 2, JOINTS)
    speed = stopping_speed(distances, ACCELERATIONS, period, np.full(JOINTS, lag))
    speeds = speed - ACCELERATIONS * period * np.arange(500)[:, None]
    commands = period * np.cumsum(speeds, axis=0) + lag * speeds
    assert commands[1:].max(axis=0) == pytest.approx(distances)


def test_without_a_time_a_measured_speed_does_not_carry_a_joint_past_its_target():
    controller, target = shared_filter("position", 100), np.array([0.5, -0.5, 0.1, 1.0])
    q, dq, path = np.zeros(JOINTS), np.zeros(JOINTS), []
    for _ in range(100):
        u = controller.filter(np.r_[q, dq], target)
        q, dq = u, (u - q) * 100
        path.append(u)
    assert beyond(np.array(path), target[None]).max() < 1e-9 and np.array_equal(q, target)


@pytest.mark.parametrize(("command", "wanted"), [("position", 6.1), ("velocity", 10.5)])
def test_a_command_that_is_only_clipped_is_flagged(command, wanted):
    controller = shared_filter(command, 30, changes=(("filter.enabled", False),))
    u = controller.filter(np.r_[np.full(JOINTS, 6.0), np.zeros(JOINTS)], [0, 0, 0, wanted])
    assert u[3] == int(wanted) and controller.flags == Flag.ACTIVE


def test_a_joint_at_the_end_of_its_range_flags_a_target_beyond_and_the_repeat_of_a_command():
    controller, x = shared_filter("position", 30), np.r_[np.full(JOINTS, 6.0), np.zeros(JOINTS)]
    controller.reset()
    assert (controller.filter(x, x[:JOINTS] + 0.1, t=0.0) == 6).all()
    assert controller.flags == Flag.ACTIVE
    controller.filter(x, x[:JOINTS], t=1 / 30)
    assert controller.flags == 0
    assert (controller.filter(x, x[:JOINTS] - 0.1, t=1.1 / 30) == 6).all()
    assert controller.flags == Flag.ACTIVE


def test_a_joint_beyond_its_range_is_neither_pulled_in_nor_let_further_out():
    controller, q = shared_filter("position", 30), np.array([6.2, -6.2, 0, 0])
    controller.reset()
    for tick, target in enumerate([q, q, 1.1 * q]):
        assert np.array_equal(controller.filter(np.r_[q, 0 * q], target, t=tick / 30), q)
    assert controller.filter(np.r_[q, 0 * q], 0 * q, t=0.1)[0] < 6.2
