"""Write a learned whole-body servo controller, and what it gave. Run it with release 0.3.1."""

from pathlib import Path

import numpy as np

import pdl

HERE, RATE, START = Path(__file__).parent, 50, np.array([0.0, -1.1, 1.9, 0.4])
SETTINGS = """
format_version: 1
system: arm
robot: {command: position}
filter: {rate: 50}
barriers:
  - {kind: half_space, links: all, point: [0.7, 0, 0], normal: [-1, 0, 0]}
  - {kind: joint_limits}
  - {kind: joint_speeds}
"""

(HERE / "params.yaml").write_text(SETTINGS.lstrip())
t = np.arange(12 * RATE) / RATE
u = START + 0.2 * (1 - np.cos(t[:, None] * [2, 2.3, 2.9, 3.7]))
q = u.copy()
for k in range(1, len(t)):
    q[k] = q[k - 1] + 0.3 * (u[k - 1] - q[k - 1])
unlearned = pdl.make_controller(HERE / "params.yaml")
controller = pdl.fit(unlearned, t, q, u)
controller.save(HERE / "controller")

q, dq, rows = START, np.zeros(4), []
for now in t[: 3 * RATE]:
    target = START + (1 - np.cos(now)) * np.array([0.05, 0.4, -0.55, 0])
    x = np.r_[q, dq]
    sent = controller.filter(x, target, t=now)
    rows.append((now, x, target, sent, controller.h))
    dq = 0.3 * (sent - q) * RATE
    q = q + dq / RATE
columns = dict(zip(("t", "x", "target", "u", "h"), zip(*rows, strict=True), strict=True))
np.savez_compressed(HERE / "commands.npz", unlearned=unlearned.checksum, **columns)
