"""What both governors take from one place, so that their agreement says nothing about it."""

import numpy as np
import pytest
from free_space import ACCELERATIONS, JOINTS, SPEED_LIMITS, chain, follow, free_filter

from pdl import Flag, InputError
from pdl.filtering.select import build_filter
from pdl.filtering.strategy import Filtering
from pdl.kinds.servo.model import Response

RATE, ZERO, ONE = 20, np.zeros(JOINTS), np.ones(JOINTS)
AT_REST = np.zeros(2 * JOINTS)


def limited(upper):
    return {"barriers": [{"kind": "joint_limits", "lower": -5, "upper": upper}]}


def knowing(command, changes=(), **response):
    """A controller that has learned servos which are perfect, but for what is given."""
    given = {name: value * ONE for name, value in response.items()}
    arrays = {"response": np.array(Response.perfect(JOINTS)._replace(**given))}
    arrays["sag"] = np.zeros((JOINTS, JOINTS, 4))
    plain = free_filter(command, RATE, changes=changes)
    return plain.with_estimator({"kind": "servo"}, arrays, [])


def test_the_gain_has_a_default_and_adaptation_is_on_unless_it_is_refused():
    usual = free_filter("position", RATE).document["filter"]
    assert (usual["alpha"], usual["adapt"]) == (20, True)
    chosen = free_filter("position", RATE, changes={"filter.alpha": 7, "filter.adapt": False})
    assert chosen.document["filter"]["alpha"] == 7 and "adapt" not in chosen.document["filter"]


def test_arrays_of_another_robot_and_an_export_are_refused():
    controller = knowing("position")
    with pytest.raises(InputError, match="cannot export: this robot takes position commands"):
        Filtering.of(controller.system.kind).check_exportable(controller)
    controller.arrays["sag"] = np.zeros((3, 3, 4))
    with pytest.raises(InputError, match=r"array `sag` has shape \(3, 3, 4\)"):
        build_filter(controller)


def test_the_terms_of_a_torque_filter_are_zero():
    tick = build_filter(free_filter("position", RATE))
    assert tick.offset.tolist() == tick.allowance.tolist() == [0]
    assert tick.gain.tolist() == [[0] * JOINTS]


@pytest.mark.parametrize(("lag", "seconds"), [(None, 0.3), (0.0, 0.02)])
def test_an_offset_is_believed_sooner_once_the_servos_are_learned(lag, seconds):
    tick = build_filter(free_filter("position", RATE, lag))
    tick(AT_REST, ZERO, (), 0.0)
    tick(np.append(0.01 * ONE, ZERO), ZERO, (), 1 / RATE)
    assert tick.unexplained == pytest.approx(0.01 * (1 - np.exp(-1 / RATE / seconds)))


@pytest.mark.parametrize("adapt", [True, False])
def test_an_offset_keeps_the_command_from_a_barrier_only_with_adaptation(adapt):
    tick = build_filter(knowing("position", limited(0.02) | {"filter.adapt": adapt}))
    u = tick(AT_REST, ZERO, (), 0.0)
    for call in range(1, 2 * RATE):
        u = tick(np.append(u + 0.01, ZERO), ONE, (), call / RATE)
    assert u == pytest.approx(0.009 if adapt else 0.019, abs=1e-4)


def test_servos_that_are_as_late_as_was_learned_leave_nothing_unexplained():
    periods = np.array([0, 1, 2, 4])
    tick, sent = build_filter(knowing("position", delay=periods / RATE)), [ZERO] * 5
    for call in range(10):
        q = np.array(sent)[-1 - periods, range(JOINTS)]
        sent.append(tick(np.append(q, ZERO), ONE, (), call / RATE).copy())
    assert (q > 0).all() and tick.unexplained == pytest.approx(0, abs=1e-12)


def test_the_speed_stays_under_that_of_the_urdf_and_under_twenty(tmp_path):
    (urdf := tmp_path / "fast.urdf").write_text(chain().replace('"10.0"', '"100"'))
    tick = build_filter(free_filter("velocity", RATE, changes={"robot.urdf": str(urdf)}))
    top = np.append(0.9 * SPEED_LIMITS[:3], 20)
    assert tick(np.append(ZERO, top), 99 * ONE, (), 0.0) == pytest.approx(top)


