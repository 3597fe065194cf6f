import numpy as np
import pytest
from switched_robot import turret

from pdl import Controller
from rt_runner.ros.locked import LockedJoints


def as_stored(**entries):
    """The turret's controller as release 0.3 stored it, with these added."""
    document = dict(turret("position").document)
    system = {key: value for key, value in document["system"].items() if key != "locked"}
    return LockedJoints(Controller(document | {"system": system | entries}, {}).system)


def test_a_fixed_joint_counts_as_locked_at_zero_if_a_barrier_depends_on_it():
    locked = as_stored()
    assert locked.problem({"tilt": 0.004, "cooling": 2.0, "another_robots": 1.0}) is None
    assert "robot.locked: {tilt: -0.02}" in locked.problem({"tilt": -0.02})


@pytest.mark.parametrize(
    ("position", "fits"),
    [(0.2, True), (0.5, True), (0.3 - 2 * np.pi, True), (0, False), (0.6, False)],
)
def test_a_recorded_range_is_what_counts(position, fits):
    problem = as_stored(locked={"tilt": [0.2, 0.5]}).problem({"tilt": position})
    assert problem is None if fits else "within [0.2, 0.5]" in problem
