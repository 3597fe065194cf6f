"""A robot that adds gravity's torque itself must behave as one that is sent it."""

import numpy as np
import pytest
from helpers import settings
from hostile import ABOVE, fenced

import pdl
from flows.stress.episode import simulate_task
from flows.stress.twin import Twin
from pdl.filtering.select import build_filter
from rt_runner.plants.base import PlantSetup

CHANGES = {"filter.rate": 200, "motion.seconds": 0.7, "plant.motor_gain": 0.9}


def both():
    for compensates in (False, True):
        params = settings("arm", CHANGES | {"robot.compensates_gravity": compensates})
        yield params, pdl.Controller.from_params(params)


def test_the_motion_is_the_same_and_the_commands_differ_by_gravity():
    (whole, _), (rest, controller) = ((simulate_task(*pair), pair[1]) for pair in both())
    gravity = np.array([controller.system.model.gravity(x[:4]) for x in whole.x])
    assert (whole.flags & pdl.Flag.ACTIVE.value).any() and np.array_equal(whole.flags, rest.flags)
    assert rest.truth == pytest.approx(whole.truth, abs=1e-6)
    assert rest.u == pytest.approx(whole.u - gravity, abs=1e-4)


@pytest.mark.slow
def test_the_same_model_is_learned_and_stressed():
    fitted = []
    for params, controller in both():
        log = simulate_task(params, controller)
        fitted.append(pdl.fit(controller, log.t, log.x, log.u, learner={"network": "never"}))
    q, dq = log.x[50].reshape(2, -1)
    whole, rest = (controller.inverse_dynamics(q, dq, dq) for controller in fitted)
    assert rest == pytest.approx(whole - fitted[0].system.model.gravity(q), abs=0.01)

    twin = Twin.of(settings("arm", {"plant.backend": "bridge"}), fitted[1])
    still, task = np.zeros(4), {"start": [*q, 0, 0, 0, 0]}
    frictionless = twin.params.model_copy(update={"coulomb_friction": 0.0, "motor_gain": 1.0})
    plant = twin.build(PlantSetup(twin.system, task, frictionless, 0, 0.005))
    plant.reset()
    plant.apply(fitted[1].estimator.model.gravity(q) - fitted[1].system.model.gravity(q))
    assert plant.read().dq == pytest.approx(still, abs=1e-3)


def test_zero_holds_it_and_passes_unchanged_and_a_nan_gives_zero():
    (_, plain), (params, controller) = both()
    x = np.array(params.motion.waypoints[0] + [0.0] * 4)
    assert not controller.filter(x, np.zeros(4)).any() and controller.flags == 0
    assert controller.inverse_dynamics(x[:4], x[4:], x[4:]) == pytest.approx(np.zeros(4))
    tick = build_filter(controller)
    assert not tick(x * np.nan, np.ones(4), ()).any() and tick.flags == pdl.Flag.NON_FINITE
    assert "compensates_gravity" not in plain.document["system"]
    assert controller.document["format_version"] == 3 > plain.document["format_version"]


def test_a_huge_command_is_cut_to_the_limit_as_a_large_one_is():
    controller = pdl.Controller.from_params(fenced({"robot.compensates_gravity": True}))
    x = np.r_[ABOVE, np.zeros(4)]
    large, huge = (controller.filter(x, np.full(4, size)) for size in (1e3, 1e20))
    np.testing.assert_allclose(huge, large, atol=1e-9)
