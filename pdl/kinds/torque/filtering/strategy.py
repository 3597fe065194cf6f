"""Filtering torque commands."""

from collections.abc import Sequence

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design, FilterRecord
from pdl.filtering.strategy import Filtering
from pdl.kinds.torque.estimators.novelty import novelty
from pdl.kinds.torque.filtering.base import TorqueFilter
from pdl.kinds.torque.filtering.compensated import CompensatedFilter
from pdl.kinds.torque.filtering.compiled import CompiledFilter
from pdl.kinds.torque.filtering.gains import filter_record
from pdl.kinds.torque.filtering.hazards import hazards
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import System

_STOP_GAIN, _STOP_GAIN_PER_RATE = 10.0, 0.1
"""1/s at which the robot is brought to rest after a sensor's fault, and that × the period."""


def _as_sent(whole: TorqueFilter) -> SafetyFilter:
    return CompensatedFilter(whole) if whole.system.compensates_gravity else whole


class TorqueFiltering(Filtering):
    def record(self, params: FilterParams, system: System) -> FilterRecord:
        return filter_record(params, system)

    def compiled(self, controller: Design) -> SafetyFilter:
        return _as_sent(CompiledFilter(controller))

    def reference(self, controller: Design) -> SafetyFilter:
        from pdl.kinds.torque.filtering.reference import ReferenceFilter

        return _as_sent(ReferenceFilter(controller))

    def inverse_dynamics(self, controller: Design, motion: Sequence[Array]) -> Array:
        (q, dq, ddq), estimator = motion, controller.estimator
        model, trust = estimator.model, 1 - novelty(estimator.arrays, np.concatenate([q, dq]))
        needed = model.mass_matrix(q) @ ddq + model.bias(q, dq) - estimator.force(q, dq, trust)
        whole = (needed / (1 + model.drive.gain_error)) @ model.input_matrix
        return whole - controller.system.compensation(q)

    def resting_command(self, tick: SafetyFilter, x: Array, pose: Array) -> Array:
        system, model, (q, dq) = tick.system, tick.system.model, x.reshape(2, -1)
        gain = min(_STOP_GAIN, _STOP_GAIN_PER_RATE * tick.settings["rate"])
        whole = model.gravity(q) - model.mass_matrix(q) @ (gain**2 * (q - pose) + 2 * gain * dq)
        return whole @ model.input_matrix - system.compensation(q)

    def stop(
        self, tick: SafetyFilter, x: Array, pose: Array, context: Array, t: float
    ) -> tuple[Array, int]:
        u = tick(x, self.resting_command(tick, x, pose), context, t)
        return u, tick.flags

    def hazards(self, controller: Design) -> list[str]:
        return hazards(controller)

    def check_exportable(self, controller: Design) -> None:
        """Rigid bodies have a place in both."""

    def export_source(self, controller: Design) -> str:
        from pdl.kinds.torque.filtering.export import export_source

        return export_source(controller)
