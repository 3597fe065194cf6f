"""Guard every link, not one point: the arm holds a pose, and gives way to a passing ball."""

from pathlib import Path

import numpy as np

import pdl

PERIOD = 0.001
POSE, STILL = np.array([0.0, -0.9, 1.2, 0.4]), np.zeros(4)
KP, KD = np.array([50.0, 100.0, 60.0, 20.0]), np.array([5.0, 15.0, 5.0, 0.5])
BALL_START, BALL_VELOCITY = np.array([0.45, 0.6, 0.55]), np.array([0.0, -0.5, 0.0])

controller = pdl.make_controller(Path(__file__).with_name("whole-body.yaml"))
names = [row.name for row in controller.system.barrier_rows]

q, dq, least, moved = POSE, STILL, np.full(len(names), np.inf), 0.0
for tick in range(2400):
    t = tick * PERIOD
    ball = np.r_[BALL_START + t * BALL_VELOCITY, BALL_VELOCITY]  # from a camera, on a real robot
    bias = controller.inverse_dynamics(q, dq, STILL)
    u = controller.filter(np.r_[q, dq], bias + KP * (POSE - q) - KD * dq, ball, t=t)
    least, moved = np.minimum(least, controller.h), max(moved, np.abs(q - POSE).max())

    ddq = np.linalg.solve(controller.mass_matrix(q), u - bias)  # in place of a robot
    q, dq = q + PERIOD * dq + PERIOD**2 / 2 * ddq, dq + PERIOD * ddq

print(f"the arm gave way by {moved:.2f} rad, and {'kept clear' if least.min() > 0 else 'was hit'}")
print(f"nearest: {names[least.argmin()]}, at {1000 * least.min():.1f} mm")
