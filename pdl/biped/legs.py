"""Between left and right, as a robot's sensors have it, and stance and swing, as q has it."""

import numpy as np

from pdl.arrays import Array
from pdl.biped.impact import SWAP
from pdl.biped.links import JOINTS
from pdl.exceptions import InputError
from pdl.systems.base import Columns, LogLayout

_LEFT = np.eye(5) - np.outer(np.eye(5)[0], [0, 1, 1, 0, 0])
TO_STANCE = (_LEFT, SWAP @ _LEFT)
"""For left, then right stance: [torso pitch, left knee, left hip, right hip, right knee] ↦ q."""
_SENSED = ("torso", "left_knee", "left_hip", "right_hip", "right_knee")


def _to_stance(log: Columns) -> dict[str, Array]:
    leg = log["stance_leg"]
    if not (valid := np.isin(leg, (0, 1))).all():
        raise InputError(f"stance_leg is {leg[~valid][0]}, not 0 (left) or 1. Check its column.")
    converted = {"t": log["t"], "step": leg, "stone_center": log["stone_center"]}
    for prefix in ("q", "dq"):
        sensed = np.array([log[f"{prefix}_{name}"] for name in _SENSED])
        values = np.where(leg == 0, TO_STANCE[0] @ sensed, TO_STANCE[1] @ sensed)
        converted |= {f"{prefix}_{joint}": row for joint, row in zip(JOINTS, values, strict=True)}
    for joint, left, right in zip(JOINTS[1:], _SENSED[1:], _SENSED[:0:-1], strict=True):
        converted[f"u_{joint}"] = np.where(leg == 0, log[f"u_{left}"], log[f"u_{right}"])
    return converted


LEFT_RIGHT = LogLayout(
    (
        *("t", "stance_leg", "stone_center"),
        *(f"{prefix}_{name}" for prefix in ("q", "dq") for name in _SENSED),
        *(f"u_{name}" for name in _SENSED[1:]),
    ),
    _to_stance,
)
