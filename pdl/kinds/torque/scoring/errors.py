"""A model's error in torque: the one error that no barrier and no feedback colours."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.barriers.joints import position_unit
from pdl.dynamics.drive import Drive
from pdl.dynamics.model import Model
from pdl.kinds.torque.estimators.network import forward
from pdl.kinds.torque.estimators.novelty import novelties
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.scoring.motion import Motion

SHOWN_WINDOW = 0.1
"""Seconds over which torques are averaged before they are compared, to leave out q̈'s noise."""


class Torques(NamedTuple):
    """Rows × joints."""

    error: Array
    """The generalised force that the model needs for the motion, less what it was given."""
    command: Array
    """B u, as the model would have commanded it."""
    load: Array
    """C q̇ + G."""


def torques(nominal: Model, arrays: Mapping[str, Array], motion: Motion) -> Torques:
    """What a `structured` estimator's arrays, or none at all, make of a motion."""
    model = learned_model(nominal, arrays)
    theta, dq = model.theta, motion.dq
    states = zip(motion.q, dq, motion.ddq, strict=True)
    rigid = np.array([model.body_torque(*x) for x in states])
    load = np.array([model.load(*x) for x in zip(motion.q, dq, strict=True)])
    by_joint = Drive(*(part[:, None] for part in model.drive))
    needed = rigid + theta.rotor * motion.ddq + by_joint.torque(dq.T, load.T).T
    needed += theta.friction(dq)
    if "w1" in arrays:
        x = np.hstack([motion.q, dq])
        inputs = np.pad(x, ((0, 0), (0, arrays["w1"].shape[1] - x.shape[1])))
        needed -= (1 - novelties(arrays, x))[:, None] * forward(arrays, inputs)
    gain = 1 + model.drive.gain_error
    return Torques(needed - gain * motion.torque, needed / gain, load)


def rmse(command: Array, motion: Motion) -> Array:
    """For each joint, over windows of SHOWN_WINDOW."""
    errors = motion.windows(SHOWN_WINDOW) @ (command - motion.torque)
    return np.sqrt(np.mean(errors**2, axis=0))


def torque_units(model: Model) -> list[str]:
    """`N m` for each joint that turns, and `N` for each that slides."""
    return ["N" if position_unit(model, joint) == "m" else "N m" for joint in model.joints]
