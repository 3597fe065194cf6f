"""The nominal controller interface."""

from abc import ABC, abstractmethod

from pdl.arrays import Array
from pdl.dynamics.model import Model


class NominalController(ABC):
    """Gives the command that the robot would get in an episode with no safety filter.

    Extend it, and name your class in `nominal.kind`. `robot.command` says what a command is.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        """One input for each actuated joint; `t` is seconds since the experiment began."""
