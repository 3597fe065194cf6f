"""The acceleration that a robot's servos are trusted with, where the settings give none."""

import numpy as np

from pdl.systems.base import System

UNKNOWN = 5.0
"""rad/s² or m/s², where the URDF has no inertias or no effort limits."""
_RANGE = (2.0, 15.0)
_TORQUE_SHARE = 0.7
"""Of what gravity leaves. The rest is for a load, friction and the forces that come with speed."""
_POSES = 200
_ROUNDING = 0.5


def default_acceleration(system: System) -> float:
    """What every motor can give in its worst pose, while all the joints accelerate as much.

    A servo that runs out of torque falls behind its model, and then catches up too fast.
    """
    model, random = system.model, np.random.default_rng(0)
    lower = np.maximum(system.lower, system.home - np.pi)
    upper = np.minimum(system.upper, system.home + np.pi)
    least = np.full(model.nq, np.inf)
    for q in random.uniform(lower, upper, (_POSES, model.nq)):
        spare = _TORQUE_SHARE * (system.torque_limit - np.abs(model.gravity(q)))
        with np.errstate(divide="ignore"):
            least = np.minimum(least, spare / np.abs(model.mass_matrix(q)).sum(axis=1))
    if np.isinf(least).all():
        return UNKNOWN
    return float(np.clip(_ROUNDING * round(least.min() / _ROUNDING), *_RANGE))
