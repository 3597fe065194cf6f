"""Filtering position or velocity commands."""

from collections.abc import Sequence

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design, FilterRecord
from pdl.filtering.strategy import Filtering, per_motor
from pdl.kinds.servo.acceleration import default_acceleration
from pdl.kinds.servo.filtering.compiled import CompiledGovernor
from pdl.kinds.servo.model import servo_command
from pdl.settings.sections.filter import FilterParams
from pdl.systems.base import System

SERVO_GAIN = 20.0
"""1/s: the rate at which a robot with servos closes the last of its distance to a barrier."""


class ServoFiltering(Filtering):
    def record(self, params: FilterParams, system: System) -> FilterRecord:
        for name in ("alpha_e", "torque_rate"):
            if getattr(params, name) is not None:
                raise InputError(
                    f"params.yaml: filter.{name}: is for torque commands, and robot.command is "
                    f"{system.command}. Set it to null; filter.acceleration softens the motion."
                )
        gain = params.alpha or SERVO_GAIN
        record = FilterRecord(
            enabled=params.enabled, alpha=gain, alpha_e=gain, margin=params.margin, rate=params.rate
        )
        acceleration = params.acceleration
        if acceleration is None:
            acceleration = default_acceleration(system)
        record["acceleration"] = per_motor(acceleration, system.model.nu, "acceleration")
        if params.adapt is not False:
            record["adapt"] = True
        return record

    def compiled(self, controller: Design) -> SafetyFilter:
        return CompiledGovernor(controller)

    def reference(self, controller: Design) -> SafetyFilter:
        from pdl.kinds.servo.filtering.reference import ReferenceGovernor

        return ReferenceGovernor(controller)

    def inverse_dynamics(self, controller: Design, motion: Sequence[Array]) -> Array:
        system = controller.system
        return servo_command(system.model, controller.arrays, system.command, motion)

    def stop(
        self, tick: SafetyFilter, x: Array, pose: Array, context: Array, t: float
    ) -> tuple[Array, int]:
        tick.predict(x, context)
        return self.resting_command(tick, x, pose), 0

    def check_exportable(self, controller: Design) -> None:
        raise InputError(
            f"cannot export: this robot takes {controller.system.command} commands, so no dynamics "
            "were identified. Its servos' delays and lags are in controller.json, under "
            "estimator.servos."
        )
