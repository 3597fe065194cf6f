"""What both simulated bipeds share: the stones, the legs' labels and the end of a walk."""

import math
from abc import abstractmethod

import numpy as np

from pdl.arrays import Array
from pdl.biped.legs import TO_STANCE
from pdl.biped.system import MAX_STEP_SECONDS, Biped
from rt_runner.plants.base import Plant, PlantSetup, Reading
from rt_runner.plants.drivetrain import Drivetrain
from rt_runner.plants.sensors import Sensors

MIN_STEP_SHARE = 0.25
"""A foot that touches down less than this share of a step ahead has scuffed, not landed."""
_SUNK = 0.01
"""A stance foot this far below the stones' tops has gone into a gap."""


class SimulatedBiped(Plant):
    """The stone's place is measured from the stance foot's true position, as a camera would."""

    simulated = True
    truth_names = (
        *(f"true_q_{joint}" for joint in ("sf", "sk", "sh", "nsh", "nsk")),
        *("true_stance_x", "true_stance_z"),
    )

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        assert isinstance(setup.system, Biped)
        self.biped = setup.system
        self.drivetrain = Drivetrain(setup)
        self.stones = np.cumsum([*setup.task["spacings"], self.biped.step_length])
        self.step = 0

    @abstractmethod
    def place(self, q: Array, dq: Array) -> None:
        """Stand on the left foot, at the origin, in this state."""

    @abstractmethod
    def advance(self, torques: Array) -> bool:
        """Simulate one tick under torques in left-to-right order. True if the swing foot landed."""

    @abstractmethod
    def state(self) -> tuple[Array, Array, float, float]:
        """Torso pitch and joints from left to right, their rates, and the stance foot's x and z."""

    def supported(self) -> bool:
        """Whether there is ground under the stance foot."""
        return True

    def reset(self) -> None:
        self.step = self._ticks = self._step_began = 0
        self._sensors = Sensors(self.setup)
        self.drivetrain.reset()
        self.place(*np.array(self.setup.task["start"]).reshape(2, 5))

    def read(self) -> Reading:
        position, velocity, x, z = self.state()
        to_stance = TO_STANCE[self.step % 2]
        q = to_stance @ position
        outcome = self._outcome(q, position[0], z)
        if gears := self.drivetrain.gears:
            position[1:], velocity[1:] = gears.angle, gears.speed
        position, velocity = self._sensors.sense(position, velocity)
        stone = self.stones[min(self.step, len(self.stones) - 1)]
        t, truth = self._ticks * self.setup.period, (*q.tolist(), x, z)
        return Reading(
            t, to_stance @ position, to_stance @ velocity, (stone - x,), self.step, truth, outcome
        )

    def _outcome(self, q: Array, pitch: float, z: float) -> str | None:
        thigh, shank = self.biped.links.legs[0]
        height = shank.length * math.cos(q[0]) + thigh.length * math.cos(q[0] + q[1])
        if height < 0.6 * (thigh.length + shank.length) or abs(pitch) > 1.0 or z < -_SUNK:
            return "fell"
        if self.step >= self.setup.task["steps"] and self.supported():
            return "completed"
        elapsed = (self._ticks - self._step_began) * self.setup.period
        rolled_back = elapsed > 0.4 and self.biped.gait.phase(q) < 0
        return "stalled" if rolled_back or elapsed > MAX_STEP_SECONDS else None

    def apply(self, u: Array) -> None:
        self._ticks += 1
        if self.advance(self.drivetrain.torque(u[::-1] if self.step % 2 else u)):
            self.step, self._step_began = self.step + 1, self._ticks

    def stop(self) -> None:
        """Simulated time passes only in `apply`, so the robot is already still."""
