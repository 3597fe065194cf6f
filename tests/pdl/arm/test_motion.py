import numpy as np
import pytest
from helpers import settings

from pdl import InputError
from pdl.systems.base import system_for


def task(changes):
    params = settings("arm", changes)
    return system_for(params).task(params)


def test_a_start_past_a_barrier_is_refused_by_name():
    message = r"waypoints\[0\]: is 0\.0786 m past `barriers\[0\] half_space tool`"
    with pytest.raises(InputError, match=message):
        task({"motion.waypoints.0": [0.1, -0.3, 0.8, 0.4]})
    on_the_wall = {"motion.waypoints.0": [0, 0, 0, 0], "barriers.0.point": [0.9, 0, 0]}
    assert task(on_the_wall)["start"] == [0] * 8


@pytest.mark.parametrize("motion", [None, {}])
def test_only_an_experiment_needs_a_motion(motion):
    assert system_for(settings("arm", {"motion": motion})).model.nq == 4
    with pytest.raises(InputError, match="needs a motion"):
        task({"motion": motion})


def test_each_motor_may_have_its_own_rotor():
    plain = system_for(settings("arm")).model
    changes = {"robot.passive": ["shoulder"], "robot.rotor_inertia": [0.1, 0.2, 0.3]}
    model, q = system_for(settings("arm", changes)).model, np.ones(4)
    added = model.mass_matrix(q) - plain.mass_matrix(q)
    np.testing.assert_allclose(added, np.diag([0.1, 0, 0.2, 0.3]), atol=1e-12)
    with pytest.raises(InputError, match=r"robot\.rotor_inertia: has 3 values. Give one, or 4"):
        system_for(settings("arm", {"robot.rotor_inertia": [0.1, 0.2, 0.3]}))


def test_a_motion_may_start_at_an_end_stop_but_not_past_a_limit_of_the_users():
    at_stop = {"motion.waypoints.0": [0, -1, float(system_for(settings("arm")).upper[2]), 0]}
    assert task(at_stop | {"barriers": [{"kind": "joint_limits"}]})["start"][1] == -1
    with pytest.raises(InputError, match=r"past `barriers\[0\] joint_limits elbow upper`"):
        task(at_stop | {"barriers": [{"kind": "joint_limits", "upper": 2.0}]})
