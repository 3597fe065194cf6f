"""What the reference and compiled ticks of a torque filter have in common."""

from abc import abstractmethod

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design
from pdl.kinds.torque.estimators.shapes import array_shapes
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.gains import lagged_gain


class TorqueFilter(SafetyFilter):
    """u = argmin ½‖R (u − u_nominal)‖² subject to

        ḣ_e(x, u) − margin − allowance(x) − novelty · caution ≥ −α h_e   for each barrier,
        ḣ_e(x, u) ≥ −α_e h_e                                             for each guard,
        base_force_rows · F(x, u) ≥ base_force_bounds,      |u| ≤ torque_limit.

    R is the identity, or weighs by inverse inertia (`System.inertia_weighted`).
    ḣ_e is the estimator's prediction. With no estimator this is the CBF-QP, with a margin the
    δ̄-CBF-QP, and with the paper's estimator the δ̂-CBF-QP. A braking filter has the rows of
    `braking.py` in place of the first line, and an adapting one tightens them as in `motion.py`.
    """

    def __init__(self, controller: Design) -> None:
        super().__init__(controller)
        system = self.system
        self._check_shapes(controller, array_shapes(controller))
        self.margin = self.margin + controller.arrays.get("margin", 0.0)
        self.caution = controller.arrays.get("caution", np.zeros(self.count))
        self.lag = float(np.sum(controller.arrays.get("lag", 0.0)))
        self.braking_gain = lagged_gain(self.settings["alpha"], self.lag)
        angles = np.array([row.unit == "rad" for row in system.barrier_rows])
        self.standoff = np.where(angles, tuning.ANGLE_STANDOFF, tuning.STANDOFF)
        self.torque_rate = np.array(self.settings.get("torque_rate", np.inf))
        driven = system.model.input_matrix @ system.torque_limit
        self.strength = np.where(driven > 0, driven, driven.max())

    @abstractmethod
    def compensate(self, added: Array) -> None:
        """Say what the robot itself will add to the next call's command."""
