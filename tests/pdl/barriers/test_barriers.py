import casadi as ca
import numpy as np
import pytest
from helpers import settings

from pdl.barriers.check import check_derivatives
from pdl.barriers.joints import JointLimits
from pdl.exceptions import InputError
from pdl.systems.base import system_for

BOX = {"kind": "box", "frame": "tool", "lower": [0.3, -0.5, -0.4], "upper": [1.0, 0.5, 0.4]}
SPHERE = {"kind": "sphere", "frame": "tool", "center": [0.9, 0.0, 0.0], "radius": 0.1}
# At q = 0 the tool is at (0.9, 0, 0.3).
CASES = [
    ({"kind": "joint_limits", "joints": ["elbow"], "lower": -1.0, "upper": 2.0}, [1, 2]),
    ({"kind": "joint_speeds", "joints": ["waist"], "limit": 3.0}, [3, 3]),
    ({"kind": "half_space", "frame": "tool", "point": [1, 0, 0], "normal": [-2, 0, 0]}, [0.1]),
    (SPHERE | {"keep": "outside"}, [0.2]),
    (SPHERE | {"keep": "inside"}, [-0.2]),
    (BOX | {"keep": "inside"}, [0.6, 0.5, 0.7, 0.1, 0.5, 0.1]),
    (BOX | {"keep": "outside"}, [-0.1]),
    (BOX | {"keep": "outside", "upper": [0.5, 0.5, 0.0]}, [0.5]),
]


@pytest.mark.parametrize(("spec", "at_zero"), CASES)
def test_value_derivatives_and_symbolic_form(spec, at_zero):
    system, none = system_for(settings("arm", {"barriers": [spec]})), np.zeros(0)
    (barrier,) = system.barriers
    np.testing.assert_allclose(barrier.evaluate(np.zeros(4), np.zeros(4), none)[0], at_zero)
    check_derivatives(barrier, np.full(4, 0.2), none, "built-in")
    for q, dq in np.random.default_rng(0).normal(size=(20, 2, 4)):
        symbolic = ca.evalf(barrier.symbolic(ca.SX(q), ca.SX(dq), None)).full().ravel()
        np.testing.assert_allclose(symbolic, barrier.evaluate(q, dq, none)[0], atol=1e-12)


def test_the_window_closes_to_half_the_stones_width():
    biped = system_for(settings())
    assert biped.stone.half_width(1.0)[0] == pytest.approx(0.02)
    assert biped.stone.half_width(-50.0)[0] == pytest.approx(1 + 0.02 / 1.1)
    check_derivatives(biped.stone, biped.gait.end, np.array([0.37]), "stones")


@pytest.mark.parametrize(("output", "named"), [(1, "∂h/∂q"), (2, "∂²h/∂q²")])
def test_a_wrong_derivative_is_named(output, named):
    class Wrong(JointLimits):
        def evaluate(self, q, dq, context):
            values = list(super().evaluate(q, dq, context))
            values[output] = values[output] + 0.01
            return values

    barrier = Wrong(system_for(settings("arm")).model, ["elbow"], np.zeros(1), np.ones(1))
    with pytest.raises(InputError, match=named):
        check_derivatives(barrier, np.zeros(4), np.zeros(0), "mine")
