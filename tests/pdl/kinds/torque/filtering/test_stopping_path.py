"""Stopping paths that few poses of a real arm give."""

import numpy as np
import pytest

from pdl import PositionBarrier
from pdl.barriers.base import NOW
from pdl.kinds.torque.filtering import braking, tuning
from pdl.kinds.torque.filtering.stopping import Bodies, Plan, plan_stop

LIMIT, ZERO = np.array([10.0]), np.zeros(1)


def bodies(coriolis, gravity=0.0):
    load = np.array([coriolis + gravity])
    return Bodies(np.eye(1), load, load, np.array([gravity]))


def strain(here, ahead):
    return plan_stop(here, lambda seconds: ahead, np.array([0.01]), LIMIT, ZERO, 10.0).strain


def test_coriolis_torque_further_on_strains_a_motor_by_the_speed_that_is_left():
    assert strain(bodies(0), bodies(8)) == pytest.approx(0.5 * 8 / (tuning.CORIOLIS_SHARE * 10))


def test_a_motor_that_gravity_overloads_is_still_strained_by_coriolis_torque():
    spare = tuning.CORIOLIS_SHARE * tuning.LEAST_SPARE * 10
    assert strain(bodies(1, gravity=12), bodies(0)) == pytest.approx(1 / spare)


class Bumpy(PositionBarrier):
    """Has these heights at q = 0, 1, 2 and 3, and turns upward between the second and third."""

    def __init__(self, heights):
        self.heights = heights

    def evaluate(self, q, dq, context):
        slope = -0.1 if q[0] < 1.5 else 0.1
        return np.array([self.heights[round(q[0])]]), np.array([[slope]]), ZERO


@pytest.mark.parametrize("heights", [(9.0, 1.0, 0.2, 9.0), (9.0, 1.0, 5.0, 9.0)])
def test_a_dip_that_is_not_convex_is_no_higher_than_its_ends(heights):
    x, plan, positional = np.array([0, 1.0]), Plan(3.0, ZERO, 0.0), np.array([True])
    found = braking.conditions([Bumpy(heights)], positional, x, (), plan, 10.0, ZERO, False, NOW)
    assert found.lowest == pytest.approx(min(heights))
