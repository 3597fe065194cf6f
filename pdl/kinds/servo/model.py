"""How a robot's own servos answer position or velocity commands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.systems.kind import LONGEST_DELAY

KIND = "servo"
MOMENTS = 4
"""Of a body's ten inertial parameters, gravity acts on the mass and the three first moments."""


class Response(NamedTuple):
    """One value for each joint. With z(t) = q(t + delay), and friction left out,

        position:  u = (z + lag ż + inertia z̈) / gain + offset + sag(z)
        velocity:  u = (ż + lag z̈) / gain + offset + sag(z)

    where ż and z̈ are backward differences over the control period.
    """

    gain: Array
    lag: Array
    """s."""
    inertia: Array
    """s²: 1/ω² of a position servo."""
    delay: Array
    """s."""
    offset: Array
    dead_band: Array
    """The error in u that friction can hold."""
    error_at_rest: Array
    """rad or m by which the joint may be off its predicted path."""
    error_per_speed: Array
    """s: how much more, for each rad/s of the fastest joint's recent speed."""

    @classmethod
    def perfect(cls, joints: int) -> "Response":
        """A servo that does within one period what it is told."""
        return cls(np.ones(joints), *np.zeros((len(cls._fields) - 1, joints)))

    @classmethod
    def stored(cls, arrays: Mapping[str, Array], joints: int) -> "Response":
        """A controller's. One that has learned nothing assumes perfect tracking."""
        return cls(*arrays["response"]) if "response" in arrays else cls.perfect(joints)

    @property
    def possible(self) -> bool:
        """Whether the values are within what the model means. The compiled tick trusts that."""
        sizes = np.array(self._replace(offset=np.abs(self.offset)))
        return bool((sizes >= 0).all() and self.gain.all() and self.delay.max() <= LONGEST_DELAY)

    def law(self, command: str) -> "Law":
        """The coefficients of z, ż and z̈."""
        if command == "position":
            return Law(1 / self.gain, self.lag / self.gain, self.inertia / self.gain)
        return Law(np.zeros_like(self.gain), 1 / self.gain, self.lag / self.gain)


class Law(NamedTuple):
    """u = position · z + speed · ż + acceleration · z̈ + offset + sag(z)."""

    position: Array
    speed: Array
    acceleration: Array


def gravity_columns(model: Model, q: Array) -> Array:
    """Joints × bodies × `MOMENTS`: the torque of a unit of each moment. It needs no inertias."""
    still = np.zeros(model.nq)
    bodies = model.body_regressor(q, still, still)
    return bodies.reshape(model.nq, model.body_count, -1)[..., :MOMENTS]


def sag(model: Model, weights: Array, q: Array) -> Array:
    """What each command must add to carry gravity. `weights` has `gravity_columns`'s shape."""
    return np.einsum("jbm,jbm->j", gravity_columns(model, q), weights)


def stored_sag(arrays: Mapping[str, Array], joints: int, bodies: int | None = None) -> Array:
    """A controller's weights of `sag`. There are more `bodies` than joints only with mimics."""
    return arrays.get("sag", np.zeros((joints, bodies or joints, MOMENTS)))


def servo_command(
    model: Model, arrays: Mapping[str, Array], command: str, motion: Sequence[Array]
) -> Array:
    """The command that gives this q, q̇ and q̈, a delay later."""
    response = Response.stored(arrays, model.nq)
    moving = np.sum(np.multiply(response.law(command), motion), axis=0)
    weights = stored_sag(arrays, model.nq, model.body_count)
    return moving + response.offset + sag(model, weights, motion[0])
