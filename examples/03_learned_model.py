"""Ask a stored controller what it has learned. Run 02_fit.py first."""

import numpy as np

import pdl

learned, unlearned = pdl.load_controller("controller"), pdl.make_controller("params.yaml")
q, dq, ddq = np.array([0.0, -0.6, 1.3, 0.4]), np.ones(4), np.zeros(4)

friction = learned.inverse_dynamics(q, dq, ddq) - unlearned.inverse_dynamics(q, dq, ddq)
print(f"friction at 1 rad/s: {friction.round(1)} N m")
print(f"inertia at each joint: {learned.mass_matrix(q).diagonal().round(2)} kg m²")
print(f"screening: {learned.screening or 'passed'}")
