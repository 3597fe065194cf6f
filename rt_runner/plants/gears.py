"""Rotors that drive their links through springs with free play."""

import numpy as np

from pdl.arrays import Array
from pdl.settings.sections.plant import PlantParams

TOOTH_STIFFNESS = 20_000.0
"""N m/rad of gears that are given backlash and no stiffness: a mid-sized harmonic drive's."""
DAMPING_RATIO = 0.05
"""Of a rotor that rings on its spring against a link held still."""


class Gears:
    """J θ̈ = τ − friction − s, where the link gets s = K d + c (θ̇ − q̇).

    d is the part of θ − q that lies beyond half the backlash, and s = 0 within the play.
    `angle` and `speed` are θ and θ̇, which is what encoders on the motors see.
    """

    def __init__(self, params: PlantParams, stiffness: Array) -> None:
        self._inertia, self._viscous = params.rotor_inertia, params.viscous_friction
        self._stiffness, self._play = stiffness, params.backlash / 2
        self._damping = 2 * DAMPING_RATIO * np.sqrt(stiffness * self._inertia)

    def fastest_rate(self, link_mobility: Array) -> float:
        """1/s, of the quickest ringing or decay, given the links' inverse inertia matrix."""
        mobility = link_mobility + np.eye(len(link_mobility)) / self._inertia
        ringing = np.sqrt(np.abs(np.linalg.eigvals(mobility * self._stiffness)).max())
        decay = np.abs(np.linalg.eigvals(mobility * self._damping)).max()
        return float(max(ringing, decay))

    def start(self, q: Array, dq: Array, load: Array, timestep: float) -> None:
        """Turn with the links, already wound up to carry `load`, so that nothing rings."""
        self.angle = q + load / self._stiffness + self._play * np.sign(load)
        self.speed, self._timestep = dq.copy(), timestep

    def step(self, torque: Array, dry_friction: Array, q: Array, dq: Array) -> Array:
        """Advance the rotors by one semi-implicit Euler step, and return s."""
        twist = self.angle - q
        strain = twist - np.minimum(np.maximum(twist, -self._play), self._play)
        engaged = np.abs(twist) >= self._play
        passed = self._stiffness * strain + engaged * self._damping * (self.speed - dq)

        momentum = self._inertia * self.speed + self._timestep * (torque - passed)
        # Dry friction takes momentum away and never reverses it, so a rotor can stick.
        left = np.maximum(np.abs(momentum) - self._timestep * dry_friction, 0.0)
        self.speed = np.sign(momentum) * left / (self._inertia + self._timestep * self._viscous)
        self.angle = self.angle + self._timestep * self.speed
        return passed
