"""The learner, on linear servos that SciPy simulates in continuous time."""

import numpy as np
import pytest
from scipy.signal import lsim
from servos import START, servo_settings

import pdl

RATE, FINE = 100, 10
DELAYS = np.array([0.010, 0.030, 0.030, 0.060])
FREQUENCIES, DAMPINGS = np.array([15.0, 25.0, 20.0, 30.0]), np.array([0.5, 1.0, 0.4, 0.8])
LAGS, GAINS = np.array([0.02, 0.05, 0.08, 0.04]), np.array([1.0, 0.9, 1.1, 1.0])
T = np.arange(12 * RATE) / RATE


def plain(command):
    return pdl.Controller.from_params(servo_settings(command, {"filter.rate": RATE}))


def steps(size):
    """Commands that jump five times a second."""
    return np.repeat(np.random.default_rng(0).uniform(-size, size, (len(T) // 20, 4)), 20, axis=0)


def answer(systems, u):
    fine, found = np.arange(FINE * len(T)) / (FINE * RATE), []
    for system, delay, commands in zip(systems, DELAYS, u.T, strict=True):
        late = np.r_[np.zeros(round(delay * FINE * RATE)), np.repeat(commands, FINE)][: len(fine)]
        found.append(lsim(system, late, fine, interp=False)[1][::FINE])
    return np.column_stack(found).round(4)


def position_log():
    pairs = zip(FREQUENCIES, DAMPINGS, strict=True)
    u = steps(0.15)
    return START + answer([([w**2], [1, 2 * z * w, w**2]) for w, z in pairs], u), START + u


def found(controller, name):
    return np.array([servo["values"][name] for servo in controller.document["estimator"]["servos"]])


def test_a_position_servos_delay_lag_and_frequency_are_found():
    fitted = pdl.fit(plain("position"), T, *position_log())
    # Backward differences put up to a period of the lag down to the delay.
    assert found(fitted, "delay") == pytest.approx(DELAYS, abs=1 / RATE)
    late = found(fitted, "delay") + found(fitted, "lag")
    assert late == pytest.approx(DELAYS + 2 * DAMPINGS / FREQUENCIES - 0.5 / RATE, abs=0.001)
    assert found(fitted, "inertia") ** -0.5 == pytest.approx(FREQUENCIES, rel=0.15)
    assert found(fitted, "error_at_rest").max() < 0.002 and fitted.screening == []
    assert fitted.document["estimator"]["coverage"] == 0.9


def test_a_velocity_servos_delay_lag_and_gain_are_found():
    u = steps(1.0)
    u -= u.mean(axis=0)
    q = START + answer([([g], [lag, 1, 0]) for g, lag in zip(GAINS, LAGS, strict=True)], u) / 2
    fitted = pdl.fit(plain("velocity"), T, q, u / 2)
    assert found(fitted, "gain") == pytest.approx(GAINS, rel=0.01)
    assert found(fitted, "delay") == pytest.approx(DELAYS, abs=1 / RATE)
    assert found(fitted, "delay") + found(fitted, "lag") == pytest.approx(DELAYS + LAGS, abs=0.001)


def test_only_a_velocity_servo_that_drifts_is_given_a_drift():
    u, drift = steps(0.5), np.array([0, 0.05, 0, 0])
    u -= u.mean(axis=0)
    q = START + answer([([1], [lag, 1, 0]) for lag in LAGS], u + drift)
    still = np.zeros(4)
    holding = pdl.fit(plain("velocity"), T, q, u).inverse_dynamics(q[600], still, still)
    assert holding[1] == pytest.approx(-0.05, abs=0.003) and not holding[[0, 2, 3]].any()


def test_sag_is_found_from_kinematics_alone():
    controller, stiffness = plain("position"), 300.0
    q = START + 0.6 * np.sin(np.outer(T, [0.7, 1.1, 1.7, 2.3]))
    sag = np.array([controller.system.model.gravity(pose) for pose in q]) / stiffness
    fitted = pdl.fit(controller, T[:-1], q[:-1].round(4), q[1:] + sag[:-1])
    pose, still = START + np.array([1.0, 0.3, -0.4, 0.5]), np.zeros(4)
    needed = controller.system.model.gravity(pose) / stiffness
    assert np.abs(needed).max() > 0.03
    assert fitted.inverse_dynamics(pose, still, still) - pose == pytest.approx(needed, abs=0.002)


def test_a_joint_that_stands_still_takes_the_others_response():
    q, u = position_log()
    q[:, 3] = u[:, 3] = START[3]
    fitted = pdl.fit(plain("position"), T, q, u)
    determined = [servo["determined"] for servo in fitted.document["estimator"]["servos"]]
    assert determined == [True, True, True, False] and fitted.screening == []
    assert found(fitted, "lag")[3] == np.median(found(fitted, "lag")[:3])


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda q, u: (q, q), "copies of the measurements"),
        (lambda q, u: (q, u[::-1]), "Check that `u` holds position commands"),
        (lambda q, u: (0 * q + START, 0 * u + START), "no joint moves enough"),
    ],
)
def test_commands_that_do_not_explain_the_motion_fail_screening(mistake, words):
    q, u = mistake(*(values[:400] for values in position_log()))
    with pytest.warns(RuntimeWarning, match="failed screening"):
        fitted = pdl.fit(plain("position"), T[:400], q, u)
    assert words in " ".join(fitted.screening)