def test_a_little_is_kept_from_a_limit_on_speed():
    slow = {"barriers": [{"kind": "joint_speeds", "limit": 0.5}]}
    run = follow(free_filter("velocity", RATE, changes=slow), np.ones((10, JOINTS)))
    assert run.commands[-1] == pytest.approx(0.48)


@pytest.mark.parametrize(
    ("command", "error", "seconds"),
    [("position", None, 0.1), ("position", 0.1, 0.0), ("velocity", None, 0.5)],
)
def test_a_joint_may_stand_still_for_as_long_as_its_servo_could_be_late(command, error, seconds):
    controller = knowing(command, error_at_rest=error) if error else free_filter(command, RATE)
    tick, leads, stalled = build_filter(controller), [0.0], []
    for call in range(RATE):
        u = tick(AT_REST, np.array([1.0, 0, 0, 0]), (), call / RATE)[0]
        leads.append(u if command == "position" else leads[-1] + u / RATE)
        stalled.append(bool(tick.flags & Flag.DRIFT))
    behind = np.argmax(np.array(leads) > (0.1 + 3 * (error or 0)) / 2)
    assert (stalled.index(True) - behind) / RATE == pytest.approx(seconds, abs=1.1 / RATE)


@pytest.mark.parametrize(("lag", "lead"), [(None, 0.1), (0.04, 0.04)])
def test_without_a_time_a_command_asks_for_a_tenth_of_a_second_of_acceleration(lag, lead):
    x, speed = np.append(ZERO, 0.2 * ONE), 0.2 + 0.1 * ACCELERATIONS
    assert free_filter("velocity", RATE, lag).filter(x, 2 * ONE) == pytest.approx(speed)
    target = free_filter("position", RATE, lag).filter(x, 5 * ONE)
    assert target == pytest.approx((1 / RATE + lead) * speed)


def test_without_a_time_a_velocity_servo_is_taken_to_coast_for_its_lag():
    lagging = knowing("velocity", limited(0.1), lag=0.2).filter(np.append(ZERO, 0.3 * ONE), ONE)
    ahead = knowing("velocity", limited(0.1)).filter(np.append(0.06 * ONE, 0.3 * ONE), ONE)
    assert lagging == pytest.approx(ahead)


def test_the_target_of_a_servo_with_a_long_lag_is_safe_to_hold():
    lags = np.array([0.01, 0.01, 0.01, 0.8])
    run = follow(knowing("position", limited(0.1), lag=lags), np.ones((5, JOINTS)), lags)
    assert 0.09 < run.commands[:, 3].max() < 0.11


def test_a_velocity_servo_is_not_slowed_while_it_has_room_to_stop():
    controller = free_filter("velocity", RATE, changes=limited(0.2))
    assert (controller.filter(np.append(ZERO, 0.3 * ONE), 0.3 * ONE, t=0.0) == 0.3).all()


def test_a_velocity_servo_starts_from_its_last_command_or_else_from_its_speed():
    controller, x = free_filter("velocity", RATE), np.append(ZERO, 0.2 * ONE)
    assert controller.filter(x, 2 * ONE, t=0.0) == pytest.approx(0.2 + ACCELERATIONS / RATE)
    controller.reset(ONE)
    assert controller.filter(x, 2 * ONE, t=0.0) == pytest.approx(1 + ACCELERATIONS / RATE)


def test_a_blocked_joint_is_led_by_more_the_less_exact_its_servo_is():
    tick = build_filter(knowing("position", error_at_rest=0.01))
    for call in range(2 * RATE):
        u = tick(AT_REST, ONE, (), call / RATE)
    assert u == pytest.approx(0.1 + 3 * 0.01)


@pytest.mark.parametrize(("lag", "periods"), [(None, 2), (0.0, 1)])
def test_a_command_that_will_stand_for_two_periods_leads_by_what_the_servo_needs(lag, periods):
    """A perfect servo has both periods to arrive. One that is learned to have no lag takes one."""
    tick, sent = build_filter(free_filter("position", RATE, lag)), [ZERO]
    for call in range(15):
        sent.append(tick(np.append(sent[-1], ZERO), 6 * ONE, (), 2 * call / RATE).copy())
    assert (sent[-1] - sent[-2])[2] == pytest.approx(0.9 * SPEED_LIMITS[2] * periods / RATE)
