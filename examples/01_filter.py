"""A filter from params.yaml alone: it changes a command only when that command is unsafe.

Run the examples in a workspace from `pdl init DIR --preset arm`, in order.
"""

import numpy as np

import pdl

controller = pdl.make_controller("params.yaml")
q = np.array([0.0, -0.6, 1.3, 0.4])
holding = controller.inverse_dynamics(q, np.zeros(4), np.zeros(4))

for name, dq in {"at rest": [0, 0, 0, 0], "rushing at the wall": [0, 2.0, -4.0, 0]}.items():
    u = controller.filter(np.concatenate([q, dq]), holding)
    print(f"{name}: {controller.h[0]:.2f} m away, changed by {np.abs(u - holding).max():.1f} N m")
