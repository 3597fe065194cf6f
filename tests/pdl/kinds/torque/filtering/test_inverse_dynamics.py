import numpy as np
import pytest
from hostile import fenced, knowing

from pdl.kinds.torque.estimators.novelty import CENTERS

FORCE = np.array([1.0, -2.0, 3.0, 0.5])


@pytest.mark.parametrize(("distance", "trust"), [(0.5, 1.0), (1.5, 0.5), (2.5, 0.0)])
def test_a_force_from_the_network_is_counted_on_only_near_its_data(distance, trust):
    network = {"w1": np.zeros((1, 8, 1)), "w2": np.zeros((1, 1, 1)), "w3": np.zeros((1, 1, 4))}
    network |= {"b1": np.zeros((1, 1, 1)), "b2": np.zeros((1, 1, 1)), "b3": FORCE[None, None]}
    data = {"novelty_centers": np.zeros((CENTERS, 8)), "novelty_scale": np.ones(8)}
    params = fenced({"plant.motor_gain": 0.8})
    controller = knowing(params, novelty_radius=np.ones(1), **network, **data)
    q, dq, ddq = np.array([0, distance, 0, 0]), np.zeros(4), np.ones(4)
    needed = controller.mass_matrix(q) @ ddq + controller.system.model.gravity(q)
    assert 0.8 * controller.inverse_dynamics(q, dq, ddq) == pytest.approx(needed - trust * FORCE)
