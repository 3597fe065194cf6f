from pathlib import Path

import numpy as np
import pytest
from hostile import ABOVE, fenced

from pdl import Controller
from pdl.filtering.select import build_filter

BARRIER = """
import numpy as np
import pdl

class RisesUntilTurned(pdl.VelocityBarrier):
    def evaluate(self, q, dq, context):
        return np.array([q[0] - 0.05 - dq[1]]), np.eye(4)[[0]], -np.eye(4)[[1]]
"""


def test_a_barrier_on_speed_that_rest_would_violate_keeps_its_linear_condition():
    Path("rising.py").write_text(BARRIER)
    barriers = [{"kind": "custom", "name": "rising.py:RisesUntilTurned"}]
    tick = build_filter(Controller.from_params(fenced({"barriers": barriers})), "reference")
    q, dq = np.array(ABOVE), np.array([1.0, -0.03, 0, 0])
    u = tick(np.append(q, dq), np.array([0, 50.0, 0, 0]), np.zeros(0))
    dynamics = tick.system.model.dynamics(q, dq)
    rate = dq[0] - (dynamics.drift + dynamics.gain @ u)[1]
    assert rate == pytest.approx(-tick.settings["alpha"] * tick.h[0], abs=0.005)
