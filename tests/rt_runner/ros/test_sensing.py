from types import SimpleNamespace

import numpy as np
import pytest
from helpers import settings

from pdl.systems.base import system_for
from rt_runner.ros.sensing import Context, Pace, States


def message(stamp, velocity=None, **positions):
    sec, nanosec = divmod(round(1e9 * stamp), 10**9)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec)),
        name=list(positions),
        position=list(positions.values()),
        velocity=[0.0] * len(positions) if velocity is None else velocity,
    )


def add(states, sent, arrived):
    return states.add(sent, arrived, arrived)


def test_a_state_is_new_only_once_every_joint_has_been_heard_of():
    states = States(["a", "b"], simulated=False)
    assert not add(states, message(5.0, [7.0, 3.0], finger=9.0, a=1.0), 100.0)
    assert add(states, message(5.0, [4.0], b=2.0), 100.001)
    assert states.x.tolist() == [1, 2, 3, 4] and states.sensed == 100.0
    for tick in range(1, 5):  # the gripper and one joint go on, and the other has died
        assert not add(states, message(5 + tick / 100, finger=9.0, a=1.5), 100 + tick / 100)
    assert states.x.tolist() == [1, 2, 3, 4] and states.sensed == 100.0


@pytest.mark.parametrize("velocity", [[], [np.nan]])
def test_a_missing_velocity_is_derived(velocity):
    states = States(["a"], simulated=False)
    add(states, message(5.0, velocity, a=1.0), 100.0)
    add(states, message(5.01, velocity, a=1.02), 100.012)
    assert states.x == pytest.approx([1.02, 2.0]) and states.derived == {"a"}


def test_a_velocity_that_fails_later_is_not_hidden():
    states = States(["a"], simulated=False)
    add(states, message(5.0, a=1.0), 100.0)
    add(states, message(5.01, [np.nan], a=1.0), 100.01)
    assert np.isnan(states.x[1])


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        ([5.0, 5.02, 5.04], [0, 0.02, 0.04]),
        ([5.0, 5.0, 5.0], [0]),  # the same state, published again
        ([0.0, 0.0, 0.0], [0, 0.01, 0.02]),  # no stamps
        ([5.0, 0.1, 0.12], [0, 0.01, 0.03]),  # a clock that was restarted
    ],
)
def test_time_follows_the_stamps_where_they_are_of_use(stamps, times):
    states = States(["a"], simulated=True)
    found = [
        states.t for k, s in enumerate(stamps) if add(states, message(s, a=1.0), 100 + k / 100)
    ]
    assert found == pytest.approx(times)


def test_a_real_robots_states_age_when_their_stamps_fall_behind():
    real, simulated = States(["a"], False), States(["a"], True)
    for tick in range(101):
        for states in (real, simulated):
            add(states, message(5 + tick / 1000, a=1.0), 100 + tick / 100)
    assert simulated.sensed == 101 and real.sensed < 100.4


@pytest.mark.parametrize("rate", [124.0, 125.0, 126.0, 333.0, 500.0, 1000.0])
def test_one_state_is_filtered_in_each_period(rate):
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, round(10 * rate))
    times, pace = (np.arange(len(jitter)) + jitter) / rate, Pace(0.008)
    taken = [t for t in times if pace.takes(t)]
    assert len(taken) == pytest.approx(1250, abs=11) and np.diff(taken).max() < 0.011


def test_an_obstacle_goes_on_at_its_velocity_and_then_stands():
    ball = {"kind": "sphere", "center": [2, 0, 0], "radius": 0.1, "keep": "outside"}
    barriers = [ball | {"frame": "tool", "name": "ball"}]
    context = Context(system_for(settings("arm", {"barriers": barriers})), published=True)
    context.add([1.0, 0, 0, -1.0, 0, 0], 100.0)
    context.add([np.nan] * 6, 100.05), context.add([0.0] * 3, 100.05)
    assert context.at(100.1) == pytest.approx([0.9, 0, 0, -1, 0, 0])
    assert context.at(105.0) == pytest.approx([0.5, 0, 0, 0, 0, 0]) and context.age(105.0) == 5


def test_an_unknown_time_of_arrival_does_not_age_later_states():
    states = States(["a"], simulated=False)
    states.add(message(5.0, a=1.0), 40.0, 100.0)
    assert states.sensed == 40 and add(states, message(5.01, a=1.0), 100.01)
    assert states.sensed == pytest.approx(100.01)


def test_a_continuous_joints_angle_is_unwrapped_before_its_speed_is_derived():
    states = States(["a", "b"], True, np.array([True, False]))
    add(states, message(5.0, [], a=3.13, b=3.13), 100.0)
    add(states, message(5.01, [], a=3.15 - 2 * np.pi, b=-3.13), 100.01)
    assert states.x[:3] == pytest.approx([3.15, -3.13, 2.0])
    add(states, message(5.02, [], a=np.nan, b=0.0), 100.02)
    add(states, message(9.0, [], a=3.3 - 2 * np.pi, b=0.0), 104.0)
    assert states.x[0] == pytest.approx(3.3)
    states.count_turns_as(np.array([3.2 - 4 * np.pi, 7.0]))
    add(states, message(9.01, [], a=3.31 - 2 * np.pi, b=0.0), 104.01)
    assert states.x[:3] == pytest.approx([3.31 - 4 * np.pi, 0.0, 1.0])


def test_a_driver_that_counts_turns_is_believed_after_a_silence():
    states = States(["a"], True, np.array([True]))
    add(states, message(5.0, a=0.0), 100.0)
    add(states, message(9.0, a=5.0), 104.0)
    assert states.x[0] == 5.0
