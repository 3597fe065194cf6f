"""A torque robot that adds gravity's torque or does not, against what its controller says."""

import numpy as np
import pytest
from node_bench import Bench, travel
from switched_robot import turret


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


def test_a_later_push_is_not_taken_for_a_wrong_answer():
    bench = first_motion(False, False)
    bench.robot.adds_gravity = True
    for _ in range(200):
        bench.go_on()
    assert bench.decider.gravity.problem is None
