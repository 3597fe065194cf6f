"""Torque commands as a `CommandKind`."""

from pdl.arrays import Array
from pdl.systems.kind import CommandKind, Limits


class Torque(CommandKind):
    """N m or N at each motor."""

    name, plural, interface, quantity = "torque", "torques", "effort", "u"
    may_add_gravity = True

    filtering = "pdl.kinds.torque.filtering.strategy:TorqueFiltering"
    holding = "pdl.kinds.torque.holding:TorqueHolding"
    datasets = "pdl.kinds.torque.datasets:TorqueDatasets"
    learning = "pdl.kinds.torque.learning.strategy:TorqueLearning"
    scoring = "pdl.kinds.torque.scoring.strategy:TorqueScoring"
    trials = "flows.kinds.torque:TorqueTrials"

    def input_range(self, limits: Limits) -> tuple[Array, Array]:
        limit = limits.torque_limit
        if limits.compensates_gravity:  # the limit is on the whole, of which gravity may take all
            limit = 2 * limit
        return -limit, limit

    def hostile_command(self, limits: Limits, signs: Array, q: Array) -> Array:
        return signs * limits.torque_limit

    def torque_counted_on(self, limits: Limits) -> Array:
        return limits.torque_limit
