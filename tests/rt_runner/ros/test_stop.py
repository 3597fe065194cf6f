"""The hold process's commands. This needs no ROS."""

import numpy as np
import pytest
from switched_robot import turret

from pdl.holding.hold import Handover
from rt_runner.ros.stop import Stop

X, TARGET = np.array([1.0, 0.5, 0.0, 0.0]), np.array([1.02, 0.5])
MOVED = X + np.array([0.03, 0.0, 0.0, 0.0])


def test_a_handover_survives_the_pipe():
    x, u = np.arange(4.0), np.array([7.0, 8.0])
    known = Handover.unpacked(Handover(x, u, True, -1.0).packed())
    assert (known.x.tolist(), known.u.tolist(), *known[2:]) == ([0, 1, 2, 3], [7, 8], True, -1.0)
    assert Handover.unpacked(Handover(x, None).packed())[1:] == (None, False, 0.0)


@pytest.mark.parametrize("x", [X, None])
@pytest.mark.parametrize("active", [True, None])
def test_a_position_stop_keeps_the_last_target_and_hands_it_on(x, active):
    stop = Stop(turret("position"), Handover(X, TARGET), 0.0)
    assert stop.command(x, 0.02, 0.02, active) == pytest.approx(TARGET)
    assert stop.handover.u == pytest.approx(TARGET) and not stop.handover.inactive
    assert stop.handover.x == pytest.approx(X)


@pytest.mark.parametrize("kind", ["position", "velocity", "torque"])
def test_with_no_command_in_force_only_a_position_stop_is_silence(kind):
    stop = Stop(turret(kind), Handover(X, None), 0.0)
    sent = [stop.command(X, 0.02 * count, 0.02, True) for count in range(1, 10)]
    assert all((u is None) == (kind == "position") for u in sent)
    assert (stop.handover.u is None) == (kind == "position")


@pytest.mark.parametrize("kind", ["position", "torque"])
def test_a_stop_is_silent_while_the_controller_is_inactive_and_then_starts_from_the_robot(kind):
    controller, still = turret(kind), np.zeros(2)
    stop = Stop(controller, Handover(X, TARGET), 0.0)
    stop.command(X, 0.02, 0.02, True)
    for count in range(2, 10):
        assert stop.command(MOVED, 0.02 * count, 0.02, False) is None
    assert stop.handover.inactive and stop.handover.u is None
    assert stop.handover.x == pytest.approx(MOVED)
    resting = controller.inverse_dynamics(MOVED[:2], still, still)
    assert stop.command(MOVED, 0.2, 0.02, True) == pytest.approx(resting)


def test_a_torque_stop_allows_for_gravity_that_the_robot_adds():
    stop = Stop(turret("torque"), Handover(X, np.zeros(2), surplus=1.0), 0.0)
    assert stop.command(X, 0.005, 0.005, None) == pytest.approx([0, 0])
    assert stop.handover.surplus == 1


def test_a_position_stop_ends_once_the_states_have_long_been_quiet():
    stop = Stop(turret("position"), Handover(X, TARGET), 0.0)
    assert [stop.command(None, 0.0, 0.08, None) for _ in range(14)][-1] is None


@pytest.mark.parametrize(("active", "gap"), [(True, 0.08), (None, 0.0)])
def test_a_target_that_is_not_reached_is_withdrawn_for_good(active, gap):
    stop = Stop(turret("position"), Handover(X, X[:2] + np.array([0.08, 0.0])), 0.0)
    for count in range(1, 30):
        u = stop.command(X, 0.02 * count, 0.02, active)
    assert u == pytest.approx(X[:2] + np.array([gap, 0.0]))


def test_a_target_stays_in_force_while_it_is_not_repeated():
    stop = Stop(turret("position"), Handover(X, far := X[:2] + 0.08), 0.0)
    assert stop.command(X, 0.02, 0.02, None) is None and stop.handover.u == pytest.approx(far)
