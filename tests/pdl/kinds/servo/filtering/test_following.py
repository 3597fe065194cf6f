"""A robot that is blocked, carried off, called late or changed winds nothing up."""

import numpy as np
import pytest
from free_space import ACCELERATIONS, JOINTS, SPEED_LIMITS, follow, free_filter, shared_filter

from pdl import Flag

RATE, LAG = 100, 0.03
ZERO, ONE = np.zeros(JOINTS), np.ones(JOINTS)


def drive(controller, target, moved, seconds, start=ZERO):
    """Commands, positions and flags. `moved(t, q, free)` says where the joints really go."""
    by_position, q, dq, rows = controller.system.command == "position", start, ZERO, []
    controller.reset()
    for t in np.arange(0, seconds, 1 / RATE):
        u = controller.filter(np.r_[q, dq], target(t) * ONE, t=t)
        free = q + (u - q) / (1 + LAG * RATE) if by_position else q + u / RATE
        dq = ((reached := moved(t, q, free)) - q) * RATE
        q = reached
        rows.append((u, q, controller.flags))
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("lag", [None, LAG])
def test_a_blocked_joint_is_pushed_lightly_and_can_be_pulled_back(lag):
    speeds = {"barriers": [{"kind": "joint_speeds"}]}
    controller = free_filter("position", RATE, lag, changes=speeds)
    target, blocked = (lambda t: 1.0 if t < 3 else -0.5), (lambda t, q, free: np.minimum(free, 0.3))
    u, q, flags = drive(controller, target, blocked, 6)
    assert u[250:300] - 0.3 == pytest.approx(0.1, abs=0.03)
    assert (flags[250:300] == Flag.ACTIVE | Flag.DRIFT).all()
    assert (q[350] < 0.29).all() and (u[-1] == -0.5).all() and flags[-1] == 0
    assert (np.abs(np.diff(u[100:], axis=0)) * RATE < SPEED_LIMITS + 1).all()


@pytest.mark.parametrize("lag", [None, LAG])
def test_a_robot_that_is_carried_off_is_led_back_from_where_it_is(lag):
    def carried(t, q, free):
        return min(t, 1.5) * ONE if t < 2.5 else free

    u, q, flags = drive(shared_filter("position", RATE, lag), lambda t: 0.0, carried, 6)
    assert np.abs(u - q).max() < 0.4 and np.abs(u - q)[240:250].max() < 0.11
    assert (flags[100:250] & Flag.DRIFT).all() and not u[-1].any()


def test_a_servo_that_sags_is_not_taken_for_a_blocked_one():
    def sagging(t, q, free):
        return free - 0.2 / (1 + LAG * RATE)

    u, q, _ = drive(shared_filter("position", RATE), lambda t: 0.5 * (t > 1), sagging, 4)
    assert not u[:100].any() and (u[-100:] == 0.5).all() and q[-1] == pytest.approx(0.3)


def test_a_braked_velocity_servo_is_not_let_go_at_speed():
    def braked(t, q, free):
        return q if t < 2 else free

    u, _, flags = drive(shared_filter("velocity", RATE), lambda t: 1.5, braked, 3.5)
    assert u[150:200] == pytest.approx(0.2) and (flags[150:200] & Flag.DRIFT).all()
    assert (u[-1] == 1.5).all() and (np.diff(u, axis=0) * RATE < ACCELERATIONS + 1e-6).all()


def test_a_braked_velocity_servo_beside_a_barrier_is_not_taken_to_drift_into_it():
    wall = {"barriers": [{"kind": "joint_limits", "lower": -0.01, "upper": 5}]}
    controller = free_filter("velocity", RATE, changes=wall)
    u, _, _ = drive(controller, lambda t: 1.0 * (t < 1), lambda t, q, free: q, 3)
    assert (u[90] > 0.1).all() and not u[-1].any()


@pytest.mark.parametrize(("rate", "calls"), [(100, 10), (20, 10), (20, 15), (1000, 5)])
def test_a_slow_caller_keeps_up_and_is_told(rate, calls):
    targets = np.full((2 * calls, JOINTS), 0.5)
    with pytest.warns(RuntimeWarning, match=f"periods are missed.* {rate} Hz"):
        run = follow(free_filter("position", rate), targets, rate=calls)
    assert run.commands.max() == 0.5 and (run.commands[-1] == 0.5).all()
    assert np.mean(run.flags & Flag.LATE > 0) >= 0.3
    assert (np.diff(run.commands, axis=0) * calls <= SPEED_LIMITS).all()


