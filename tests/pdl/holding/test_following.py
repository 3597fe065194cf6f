"""A servo that may not follow, behind the filter node's decisions. This needs no ROS."""

import numpy as np
import pytest
from node_bench import Bench, going_to
from switched_robot import HOME, turret

SERVOS, GOAL = ["position", "velocity"], np.array([3.8, 0.5])
ONE_PERIOD = 1 + 1e-6


def answered(kind, **options):
    """A robot that has followed a short move, and stands at home again."""
    bench = Bench(turret(kind), **options)
    bench.run(0.2, going_to([3.1, 0.1]))
    bench.run(1.2, going_to(HOME))
    bench.decisions.clear()
    return bench


def is_lost(bench):
    return "does not follow" in bench.decisions[-1].doing


@pytest.mark.parametrize("kind", SERVOS)
def test_a_quick_servo_is_not_mistaken_for_another_controller_that_goes_the_same_way(kind):
    bench = answered(kind)
    bench.robot.switch(False)
    bench.robot.move(0.7 * (GOAL - HOME), 1.0)
    bench.run(0.5, going_to(GOAL))
    assert is_lost(bench)
    bench.robot.switch(True)
    assert bench.run(3.0, going_to(GOAL))[-1] == pytest.approx(GOAL, abs=0.01)
    assert max(bench.robot.steps) <= ONE_PERIOD


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("managed", [True, False])
def test_a_servo_that_is_slow_only_in_large_motions_is_soon_left_to_them(kind, managed):
    bench, pauses = answered(kind, managed=managed), 0
    for leg in range(400):
        was_lost = bool(bench.decisions) and is_lost(bench)
        bench.robot.lag = 0.02 if was_lost else 0.25
        bench.run(0.02, going_to(HOME if leg // 80 % 2 else GOAL))
        pauses += is_lost(bench) and not was_lost
    assert pauses <= (0 if managed else 2)


@pytest.mark.parametrize("kind", SERVOS)
def test_a_long_block_does_not_make_the_next_one_slower_to_notice(kind):
    bench = answered(kind)
    for _ in range(3):
        bench.robot.block([True, True])
        bench.run(0.24, going_to([6.0, 1.8]))
        assert is_lost(bench)
        bench.run(0.7, going_to([6.0, 1.8]))
        bench.robot.block([False, False])
        bench.run(0.6, going_to([6.0, 1.8]))
        assert not is_lost(bench)


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("change", [[0.03, 0.03], [0.06, -0.06]])
def test_another_controllers_creeping_is_no_answer(kind, change):
    bench = answered(kind)
    bench.robot.switch(False)
    bench.run(0.5, going_to(GOAL))
    bench.robot.move(change, 1.0)
    for _ in range(45):
        bench.run(0.02, going_to(GOAL))
        assert is_lost(bench)


def test_no_target_is_sent_to_a_robot_that_has_just_been_carried_past_it():
    bench = answered("position")
    bench.robot.switch(False)
    bench.robot.move([-0.8, 0.0], 0.4)
    bench.run(0.1, HOME)
    bench.robot.switch(True)
    bench.run(1.0, GOAL)
    assert max(bench.robot.steps) <= ONE_PERIOD


def test_a_velocity_is_withdrawn_before_the_next_probe():
    """The robot is carried, and then stands at once."""
    bench = answered("velocity")
    bench.run(0.3, [1.0, 0.0])
    bench.robot.q = bench.robot.q + np.array([0.0, 0.05])
    bench.robot.block([True, True])
    bench.run(0.5, [1.0, 0.0])
    assert is_lost(bench) and max(bench.robot.steps) <= ONE_PERIOD


def test_a_target_steps_by_one_periods_motion_though_periods_are_missed():
    bench = answered("position")
    for _ in range(30):
        bench.run(0.02, [5.0, 1.0])
        bench.robot.cycle()
    assert bench.robot.q[0] > HOME[0] + 0.5 and max(bench.robot.steps) == pytest.approx(1)


def test_a_target_does_not_take_up_the_speed_of_a_joint_that_springs_out_of_a_block():
    bench = answered("position")
    bench.run(0.3, [5.0, 1.8])
    bench.robot.block([False, True])
    bench.run(0.2, [5.0, 1.8])
    bench.robot.block([False, False])
    bench.sense = lambda _: None
    bench.run(0.02, [5.0, 1.8])
    bench.sense = lambda x: x
    assert bench.robot.dq[1] > 4
    bench.run(0.5, [5.0, 1.8])
    assert max(bench.robot.steps) <= ONE_PERIOD
