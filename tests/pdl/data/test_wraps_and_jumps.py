"""Angles that a driver wrapped, and jumps that no robot made."""

import numpy as np
import pytest
from logged import csv, fitted, imported, servo_log, servo_values, table, turntable
from servos import COMMANDS

from pdl.data.dataset import build_dataset
from pdl.data.timing import stretch_numbers
from pdl.settings.sections.dataset import DatasetParams

TURN = 2 * np.pi


def wrapped(angles, least=-np.pi):
    return (angles - least) % TURN + least


def validated(controller, t, q, dq, u, batches=1):
    """The dataset of a runner's log, which is not cleaned as an import is."""
    log = table(controller.system, t, q=q, dq=dq, u=u).assign(step=0)
    parts = [log.iloc[rows] for rows in np.array_split(np.arange(len(t)), batches)]
    return build_dataset(parts, {"rows": len(t)}, controller, DatasetParams(), "log")


def torque_log():
    """A turntable of 0.08 kg m², which swings about π."""
    t = np.arange(1500)[:, None] / 250
    tones = np.array([2.0, 7.0])
    q, dq = np.pi + 0.3 * np.sin(t * tones).sum(1), 0.3 * (tones * np.cos(t * tones)).sum(1)
    ddq = -0.3 * (tones**2 * np.sin((t + 0.002) * tones)).sum(1)
    return t[:, 0], q[:, None], dq[:, None], 0.08 * ddq[:, None]


@pytest.mark.parametrize("least", [-np.pi, 0.0])
@pytest.mark.parametrize("rate", [10, 50])
def test_wrapped_angles_and_targets_teach_what_whole_ones_do(least, rate):
    controller = turntable("position", rate)
    t, q, _, u = servo_log("position", rate, around=(least,), size=0.9)
    q[0], u[0] = least - 1e-4, least + 1e-4  # they start on either side of the wrap
    whole, _ = fitted(controller, t, q, u)
    learned, said = fitted(controller, t, wrapped(q, least), wrapped(u, least))
    assert learned.screening == [] and all("unwrapped" in sentence for sentence in said)
    assert learned.arrays["response"] == pytest.approx(whole.arrays["response"], abs=1e-5)


def test_a_continuous_joints_model_is_the_same_on_every_turn():
    t, q, _, u = servo_log("position")
    learned, still = fitted(turntable("position"), t, q, 1.01 * u)[0], np.zeros(1)
    here, there = (learned.inverse_dynamics(still + n * TURN, still, still) for n in (0, 10))
    assert there - here == pytest.approx(10 * TURN, abs=1e-9)


def test_a_joint_that_rests_where_it_wraps_loses_no_row():
    system, (t, q, _, u) = (
        turntable("position").system,
        servo_log("position", around=(np.pi,), size=0),
    )
    log, _ = imported(system, csv("log.csv", system, t, q=wrapped(q), u=u))
    assert len(log) == len(t) and np.ptp(log["q_spin"]) < 0.01
    assert np.abs(log["q_spin"] - log["u_spin"]).max() < 0.01


def test_wrapped_angles_are_joined_the_short_way_round():
    system, t = turntable("velocity").system, np.arange(400) / 50
    speed = np.full((400, 1), 3.0)
    sent = csv("sent.csv", system, t, u=speed)
    state = csv("state.csv", system, t - 0.01, q=np.degrees(wrapped(speed * (t[:, None] - 0.01))))
    mapping = "files: {sent.csv: {}, state.csv: {columns: {t: t, q: {unit: deg}}}}"
    log, _ = imported(system, sent, state, mapping=mapping)
    assert log["q_spin"].to_numpy() == pytest.approx(3 * t[:-1], abs=1e-9)


def test_a_target_that_the_joint_went_the_long_way_to_is_left_as_it_is():
    system, t = turntable("position").system, np.arange(200) / 50
    u, q = np.where(t < 1, -2.0, 2.5), np.clip(-2 + 3 * (t - 1), -2, 2.5)
    log, said = imported(system, csv("log.csv", system, t, q=q[:, None], u=u[:, None]))
    assert np.array_equal(log["u_spin"], u) and said == []


@pytest.mark.parametrize("command", [*COMMANDS, "torque"])
def test_validation_unwraps_a_runners_log_across_its_batches(command):
    controller = turntable(command)
    t, q, dq, u = torque_log() if command == "torque" else servo_log(command, around=(3.0,))
    whole = validated(controller, t, q, dq, u, batches=3)
    found = validated(controller, t, wrapped(q), dq, wrapped(u) if command == "position" else u, 3)
    turns = np.round((found["q_spin"][0] - whole["q_spin"][0]) / TURN)
    found[["q_spin", "u_spin"] if command == "position" else ["q_spin"]] -= TURN * turns
    assert found.to_numpy(float) == pytest.approx(whole.to_numpy(float), abs=1e-6)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("rows", [slice(300, 320), slice(450, None)])
def test_a_sensor_that_jumps_is_named_and_not_learned_from(command, rows):
    controller, (t, q, _, u) = turntable(command), servo_log(command)
    q[rows] += 0.6
    learned, said = fitted(controller, t, q, u)
    assert "`q_spin` jumps further than its joint can move" in " ".join(said)
    assert learned.screening == [] and servo_values(learned, "error_at_rest") < 0.002
    late = servo_values(learned, "lag") + servo_values(learned, "delay")
    assert late == pytest.approx(0.06 - 0.01 * (command == "position"), abs=0.003)


def test_a_reset_of_both_angle_and_target_costs_no_row():
    system, (t, q, _, u) = turntable("position").system, servo_log("position")
    q[300:] += 1.5
    u[300:] += 1.5
    log, _ = imported(system, csv("log.csv", system, t, q=q, u=u))
    assert log["step"].tolist() == [0] * 300 + [1] * 300


@pytest.mark.parametrize("batches", [1, 2])
def test_validation_cuts_a_torque_log_where_it_jumps(batches):
    t, q, dq, u = torque_log()
    q[750:] -= 0.3
    dataset = validated(turntable("torque"), t, q, dq, u, batches)
    assert np.array_equal(dataset["step"], dataset["t"] >= t[750])
    stretches = stretch_numbers(dataset)
    assert stretches.max() == 1 and dataset["q_spin"].groupby(stretches).diff().abs().max() < 0.02


def test_noise_and_positions_that_update_in_steps_are_no_jumps():
    system, (t, q, _, u) = turntable("velocity").system, servo_log("velocity", 200)
    for seen in (q + np.random.default_rng(1).normal(0, 0.01, q.shape), np.repeat(q[::5], 5, 0)):
        log, _ = imported(system, csv("log.csv", system, t, q=seen, u=u))
        assert not log["step"].any()
