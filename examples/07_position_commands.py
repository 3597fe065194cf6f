"""A robot that takes positions: learn its servos from one recording, and hold a wall with them."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pdl

PERIOD, DELAY_TICKS = 0.01, 3
FREQUENCY, DAMPING = 12.0, 0.4  # rad/s and ratio: soft servos that overshoot
START, PAST_THE_WALL = np.array([0.0, -1.1, 1.9, 0.4]), np.array([0.0, -0.3, 0.8, 0.4])


def run(controller: pdl.Controller, target: Callable, seconds: float) -> list[np.ndarray]:
    """t, q, the commands and the distance to the wall, at each tick."""
    controller.reset()
    q, dq, on_the_way, rows = START, np.zeros(4), deque([START] * DELAY_TICKS), []
    for t in np.arange(0, seconds, PERIOD):
        u = controller.filter(np.r_[q, dq], target(t), t=t)
        rows.append((t, q, u, controller.h[0]))

        on_the_way.append(u)  # from here on, in place of a robot
        dq = dq + PERIOD * FREQUENCY * (FREQUENCY * (on_the_way.popleft() - q) - 2 * DAMPING * dq)
        q = q + PERIOD * dq
    return [np.array(column) for column in zip(*rows, strict=True)]


plain = pdl.make_controller(Path(__file__).with_name("servo.yaml"))
tones = np.array([2.0, 2.3, 2.9, 3.1])
t, q, u, _ = run(
    plain, lambda t: START + 0.1 * np.sin(tones * t) + 0.03 * np.sin(3 * tones * t), 12
)
learned = pdl.fit(plain, t, q, u)  # commands and positions alone

for name, controller in (("assuming perfect tracking", plain), ("learned", learned)):
    distance = run(controller, lambda t: PAST_THE_WALL, 3)[-1]  # the target jumps
    print(f"{name}: {'held' if distance.min() > 0 else 'crossed'}, {1000 * distance.min():+.1f} mm")
