"""What the filter node sends to a robot that may not follow. This needs no ROS."""

import numpy as np
import pytest
from node_bench import QUIET, Bench, going_to, travel
from switched_robot import HOME, turret

from pdl import Flag
from rt_runner.ros.decision import Rest

GOAL = np.array([3.8, 0.5])
KINDS, SERVOS = ["position", "velocity", "torque"], ["position", "velocity"]
ONE_PERIOD = 1 + 1e-6


def moving(kind, seconds=0.4, **options):
    bench = Bench(turret(kind), **options)
    bench.run(seconds, going_to(GOAL))
    return bench


def last_flags(bench):
    return Flag(bench.decisions[-1].flags)


def arrives(bench, goal=GOAL):
    return np.abs(bench.run(3.0, going_to(goal))[-1] - goal).max() < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_robot_that_was_never_asked_to_move_gets_no_command(kind):
    bench = Bench(turret(kind))
    bench.run(0.3)
    bench.sense = lambda _: None
    bench.run(0.1, going_to(GOAL))
    assert all(each.u is None and each.flags & Flag.STOP for each in bench.decisions)
    assert bench.decider.handover is None


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("managed", [True, False])
@pytest.mark.parametrize(("lag", "delay"), [(0.001, 0), (0.05, 2), (0.15, 5)])
def test_a_robot_that_follows_is_never_interrupted(kind, managed, lag, delay):
    def swing(robot):
        if kind == "velocity":
            return 1.2 * np.cos([3 * robot.t, 2 * robot.t])
        return HOME + 0.4 * np.sin([3 * robot.t, 2 * robot.t])

    bench = Bench(turret(kind), managed, lag=lag, delay=delay)
    assert np.ptp(bench.run(6.0, swing)[150:], axis=0).min() > 0.6
    assert {each.doing for each in bench.decisions} == {"filtering"}
    assert all(each.u is not None for each in bench.decisions)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("managed", [True, False])
@pytest.mark.parametrize("dead", [False, True])
def test_a_resting_robot_stays_where_another_controller_leaves_it(kind, managed, dead):
    bench = moving(kind, managed=managed)
    if dead:
        bench.hand_over()
    bench.run(1.5)
    bench.robot.switch(False)
    bench.robot.move([-1.5, 0.7], 1.5)
    bench.run(1.5)
    assert not (managed and bench.robot.ignored)
    bench.robot.switch(True)
    bench.robot.steps.clear()
    assert travel(bench.run(1.5)) < 0.011 and max(bench.robot.steps, default=0) <= ONE_PERIOD
    assert kind != "torque" or bench.robot.command is not None


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("managed", [True, False])
@pytest.mark.parametrize("before", [0.0, 0.4])
def test_a_motion_is_taken_up_without_a_step_once_the_controller_is_active(kind, managed, before):
    bench = moving(kind, before, managed=managed)
    bench.robot.switch(False)
    bench.run(0.5, going_to(GOAL))
    assert Flag.STOP in last_flags(bench)
    assert ("not active" if managed else "does not follow") in bench.decisions[-1].doing
    bench.robot.switch(True)
    assert arrives(bench) and max(bench.robot.steps) <= ONE_PERIOD
    assert bench.decisions[-1].doing == "filtering"


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("seconds", [0.7, 1.0, 1.3])
def test_another_controllers_motion_towards_the_goal_is_not_taken_for_an_answer(kind, seconds):
    bench = moving(kind, 0.6, active=False)
    bench.robot.move([0.4, 0.25], 1.5)
    bench.run(seconds, going_to(GOAL))
    bench.robot.switch(True)
    assert arrives(bench) and max(bench.robot.steps) <= ONE_PERIOD


@pytest.mark.parametrize("kind", SERVOS)
@pytest.mark.parametrize("managed", [True, False])
def test_nothing_winds_up_against_a_blocked_robot_and_it_may_retreat(kind, managed):
    bench = moving(kind, managed=managed)
    bench.robot.block([True, True])
    bench.run(2.0, going_to(GOAL))
    lead = bench.robot.command - (bench.robot.q if kind == "position" else 0)
    assert np.abs(lead).max() <= ({"velocity": 0.2, "position": 0.1 if managed else 0.04}[kind])
    bench.robot.block([False, False])
    assert arrives(bench, HOME) and max(bench.robot.steps) <= ONE_PERIOD


