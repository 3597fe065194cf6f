from pathlib import Path

import numpy as np
import pytest
from servos import START, servo_settings

from pdl import Controller
from pdl.filtering.select import build_filter

BARRIER = """
import numpy as np
import pdl

class RisesUntilTurned(pdl.VelocityBarrier):
    def evaluate(self, q, dq, context):
        return np.array([q[0] - 0.05 - dq[1]]), np.eye(4)[[0]], -np.eye(4)[[1]]
"""


def test_a_barrier_on_speed_that_rest_would_violate_binds_the_next_velocity():
    Path("rising.py").write_text(BARRIER)
    barriers = [{"kind": "custom", "name": "rising.py:RisesUntilTurned"}]
    controller = Controller.from_params(servo_settings("velocity", {"barriers": barriers}))
    tick = build_filter(controller, "reference")
    u = tick(np.append(START, [1.0, 0, 0, 0]), np.array([1.1, 0, 0, 0]), np.zeros(0), 0.0)
    turned, standoff = 1 / tick.settings["rate"], 0.02
    assert u == pytest.approx([1.1, turned - 0.05 - standoff, 0, 0])
