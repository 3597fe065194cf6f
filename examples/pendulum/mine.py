"""A barrier, a nominal controller and a plant of one's own. params.yaml names them."""

import numpy as np

from pdl import NominalController, PositionBarrier
from rt_runner import Plant, Reading


class AboveTable(PositionBarrier):
    """h = 0.5 sin q − height: the tip stays above a table."""

    def __init__(self, model, height):
        super().__init__(model)
        self.height = height

    def evaluate(self, q, dq, context):
        h = np.array([0.5 * np.sin(q[0]) - self.height])
        gradient = 0.5 * np.array([[np.cos(q[0])]])
        curvature = np.array([-0.5 * np.sin(q[0]) * dq[0] ** 2])
        return h, gradient, curvature


class Wave(NominalController):
    """Swings up and down, heedless of the table."""

    def __call__(self, t, q, dq):
        return self.model.gravity(q) + 20 * (0.5 * np.cos(3 * t) - q) - 2 * dq


class HeavyRod(Plant):
    """The true pendulum: heavier than its URDF says, and with friction."""

    simulated = True

    def reset(self):
        self.t, (self.q, self.dq) = 0.0, np.reshape(self.setup.task["start"], (2, 1))

    def read(self):
        return Reading(self.t, self.q, self.dq)

    def apply(self, u):
        period, ddq = self.setup.period, (u - 5.0 * np.cos(self.q) - 0.2 * self.dq) / 0.2
        self.q = self.q + period * self.dq + period**2 / 2 * ddq
        self.t, self.dq = self.t + period, self.dq + period * ddq

    def stop(self):
        """A real plant would brake here."""