def test_a_slow_caller_of_a_learned_filter_keeps_its_servos_within_their_speed():
    controller, q, dq, speeds = free_filter("position", RATE, LAG), ZERO, ZERO, []
    with pytest.warns(RuntimeWarning, match="periods are missed"):
        for tick in range(4 * RATE):
            if tick % 10 == 0:
                u = controller.filter(np.r_[q, dq], ONE, t=tick / RATE)
            speeds.append(dq := (u - q) / (1 / RATE + LAG))
            q = q + dq / RATE
    assert (np.max(speeds, axis=0) < SPEED_LIMITS).all() and (u == 1).all()


@pytest.mark.filterwarnings("ignore:.*periods are missed")
def test_a_missed_period_now_and_then_neither_stops_the_robot_nor_makes_it_jump():
    controller, q, dq, path = shared_filter("position", RATE), ZERO, ZERO, []
    controller.reset()
    for tick in [tick for tick in range(3 * RATE) if tick % 5]:
        u = controller.filter(np.r_[q, dq], ONE, t=tick / RATE)
        q, dq = u, (u - q) * RATE
        path.append(u)
    assert (q == 1).all() and (np.diff(path, axis=0) * RATE <= SPEED_LIMITS).all()


@pytest.mark.filterwarnings("ignore:no safe input")
def test_a_slow_caller_of_a_velocity_servo_stops_in_time():
    wall = {"barriers": [{"kind": "joint_limits", "lower": -1, "upper": 2}]}
    with pytest.warns(RuntimeWarning, match="periods are missed"):
        run = follow(free_filter("velocity", RATE, changes=wall), np.full((30, 4), 1.9), rate=5)
    assert run.positions.max(axis=0) == pytest.approx(1.999, abs=0.001)


@pytest.mark.parametrize(
    ("command", "sent", "x"),
    [("position", 0.05, np.zeros(8)), ("velocity", 0.5, np.r_[ZERO, 0.3 * ONE])],
)
def test_a_motion_goes_on_from_the_command_that_the_robot_last_got(command, sent, x):
    controller = shared_filter(command, RATE)
    controller.reset(sent * ONE)
    assert (controller.filter(x, sent * ONE, t=0.0) == sent).all() and controller.flags == 0
    controller.reset()
    assert (controller.filter(x, sent * ONE, t=0.0) < sent).all()


def test_a_last_command_that_the_robot_is_far_from_is_not_gone_on_from():
    controller = shared_filter("position", RATE)
    controller.reset(ONE)
    assert controller.filter(np.zeros(8), ONE, t=0.0).max() < 0.002


@pytest.mark.parametrize(("moved", "t", "expected"), [(0, 9, 0.05), (0.5, 9, 0.5), (0, 0, 0)])
def test_after_a_pause_only_a_robot_that_has_not_moved_keeps_its_command(moved, t, expected):
    controller = shared_filter("position", RATE)
    controller.reset(0.05 * ONE)
    controller.filter(np.zeros(8), 0.05 * ONE, t=1.0)
    u = controller.filter(np.r_[moved * ONE, ZERO], 0.05 * ONE, t=t)
    assert u == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("offset", "drifted"), [(0.0015, False), (0.004, True)])
def test_a_small_offset_that_lasts_is_drift(offset, drifted):
    def shifted(t, q, free):
        return free + offset / (1 + LAG * RATE)

    flags = list(drive(shared_filter("position", RATE, LAG), lambda t: 0.0, shifted, 2))[2]
    assert not flags[:50].any() and bool(flags[-1] & Flag.DRIFT) == drifted


def test_after_a_pause_a_blocked_joint_is_started_from_and_not_its_command():
    controller = shared_filter("position", RATE, LAG)
    u, _, _ = drive(controller, lambda t: 1.0, lambda t, q, free: q, 2)
    assert u[-1] == pytest.approx(0.103)
    assert controller.filter(np.zeros(8), ONE, t=9.0).max() < 0.01


@pytest.mark.filterwarnings("error")
def test_errors_that_outweigh_a_speed_limit_still_leave_some_speed():
    speeds = {"barriers": [{"kind": "joint_speeds", "limit": 0.4}]}
    controller = free_filter("position", RATE, LAG, changes=speeds)
    u, _, _ = drive(controller, lambda t: -0.2, lambda t, q, free: free + 0.1 / (1 + LAG * RATE), 3)
    assert (u[-1] == -0.2).all()
