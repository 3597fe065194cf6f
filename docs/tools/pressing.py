"""Simulate each example of the guide to barriers, under a command that would break it."""

import contextlib
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pdl
from docs.tools.markdown import DOCS, blocks
from pdl.arrays import Array

PERIOD, SECONDS = 0.004, 1.5
START = np.array([0.0, -1.1, 1.9, 0.4])
_REACHING = np.array([0.0, -0.3, 0.6, 0.2])
TARGETS = {
    "half_space": np.array([0.0, -0.7, 1.1, -0.4]),
    "sphere": np.array([0.0, -0.6, 0.7, 0.2]),
    "box": np.array([0.0, -1.1, 0.8, 0.2]),
    "cylinder": np.array([0.0, -0.6, 0.7, 0.2]),
    "mesh": np.array([0.0, -0.7, 1.1, 0.2]),
    "points": np.array([0.0, -0.7, 1.1, -0.4]),
    "speed": _REACHING,
    "self_collision": np.array([0.0, -0.6, 2.6, 0.9]),
    "joint_limits": _REACHING,
    "joint_speeds": _REACHING,
    "custom": np.array([0.0, -1.1, 2.1, 1.5]),
}
"""Where the unsafe command leads the shipped arm, for each kind of barrier."""
CLOUD = np.random.default_rng(0).uniform([0.697, -0.2, 0.0], [0.703, 0.2, 0.8], (3000, 3))
"""What a camera sees of a wall."""
_FREQUENCY = 5.0
"""rad/s of the critically damped approach to the target."""


class Motion(NamedTuple):
    """What happened in each tick."""

    q: Array
    dq: Array
    h: Array
    """The least entry of the first barrier."""


def examples() -> Iterator[tuple[str, pdl.Controller]]:
    """The kind and the controller of each example in the guide."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks(DOCS / "guides" / "barriers.md"):
            if block.file:
                Path(block.file).write_text(block.code)
            elif block.language == "sh":
                subprocess.run(block.code, shell=True, check=True)
            elif block.language == "yaml":
                Path("params.yaml").write_text(
                    f"system: arm\nfilter: {{rate: {1 / PERIOD}}}\n{block.code}"
                )
                controller = pdl.make_controller("params.yaml")
                yield controller.document["system"]["barriers"][0]["kind"], controller


def press(controller: pdl.Controller, target: Array, filtered: bool) -> Motion:
    """Drive the controller's own model at the target."""
    controller.reset()
    first = [row.name.startswith("barriers[0]") for row in controller.system.barrier_rows]
    q, dq, ticks = START, np.zeros(4), []
    for tick, t in enumerate(np.arange(0, SECONDS, PERIOD)):
        for name in controller.system.scene.clouds if tick % 100 == 0 else ():
            controller.set_points(name, CLOUD)
        ddq = _FREQUENCY**2 * (target - q) - 2 * _FREQUENCY * dq
        wanted = controller.inverse_dynamics(q, dq, ddq)
        if filtered:
            change = controller.filter(np.r_[q, dq], wanted, t=t) - wanted
            ddq = ddq + np.linalg.solve(controller.mass_matrix(q), change)
        else:
            with warnings.catch_warnings(action="ignore", category=pdl.InfeasibleWarning):
                controller.filter(np.r_[q, dq], wanted)  # only to read h
        ticks.append((q, dq, controller.h[first].min()))
        q, dq = q + PERIOD * dq + PERIOD**2 / 2 * ddq, dq + PERIOD * ddq
    return Motion(*map(np.array, zip(*ticks, strict=True)))
