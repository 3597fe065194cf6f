import numpy as np
import pytest
from helpers import ROOT, published

from flows.stress.rehearse import after_one_episode
from pdl.systems.loading import load_params

GAINS = np.array([0.92, 1.06, 0.95, 1.08, 0.94, 1.05, 0.93])


@pytest.mark.slow
def test_gains_that_the_bodies_could_mimic_in_one_motion_are_kept():
    """Without them this fit errs by 4 N m in poses that the motion did not visit."""
    changes = {"robot.urdf": str(published("panda.urdf")), "plant.motor_gain": GAINS.tolist()}
    params = load_params(ROOT / "examples/panda/params.yaml", changes | {"plant.delay": 0.004})
    controller = after_one_episode(params)
    system, still = controller.system, np.zeros(7)
    truth = system.true_model(params.plant)
    for q in np.random.default_rng(0).uniform(system.lower, system.upper, (100, 7)):
        holding = controller.inverse_dynamics(q, still, still)
        np.testing.assert_allclose(holding, truth.gravity(q) / GAINS, atol=0.3)
