"""Give the filter the time, and it holds a wall against a torque that its model lacks."""

from pathlib import Path

import numpy as np

import pdl

PERIOD = 0.001
START, PAST_THE_WALL = np.array([0.0, -0.9, 1.6, 0.4]), np.array([0.0, -0.5, 1.1, 0.4])
KP, KD = np.array([50.0, 100.0, 60.0, 20.0]), np.array([5.0, 15.0, 5.0, 0.5])
UNKNOWN = np.array([0.0, 0.0, -4.0, -2.0])  # N m, such as a cable's pull

controller = pdl.make_controller(Path(__file__).with_name("wall.yaml"))


def press(timed: bool) -> float:
    """The least distance to the wall in one second of reaching past it."""
    controller.reset()  # a new motion: forget the last one
    q, dq, still, least = START, np.zeros(4), np.zeros(4), np.inf
    for tick in range(1000):
        bias = controller.inverse_dynamics(q, dq, still)
        u_nominal = bias + KP * (PAST_THE_WALL - q) - KD * dq
        u = controller.filter(np.r_[q, dq], u_nominal, t=tick * PERIOD if timed else None)
        least = min(least, controller.h[0])

        ddq = np.linalg.solve(controller.mass_matrix(q), u + UNKNOWN - bias)  # in place of a robot
        q, dq = q + PERIOD * dq + PERIOD**2 / 2 * ddq, dq + PERIOD * ddq
    return least


print(f"without t: {1000 * press(timed=False):+.1f} mm")
print(f"with t:    {1000 * press(timed=True):+.1f} mm")
