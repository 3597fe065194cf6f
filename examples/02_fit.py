"""Learn from arrays. A made-up robot with friction stands in for a recording of yours."""

import numpy as np

import pdl

unlearned = pdl.make_controller("params.yaml")
period, rates = 0.005, np.array([1.3, 1.9, 2.6, 3.4])
t = np.arange(0, 12, period)


def motion(t):
    phase = np.outer(t, rates)
    return np.sin(phase), rates * np.cos(phase), -(rates**2) * np.sin(phase)


# A torque is held until the next sample, so it belongs to the middle of the period.
u = [
    unlearned.inverse_dynamics(q, dq, ddq) + 0.8 * dq + 0.5 * np.sign(dq)
    for q, dq, ddq in zip(*motion(t + period / 2), strict=True)
]
learned = pdl.fit(unlearned, t, np.hstack(motion(t)[:2]), u)
learned.save("controller")
print(f"saved controller {learned.checksum[:8]}")