def test_a_first_command_waits_until_another_controllers_motion_is_over():
    bench = Bench(turret("velocity"), active=False)
    bench.robot.move([-1.0, 0.0], 1.0)
    bench.run(0.3)
    bench.run(0.3, going_to(GOAL))
    assert not bench.robot.ignored and "stand still" in bench.decisions[-1].doing
    bench.run(1.5, going_to(GOAL))
    bench.robot.move([-1.0, 0.0], 1.0)
    bench.run(0.5, going_to(GOAL))
    assert "does not follow" in bench.decisions[-1].doing


@pytest.mark.parametrize("kind", SERVOS)
def test_one_blocked_joint_does_not_stop_the_others(kind):
    bench = moving(kind, 0.2)
    bench.robot.block([True, False])
    bench.run(0.6, going_to([3.8, 1.8]))
    assert {each.doing for each in bench.decisions} == {"filtering"}


@pytest.mark.parametrize("sag", [0.005, 0.02, 0.03, 0.07, 0.2])
@pytest.mark.parametrize("managed", [True, False])
def test_a_servo_that_sags_is_not_lowered_again_and_again(sag, managed):
    bench = Bench(turret("position"), managed, sag=[0.0, sag])
    poses = bench.run(4.0, [3.0, 0.5])
    assert poses[:, 1].min() >= -2 * sag and poses[-1, 1] == pytest.approx(0.5 - sag, abs=1e-3)


def test_a_load_that_lowers_a_resting_servo_is_not_chased():
    bench = moving("position", 2.0)
    bench.run(0.5)
    bench.robot.sag[1] = 0.08
    assert bench.run(3.0)[-1] == pytest.approx(GOAL - [0, 0.08], abs=1e-3)


