"""Identification against made-up robots whose truth is known, with torques from MuJoCo."""

import mujoco
import numpy as np
import pandas as pd
import pytest
from helpers import settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pdl.kinds.torque.learning.identification.bodies import MIN_RATIO, Bodies, pseudo_inertias
from pdl.kinds.torque.learning.identification.estimates import (
    joint_estimates,
    kept_terms,
    shared_lag,
)
from pdl.kinds.torque.learning.identification.fit import identify
from pdl.kinds.torque.scoring.motion import read_motion
from pdl.systems.base import system_for
from pdl.urdf.editing import perturb

PARAMS = settings("arm")
ARM = system_for(PARAMS)
TRUE = ARM.true_model(PARAMS.plant)
PHYSICS = mujoco.MjModel.from_xml_string(perturb(ARM.description["urdf"], PARAMS.plant))
PHYSICS.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
PERIOD = 0.005


def swings(t, pace=1.0):
    """q, q̇ and q̈ of three sines a joint."""
    random = np.random.default_rng(0)
    rates = pace * np.array([[0.9], [2.1], [4.3]]) * random.uniform(0.8, 1.3, (3, 4))
    sizes, phases = np.array([[0.8], [0.4], [0.15]]), t[:, None, None] * rates + rates
    parts = np.sin(phases), rates * np.cos(phases), -(rates**2) * np.sin(phases)
    return [(sizes * part).sum(axis=1) for part in parts]


def rigid(q, dq, ddq):
    data, torques = mujoco.MjData(PHYSICS), []
    for data.qpos, data.qvel, data.qacc in zip(q, dq, ddq, strict=True):
        mujoco.mj_inverse(PHYSICS, data)
        torques.append(data.qfrc_inverse.copy())
    return np.array(torques)


def fit(command=lambda torque, dq, ddq: torque, pace=1.0, noise=0.0, lead=0.0, seconds=16):
    t = np.arange(0, seconds, PERIOD)
    (q, dq, _), held = swings(t, pace), swings(t + PERIOD / 2 + lead, pace)
    u = command(rigid(*held), *held[1:])
    dq = dq + noise * np.random.default_rng(1).normal(size=dq.shape)
    data = pd.DataFrame(np.hstack([q, dq, u]), columns=ARM.state_columns + ARM.columns("u"))
    return identify(ARM.model, read_motion(data.assign(t=t, step=0, segment=0), ARM))


def inertia_ratios(model, truth=TRUE):
    poses = swings(np.arange(10.0))[0]
    return np.array([np.diag(model.mass_matrix(q)) / np.diag(truth.mass_matrix(q)) for q in poses])


def test_an_exact_log_gives_the_truth_and_no_term_that_is_not_there():
    found = fit(lambda torque, dq, ddq: torque + 0.5 * dq + 0.5 * np.sign(dq))
    for q in swings(np.arange(20.0))[0]:
        np.testing.assert_allclose(found.model.mass_matrix(q), TRUE.mass_matrix(q), atol=5e-3)
    np.testing.assert_allclose(
        [found.model.theta.viscous, found.model.theta.coulomb], 0.5, atol=0.03
    )
    assert kept_terms(found) == [] and not found.model.theta.rotor.any()
    assert all(joint["determined"] for joint in joint_estimates(found))


def coupled(torque, dq, ddq):
    return torque + np.outer(np.sign(dq[:, 3] - dq[:, 2]), [0, 0, -0.8, 0.8])


@pytest.mark.parametrize(
    ("term", "command", "part", "truth"),
    [
        (
            "offsets",
            lambda tau, dq, _: tau + np.array([1, -1, 0.5, 0.3]),
            "offset",
            [1, -1, 0.5, 0.3],
        ),
        ("load", lambda tau, dq, _: tau + 0.1 * abs(tau) * np.sign(dq), "load_friction", 0.1),
        ("speed", lambda tau, dq, _: tau + np.tanh(2 * dq), "curved_friction", 1.0),
        (
            "gains",
            lambda tau, *_: tau / [0.9, 1.15, 0.85, 1.1],
            "gain_error",
            [-0.1, 0.15, -0.15, 0.1],
        ),
        ("coupled", coupled, "coupled_coulomb", [0, 0, 0, 0.8]),
    ],
)
def test_each_term_of_the_drive_is_found_when_it_is_there(term, command, part, truth):
    found = fit(command)
    (kept,) = kept_terms(found)
    assert term in kept
    np.testing.assert_allclose(getattr(found.model.drive, part), truth, atol=0.04)
    np.testing.assert_allclose(inertia_ratios(found.model), 1, atol=0.04)


def test_rotors_and_lag_are_found():
    found = fit(lambda torque, dq, ddq: torque + 0.3 * ddq + dq, lead=0.008)
    np.testing.assert_allclose(found.model.theta.rotor, 0.3, atol=0.02)
    assert shared_lag(found) == pytest.approx(0.008, abs=0.002)


def test_noisy_velocities_do_not_shrink_the_inertias():
    """From one sample to the next, the noise in q̈ is three times the signal."""
    np.testing.assert_allclose(inertia_ratios(fit(noise=0.03).model), 1, atol=0.08)


def test_what_gentle_motion_cannot_show_is_named_and_the_doubt_holds_the_truth():
    def rough(torque, dq, ddq):  # friction of a form that the model cannot take
        return torque + np.sign(dq) * (1 + 0.3 * np.sin(20 * dq))

    found = fit(rough, pace=0.15, seconds=40)
    wrist = joint_estimates(found)[3]
    assert not wrist["determined"] and not found.model.theta.rotor.any()
    truth = TRUE.mass_matrix(np.zeros(4))[3, 3]
    assert 0.7 * wrist["inertia"]["urdf"] < wrist["inertia"]["value"] < 1.3 * truth
    assert abs(wrist["inertia"]["value"] - truth) < 3 * wrist["inertia"]["sd"]


@pytest.mark.parametrize("command", [lambda tau, *_: -tau, lambda tau, *_: 0 * tau], ids="-0")
def test_no_data_can_reverse_or_cancel_a_gain(command):
    model = fit(command, seconds=4).model
    assert (model.drive.gain_error > -1).all()
    for q in swings(np.arange(20.0))[0]:
        least = 0.999 * MIN_RATIO * ARM.model.mass_matrix(q)
        assert np.linalg.eigvalsh(model.mass_matrix(q) - least)[0] > 0


@hypothesis_settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_any_unknowns_give_physical_bodies_and_zero_gives_the_urdf(seed):
    bodies = Bodies(ARM.model.theta.bodies)
    np.testing.assert_allclose(bodies(np.zeros(40)), ARM.model.theta.bodies, atol=1e-6)
    wild = bodies(5 * np.random.default_rng(seed).normal(size=40))
    assert np.linalg.eigvalsh(pseudo_inertias(wild.reshape(4, 10))).min() > 0


def test_the_fits_derivatives_are_those_of_finite_differences():
    found = fit(coupled, seconds=3)
    random, posterior = np.random.default_rng(0), found.posterior
    at, along = 0.2 * random.normal(size=(2, posterior.size))
    ahead, behind = (posterior.predict(at + s * along, found.equations) for s in (1e-5, -1e-5))
    slope = posterior.sensitivity(at, found.equations) @ along
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, atol=1e-3)
