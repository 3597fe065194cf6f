import numpy as np
import pytest
from helpers import ROOT, published

from flows.stress.episode import after_one_episode
from pdl.systems.loading import load_params

GAINS = np.array([0.92, 1.06, 0.95, 1.08, 0.94, 1.05, 0.93])
WALL = {"kind": "half_space", "frame": "panda_hand", "point": [0.5, 0, 0], "normal": [-1, 0, 0]}
FLOOR = WALL | {"point": [0, 0, 0.15], "normal": [0, 0, 1]}


@pytest.mark.slow
def test_gains_that_the_bodies_could_mimic_in_one_motion_are_kept():
    """Without them this fit errs by 4 N m in poses that the motion did not visit."""
    changes = {
        "robot.urdf": str(published("panda.urdf")),
        "barriers": [FLOOR, WALL, {"kind": "joint_limits"}, {"kind": "joint_speeds"}],
        "plant.motor_gain": GAINS.tolist(),
        "plant.coulomb_friction": 0.4,
        "plant.delay": 0.004,
    }
    params = load_params(ROOT / "examples/panda/params.yaml", changes)
    controller = after_one_episode(params)
    system, still = controller.system, np.zeros(7)
    truth = system.true_model(params.plant)
    for q in np.random.default_rng(0).uniform(system.lower, system.upper, (100, 7)):
        holding = controller.inverse_dynamics(q, still, still)
        np.testing.assert_allclose(holding, truth.gravity(q) / GAINS, atol=0.3)