def test_a_servo_that_ignores_the_probe_moves_once_its_deadband_is_given():
    stuck, told = (Bench(turret("position"), False, given, deadband=0.05) for given in (0, 0.05))
    assert travel(stuck.run(1.0, GOAL)) == 0 and "--deadband" in stuck.decisions[-1].doing
    assert told.run(2.0, GOAL)[-1] == pytest.approx(GOAL - 0.05, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rest_brakes_through_the_filter_and_keeps_its_flags(kind):
    bench = moving(kind, 0.25)
    poses = bench.run(1.5, Rest("the camera is quiet", Flag.STALE))
    assert travel(poses) < 0.3 and travel(poses[-10:]) < 0.002
    assert Flag.STOP | Flag.STALE in last_flags(bench)
    assert bench.decisions[-1].doing == "at rest: the camera is quiet"
    assert arrives(bench)
    assert travel(bench.run(0.5)) < 0.01  # and not back to the first place of rest


@pytest.mark.parametrize("kind", KINDS)
def test_without_states_it_stops_and_then_goes_on(kind):
    bench = moving(kind, 0.25)
    bench.sense = lambda _: None
    poses = bench.run(0.2, going_to(GOAL))
    assert last_flags(bench) == Flag.STOP | Flag.STALE and bench.decisions[-1].u is not None
    assert travel(poses) < 0.15 and np.abs(bench.robot.dq).max() < 0.2
    bench.sense = lambda x: x
    assert arrives(bench)


@pytest.mark.parametrize("kind", KINDS)
def test_a_nan_in_the_filter_sends_the_hold_and_not_the_filters_zero(kind):
    bench = moving(kind, 3.0)
    assert travel(bench.run(1.0, [np.nan, 0.0])) < 0.005
    assert last_flags(bench) == Flag.STOP | Flag.NON_FINITE and bench.decisions[-1].u is not None
    assert arrives(bench, HOME)


@pytest.mark.parametrize("kind", KINDS)
def test_a_jump_of_the_states_stops_the_robot_until_the_commands_pause(kind):
    bench = moving(kind, 3.0)
    bench.sense = lambda x: x + np.array([0.0, 1.0, 0.0, 0.0])
    bench.run(bench.robot.period, going_to(GOAL))
    bench.sense = lambda x: x
    assert travel(bench.run(1.0, going_to(HOME))) < 0.01
    assert last_flags(bench) == Flag.STOP | Flag.STALE and "jump" in bench.decisions[-1].doing
    bench.run(0.1, QUIET)
    assert arrives(bench, HOME)


@pytest.mark.parametrize("noticed_after", [0.0, 0.05])
def test_a_jump_under_another_controller_is_no_fault(noticed_after):
    bench = moving("torque", 0.2, managed=True)
    bench.robot.q = bench.robot.q - 1.0
    bench.run(noticed_after, going_to(GOAL))
    bench.robot.switch(False)
    bench.run(0.05, going_to(GOAL))
    bench.robot.switch(True)
    bench.run(0.05, going_to(GOAL))
    assert bench.decisions[-1].doing == "filtering"


@pytest.mark.parametrize("managed", [True, False])
@pytest.mark.parametrize("dies_after", [0.0, 1.0, None])
def test_no_target_is_sent_to_where_a_broken_sensor_puts_the_robot(managed, dies_after):
    bench = moving("position", 3.0, managed=managed)
    bench.sense = lambda x: x + np.array([0.0, 1.0, 0.0, 0.0])
    if dies_after is not None:
        bench.run(dies_after, GOAL)
        bench.hand_over()
    bench.run(1.0, GOAL)
    assert bench.run(1.0)[-1] == pytest.approx(GOAL, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_robot_that_rests_past_a_barrier_is_not_moved_by_a_rest(kind):
    wall = {"kind": "half_space", "frame": "tip", "point": [0, 0, 0.35], "normal": [0, 0, 1]}
    bench = Bench(turret(kind, {"barriers": [wall]}))
    assert travel(np.vstack([bench.run(0.1, going_to(HOME)), bench.run(2.0)])) < 0.002


@pytest.mark.parametrize("kind", KINDS)
def test_after_a_stall_it_starts_from_where_the_hold_process_left_the_robot(kind):
    bench = moving(kind, 3.0)
    bench.run(0.5)
    bench.robot.q = bench.robot.q + 0.03
    bench.robot.switch(True)
    bench.decider.interrupt()
    assert travel(bench.run(1.0)) < 0.002


@pytest.mark.parametrize("kind", SERVOS)
def test_the_hold_process_gets_no_command_that_the_robot_has_left_behind(kind):
    bench = moving(kind, 2.0)
    assert bench.decider.handover.u == pytest.approx(bench.robot.command)
    bench.robot.switch(False)
    bench.robot.move([-1.0, 0.0], 0.6)
    bench.run(0.2)
    bench.hand_over()
    bench.run(0.4)
    bench.robot.switch(True)
    assert travel(bench.run(1.0)) < 0.005


def test_the_hold_process_takes_back_a_target_that_presses_on_a_block():
    bench = moving("position")
    bench.robot.block([True, True])
    bench.run(0.08, GOAL)
    bench.hand_over()
    assert np.abs(bench.robot.command - bench.robot.q).max() > 0.1
    bench.run(1.0)
    assert bench.robot.command == pytest.approx(bench.robot.q, abs=0.011)
    assert max(bench.robot.steps) <= ONE_PERIOD


def test_the_hold_process_is_told_of_an_inactive_controller():
    bench = moving("torque", managed=True)
    assert not bench.decider.handover.inactive and bench.decider.handover.u is not None
    bench.robot.switch(False)
    bench.run(0.05)
    assert bench.decider.handover.inactive and bench.decider.handover.u is None


def test_the_first_command_starts_from_where_the_robot_has_been_moved_meanwhile():
    bench = Bench(turret("position"), managed=True)
    bench.run(0.1)
    bench.robot.q = bench.robot.q + 0.2
    bench.run(0.2)
    bench.run(0.1, GOAL)
    assert 0 < max(bench.robot.steps) <= ONE_PERIOD


def test_the_hold_process_is_given_the_last_state_while_there_is_none():
    bench = moving("position", 0.1)
    last = bench.decider.handover.x
    bench.sense = lambda _: None
    bench.run(0.04, GOAL)
    assert bench.decider.handover.x == pytest.approx(last)


def test_a_rest_keeps_the_filters_flags():
    bench = moving("velocity", 0.2)
    bench.run(0.02)
    assert last_flags(bench) == Flag.STOP | Flag.ACTIVE
