"""Where a wrap ends and a jump begins, and when a call is late."""

from types import SimpleNamespace

import numpy as np
import pytest
from free_space import shared_filter

from pdl.filtering.continuity import Continuity
from pdl.filtering.pacing import Pacing, longest_pause
from pdl.systems.kind import kind_named

TURN = 2 * np.pi


def two_joints(command="position", limit=2.0, continuous=(True, False)):
    """The first is the one that the tests move."""
    model = shared_filter("position", 100).system.model
    joints = SimpleNamespace(joints=model.joints[:2], pinocchio=model.pinocchio)
    system = SimpleNamespace(
        model=joints,
        kind=kind_named(command),
        home=np.zeros(2),
        continuous=np.array(continuous),
        speed_limit=np.full(2, limit),
    )
    return Continuity(system, 0.01)


def play(continuity, readings, elapsed=0.03, sent=None):
    """The first joint's last position and speed. By default it may move by 0.3 rad."""
    for q, dq in readings:
        x = continuity.state(np.array([q, 0, dq, 0.0]), elapsed, sent)
    return x[::2].tolist()


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("step", "speeds", "limit", "jumps"),
    [
        (0.29, (0, 0), 2, False),
        (0.31, (0, 0), 2, True),
        (0.9, (9, 9), 2, False),
        (0.9, (0, 30), 2, True),
        (0.9, (30, 0), 2, True),
        (2.0, (0, 0), 1e6, False),
        (2.2, (0, 0), 1e6, True),
    ],
)
def test_a_step_is_explained_by_the_limit_or_by_a_speed_that_lasts(way, step, speeds, limit, jumps):
    continuity = two_joints(limit=limit, continuous=(False, False))
    q, dq = play(continuity, [(1.0, way * speeds[0]), (1 + way * step, way * speeds[1])])
    assert (continuity.fault is not None) == jumps
    assert q == (1 if jumps else 1 + way * step) and (not jumps or abs(dq) <= limit)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("command", "sent", "step", "jumps"),
    [
        ("position", 0.8, 0.89, False),
        ("position", 0.8, 0.91, True),
        ("position", 0.8, -0.29, False),
        ("velocity", 0.8, 0.5, True),
    ],
)
def test_a_position_servo_may_snap_to_its_target(way, command, sent, step, jumps):
    continuity = two_joints(command)
    play(continuity, [(0, 0), (way * step, 0)], sent=np.array([way * sent, 0]))
    assert (continuity.fault is not None) == jumps


def test_the_first_jump_is_named_and_later_states_go_on_as_if_there_had_been_none():
    continuity = two_joints()
    assert play(continuity, [(0.5, 0), (1.5, 0), (2.7, 0), (2.75, 0)])[0] == pytest.approx(0.55)
    assert continuity.fault == "joint1 jumped by 1 rad in 0.03 s"


def test_slow_motion_and_a_nan_add_up_to_no_jump():
    continuity = two_joints()
    readings = [(q, 0) for q in np.arange(0, 1, 0.09)] + [(np.nan, 0), (1.25, 50)]
    assert play(continuity, readings) == [1.25, 50] and continuity.fault is None


def test_many_turns_are_counted_even_at_over_half_a_turn_a_call():
    continuity, angles = two_joints(), 4.0 * np.arange(9)
    assert play(continuity, [(q % TURN, 20) for q in angles], 0.2) == pytest.approx([32, 20])
    assert play(continuity, [(35 % TURN, 0)], 9.0)[0] == pytest.approx(35)
    assert play(continuity, [(38 % TURN, 0)], 9.0)[0] == pytest.approx(38)


def test_once_a_state_has_wrapped_each_target_is_the_short_way_from_the_last():
    continuity, x = two_joints(), np.array([3.2, 0, 0, 0])
    play(continuity, [(3.1, 0), (3.2 - TURN, 0)])
    found = [continuity.target(x, np.array([q % TURN, 0]))[0] for q in (5.5, 7.8, 10.1)]
    assert found == pytest.approx([5.5, 7.8, 10.1])


def test_only_position_commands_of_continuous_joints_are_angles():
    assert two_joints().wraps_targets and not two_joints("velocity").wraps_targets
    assert not two_joints(continuous=(False, False)).wraps_targets
    (continuity := two_joints("velocity")).reset(np.array([TURN, 0]))
    assert play(continuity, [(0.1, 0)]) == [0.1, 0]


@pytest.mark.parametrize(
    ("intervals", "late"),
    [
        ([1, 3, 1, 1], [1]),
        ([1.3] * 6, [1, 5]),
        ([0.1] * 9 + [2.0], [9]),
        ([0.6, 1.6], []),
    ],
)
def test_lateness_adds_up_but_earliness_is_not_saved(intervals, late):
    pacing = Pacing(0.01)
    assert np.flatnonzero([pacing.is_late(0.01 * each) for each in intervals]).tolist() == late


def test_a_slow_loop_may_miss_two_periods_within_a_motion():
    assert longest_pause(0.001) == 0.5 and longest_pause(0.2) == pytest.approx(0.7)
