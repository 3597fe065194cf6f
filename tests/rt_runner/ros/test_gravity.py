"""A torque robot that adds gravity's torque or does not, against what its controller says."""

import numpy as np
import pytest
from node_bench import Bench, travel
from switched_robot import SwitchedRobot, turret

from pdl import InputError
from rt_runner.ros.gravity import GravityCheck, check_stated
from rt_runner.ros.options import RosOptions


def first_motion(says, adds, stiffness=20.0, seconds=1.0, **flaws):
    """The bench, when the node has found the answer wrong or the time is up."""
    controller = turret("torque", {"robot.compensates_gravity": says})
    bench = Bench(controller, adds_gravity=adds, **flaws)

    def publisher(robot):
        feedback = stiffness * (np.array([3.3, 0.1]) - robot.q) - stiffness / 8 * robot.dq
        return feedback + (not says) * robot.system.model.gravity(robot.q)

    bench.go_on = lambda: bench.run(bench.robot.period, publisher)
    while bench.robot.t < seconds and not bench.decider.gravity.problem:
        bench.go_on()
    return bench


@pytest.mark.parametrize("says", [False, True])
@pytest.mark.parametrize("stiffness", [0.0, 20.0, 100.0])
def test_a_wrong_answer_stops_the_first_motion_and_the_hold_allows_for_it(says, stiffness):
    bench = first_motion(says, not says, stiffness, friction=0.5, delay=1)
    assert f"compensates_gravity: {str(not says).lower()}" in bench.decider.gravity.problem
    assert bench.robot.t < 0.15 and abs(bench.robot.q[1]) < 0.1
    bench.hand_over()
    bench.run(0.4)
    assert travel(bench.run(1.0)) < 0.002


@pytest.mark.parametrize("says", [False, True])
@pytest.mark.parametrize("flaws", [{}, {"load": [0, -2.5], "friction": 0.5}, {"active": False}])
def test_a_right_answer_passes_with_an_unknown_load_or_under_brakes(says, flaws):
    assert first_motion(says, says, **flaws).decider.gravity.problem is None


def test_a_wrong_answer_is_found_when_the_brakes_open():
    bench = first_motion(False, True, active=False)
    bench.robot.switch(True)
    for _ in range(20):
        bench.go_on()
    assert bench.decider.gravity.problem


def test_no_torque_from_before_a_stall_is_judged():
    """Meanwhile the hold process carries the arm, and sends it up."""
    bench = Bench(turret("torque"))
    bench.run(0.005, [0.0, 0.0])
    bench.robot.dq = np.array([0.0, -0.1])
    bench.robot.q = bench.robot.q - [0.0, 0.01]
    bench.robot.t += 0.2
    bench.decider.interrupt()
    bench.run(0.005, [0.0, 0.0])
    assert bench.decider.gravity.problem is None


def test_no_motion_under_the_hold_process_is_judged_by_the_nodes_last_torque():
    bench = Bench(turret("torque"))
    bench.run(0.005, [0.0, 0.0])
    bench.robot.receive(bench.robot.system.model.gravity(bench.robot.q))
    bench.robot.dq = np.array([0.2, 0.0])
    for _ in range(20):
        bench.robot.cycle()
    bench.robot.dq = np.zeros(2)
    bench.decider.interrupt()
    bench.run(0.005, [0.0, 0.0])
    assert bench.decider.gravity.problem is None


def test_a_later_push_is_not_taken_for_a_wrong_answer():
    bench = first_motion(False, False)
    bench.robot.adds_gravity = True
    for _ in range(200):
        bench.go_on()
    assert bench.decider.gravity.problem is None


@pytest.mark.parametrize(
    ("kind", "made_with", "options", "refusal"),
    [
        ("torque", False, {}, "say whether"),
        ("torque", False, {"compensates_gravity": True}, "says true"),
        ("torque", True, {"compensates_gravity": False, "simulated": True}, "says false"),
        ("torque", False, {"compensates_gravity": False}, None),
        ("torque", False, {"simulated": True}, None),
        ("torque", True, {}, None),
        ("position", False, {}, None),
    ],
)
def test_a_real_torque_robot_must_state_what_its_controller_believes(
    kind, made_with, options, refusal
):
    system = turret(kind, {"robot.compensates_gravity": made_with}).system
    if refusal is None:
        assert check_stated(system, RosOptions(**options), "--how") is None
    else:
        with pytest.raises(InputError, match=f"--how: {refusal}"):
            check_stated(system, RosOptions(**options), "--how")


def judged(steps, changes=None, pushed_for=0, push=0.0):
    """The surplus that is found in an arm which gets no torque but that which should carry it.

    Each step is the periods that pass before the next state. The arm adds gravity's torque, but
    only after the first steps, in which it is pushed round instead.
    """
    controller = turret("torque", changes)
    check, arm = GravityCheck(controller), SwitchedRobot(controller)
    arm.dq[0] = 0.5 * bool(pushed_for)
    for count, periods in enumerate(steps):
        arm.adds_gravity = count >= pushed_for
        arm.load[0] = push * (count < pushed_for)
        check.observe(arm.x, arm.t)
        arm.receive(u := controller.system.model.gravity(arm.q))
        check.sent(u)
        for _ in range(periods):
            arm.cycle()
    return check.surplus


def test_a_state_that_is_seen_twice_does_not_start_the_check_again():
    assert judged([0, 1] * 20) == 1


def test_nothing_is_judged_across_a_long_silence_of_the_states():
    assert judged([1, 1, 1, 1, 1, 1, 1, 70, 1]) == 0


def test_nothing_is_judged_where_gravity_is_small_beside_the_strongest_motor():
    assert judged([1] * 20, {"robot.torque_limit": [400.0, 40.0]}) == 0


def test_a_wrong_answer_is_found_as_soon_at_a_high_rate():
    assert judged([1] * 55, {"filter.rate": 1000}) == 1


@pytest.mark.parametrize(("pushed_for", "push"), [(10, 0.0), (63, 6.0)])
def test_a_motion_that_is_too_short_or_unclear_decides_nothing(pushed_for, push):
    assert judged([1] * (pushed_for + 25), pushed_for=pushed_for, push=push) == 1
