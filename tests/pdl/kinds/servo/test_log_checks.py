"""Commands that are not what the servos were sent: copies of the measurements, or stamped late."""

import re

import numpy as np
import pytest
from logged import csv, fitted, imported, servo_log, servo_values, turntable
from servos import COMMANDS, START, servo_settings

from pdl import Controller


@pytest.mark.parametrize("shift", [-1, 1, 2, 10])
def test_a_position_command_that_is_the_state_of_another_sample_fails_screening(shift):
    t, q, _, _ = servo_log("position", seconds=6)
    learned, said = fitted(turntable("position"), t, q, np.roll(q, -shift).astype(np.float32))
    assert "`spin` are copies of the measurements" in " ".join(learned.screening)
    assert not any("offset" in sentence for sentence in said)


def test_a_copy_of_encoder_counts_may_have_been_rounded_in_another_way():
    t, q, _, _ = servo_log("position", rate=20)
    q = np.round(q / 0.00153) * 0.00153
    learned, _ = fitted(turntable("position", 20), t, q, np.roll(q, -1).round(4))
    assert "copies" in " ".join(learned.screening)


@pytest.mark.parametrize("source", ["next speed", "difference", "gradient"])
def test_a_velocity_command_that_was_worked_out_from_the_state_fails_screening(source):
    t, q, dq, _ = servo_log("velocity", seconds=6)
    u = {
        "next speed": np.roll(dq, -1),
        "difference": 50 * np.diff(q, axis=0, append=q[-1:]),
        "gradient": np.gradient(q, t, axis=0),
    }[source]
    assert "copies" in " ".join(fitted(turntable("velocity"), t, np.c_[q, dq], u)[0].screening)


def test_one_copied_joint_among_honest_ones_is_named():
    t, q, _, u = servo_log("position", seconds=4, around=START, size=0.15)
    u[:-1, 2] = q[1:, 2]
    learned, _ = fitted(Controller.from_params(servo_settings("position")), t, q, u)
    assert "the commands of `elbow` are copies" in " ".join(learned.screening)


def test_a_quick_servo_that_settles_exactly_on_each_target_is_no_copy():
    t, u = np.arange(600) / 50, np.repeat(np.random.default_rng(0).integers(0, 99, 30) / 500, 20)
    q = np.convolve(np.r_[np.full(3, u[0]), u], [0, 0.5, 0.3, 0.2], "valid")
    learned, said = fitted(turntable("position"), t, q, u)
    assert learned.screening == [] and said == []


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("late", [0, 1, 4])
def test_commands_that_lag_their_motion_are_named_with_the_offset_that_mends_them(command, late):
    system = turntable(command).system
    t, q, _, u = servo_log(command, lag=0.002, size=0.8)
    files = csv("state.csv", system, t, q=q), csv("sent.csv", system, t + late / 50, u=u)
    mapping = "files: {state.csv: {}, sent.csv: {columns: {t: {offset: %s}, u: u_JOINT}}}"
    said = " ".join(imported(system, *files, mapping=mapping % 0)[1])
    offsets = re.findall(r"commands lag the motion.*`offset: (\S+)`", said)
    assert list(map(float, offsets)) == [-late / 50] * bool(late)
    log, said = imported(system, *files, mapping=mapping % (-late / 50))
    assert said == [] and log["u_spin"].to_numpy() == pytest.approx(u[:, 0], abs=1e-12)


def test_fit_says_how_to_pair_late_commands():
    controller, (t, q, _, u) = turntable("position"), servo_log("position", lag=0.002)
    t, q, u = t[2:], q[2:], u[:-2]
    assert "pair u[2:] with t[:-2] and x[:-2]" in " ".join(fitted(controller, t, q, u)[1])
    learned, said = fitted(controller, t[:-2], q[:-2], u[2:])
    assert said == [] and servo_values(learned, "error_at_rest") < 0.001


def test_one_file_that_is_listed_twice_has_its_commands_shifted():
    system, (t, q, _, u) = turntable("position").system, servo_log("position", lag=0.002)
    file = csv("log.csv", system, t[1:], q=q[1:], u=u[:-1])
    mapping = 'files: {log.csv: {}, "*.csv": {columns: {t: {offset: -0.02}, u: u_JOINT}}}'
    log, said = imported(system, file, mapping=mapping)
    assert said == [] and log["u_spin"].to_numpy() == pytest.approx(u[1:-1, 0])


@pytest.mark.parametrize(("rate", "start", "digits"), [(125, 0, 6), (30, 0, 3), (500, 1.7e9, 6)])
def test_a_join_allows_for_rounded_stamps_but_takes_no_later_command(rate, start, digits):
    system = turntable("position").system
    t, q, _, u = servo_log("position", rate, seconds=4)
    state = csv("state.csv", system, (start + t).round(digits), q=q)
    sent = csv("sent.csv", system, (start + t + 1 / rate).round(digits), u=u)
    mapping = "files: {state.csv: {}, sent.csv: {columns: {t: {offset: %.7f}, u: u_JOINT}}}"
    for periods, expected in ((1, u), (0.9, u[:-1])):
        log, _ = imported(system, state, sent, mapping=mapping % (-periods / rate))
        assert log["u_spin"].to_numpy() == pytest.approx(expected[:, 0], abs=1e-12)
