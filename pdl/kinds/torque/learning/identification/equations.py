"""The equations of motion, averaged over windows, as rows that are linear in the unknowns."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pdl.arrays import Array
from pdl.dynamics.drive import CURVE_SPEED, FRICTION_SPEED
from pdl.dynamics.model import Model
from pdl.kinds.torque.scoring.motion import Motion

WINDOW = 0.25
"""Seconds. Long enough to average away noise in q̈, which would shrink the inertias, and short
enough to keep the motion of a fast arm or a leg."""
_STICKING_SPEED = 2 * FRICTION_SPEED
"""rad/s below which friction can be anything up to its full size."""
_LOAD_SMOOTHING = 0.02
"""Seconds. The size of a noisy load is larger than the load's."""
COUPLED = ("coupled_viscous", "coupled_coulomb")
TERMS = (
    *("rotor", "viscous", "coulomb", "offset", "load_friction", "curved_friction", "breakaway"),
    *COUPLED,
    *("lag", "friction_lag"),
)
"""What each joint has one of. The two lags are fitted so that they bias nothing, and are no part
of the model. `breakaway` is friction that fades with speed, kept apart from
`curved_friction` so that both can be bounded below by zero, and no friction ever drives."""


@dataclass(frozen=True)
class Equations:
    """(1 + gain_error) torque = bodies · θ.bodies + Σ terms · value, for each window and joint."""

    bodies: Array
    """Windows × joints × inertial parameters."""
    terms: Array
    """Windows × joints × TERMS × the joint whose term it is."""
    torque: Array
    sticking: Array
    """The share of the window in which the joint was all but still."""
    row: np.ndarray
    """The position in the dataset of the window's middle."""

    def where(self, mask: np.ndarray) -> "Equations":
        """Some of the windows."""
        return Equations(*(getattr(self, field.name)[mask] for field in fields(self)))

    def term(self, name: str) -> Array:
        """Windows × joints: what a unit of this term takes at its own joint."""
        return self.terms[:, :, TERMS.index(name)].diagonal(axis1=1, axis2=2)


def _carried(model: Model, motion: Motion, regressor: Array) -> Array:
    """The torque that each joint passes to its link, which is what wears on its gears.

    The filter has to leave D q̈ out of this. The fit does not, or it would take that friction
    for inertia.
    """
    load = regressor @ model.theta.bodies
    for rows in motion.stretches():
        samples = _LOAD_SMOOTHING / motion.span[rows].mean()
        load[rows] = gaussian_filter1d(load[rows], samples, axis=0)
    return load


def build_equations(model: Model, motion: Motion) -> Equations:
    """`model` gives the kinematics, the coupling, and a first idea of load and friction."""
    windows, states = motion.windows(WINDOW), zip(motion.q, motion.dq, motion.ddq, strict=True)
    regressor = np.array([model.body_regressor(*x).ravel() for x in states])
    load = _carried(model, motion, regressor.reshape(len(motion), model.nq, -1))
    own = np.eye(model.nq)
    gearing = own + model.drive.coupling[:, None] * np.eye(model.nq, k=-1)
    direction, motor = np.tanh(motion.dq / FRICTION_SPEED), motion.dq @ gearing.T
    bent = np.tanh(motion.dq / CURVE_SPEED)
    friction = model.theta.friction(motion.dq) + model.drive.curved_friction * bent
    damping = (friction * motion.dq).sum(axis=0) / ((motion.dq**2).sum(axis=0) + 1e-12)
    terms = {
        "rotor": motion.ddq,
        "viscous": motion.dq,
        "coulomb": direction,
        "offset": np.ones_like(direction),
        "load_friction": np.abs(load) * direction,
        "curved_friction": bent,
        "breakaway": direction - bent,
        "coupled_viscous": motor,
        "coupled_coulomb": np.tanh(motor / FRICTION_SPEED),
        # A response that comes `lag` late answers u(t − lag), which is u − lag · u̇.
        "lag": motion.rate(motion.torque),
        # Friction lags speed too. On a light joint that looks just like inertia, and is far larger.
        "friction_lag": damping * motion.ddq,
    }
    felt = [(windows @ terms[n])[:, None] * (gearing.T if n in COUPLED else own) for n in TERMS]
    return Equations(
        bodies=(windows @ regressor).reshape(windows.shape[0], model.nq, -1),
        terms=np.stack(felt, axis=2),
        torque=windows @ motion.torque,
        sticking=windows @ np.exp(-((motion.dq / _STICKING_SPEED) ** 2)),
        row=motion.averaged(windows).row,
    )


def likely_coupling(equations: Equations, errors: Array) -> Array:
    """For each joint, the sign of coupling with the joint before that best fits `errors`."""
    speed, errors = equations.term("viscous"), errors / (errors.std(axis=0) + 1e-12)

    def match(sign: float) -> Array:
        direction = np.tanh((speed[:, 1:] + sign * speed[:, :-1]) / FRICTION_SPEED)
        return (direction * (errors[:, 1:] + sign * errors[:, :-1])).sum(axis=0)

    return np.append(0.0, np.where(match(1) >= match(-1), 1.0, -1.0))
