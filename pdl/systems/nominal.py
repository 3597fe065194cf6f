"""The nominal controller interface."""

from abc import ABC, abstractmethod

from pdl.arrays import Array
from pdl.dynamics.model import Model


class NominalController(ABC):
    """u = k_d(t, q, q̇): the input that the robot would get with no safety filter.

    It is a torque, a position or a velocity, as `robot.command` says.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        """One input for each actuated joint; `t` is seconds since the experiment began."""
