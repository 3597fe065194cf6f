"""Choose between the compiled and the reference tick."""

import warnings

from pdl.exceptions import InputError, NotCompilable
from pdl.filtering.base import SafetyFilter
from pdl.filtering.compensated import CompensatedFilter
from pdl.filtering.compiled import CompiledFilter
from pdl.filtering.design import Design
from pdl.filtering.servo.compiled import CompiledGovernor
from pdl.filtering.supervised import SupervisedFilter


def _build(controller: Design, tick: str) -> SafetyFilter:
    by_torque = controller.system.command == "torque"
    if tick != "reference":
        try:
            return CompiledFilter(controller) if by_torque else CompiledGovernor(controller)
        except NotCompilable as reason:
            if tick == "compiled":
                raise InputError(f"runner.tick: {reason}. Fix that, or choose auto.") from None
            warnings.warn(
                f"using the reference tick, which is tens of times slower: {reason}",
                RuntimeWarning,
                stacklevel=1,
            )
    # These bring OSQP and SciPy, which take longer to import than a compiled tick to load.
    from pdl.filtering.reference import ReferenceFilter
    from pdl.filtering.servo.reference import ReferenceGovernor

    return ReferenceFilter(controller) if by_torque else ReferenceGovernor(controller)


def build_filter(controller: Design, tick: str = "auto") -> SupervisedFilter:
    """`tick` is `compiled`, `reference`, or `auto`: compiled wherever that is possible."""
    built = _build(controller, tick)
    if controller.system.compensates_gravity:
        built = CompensatedFilter(built)
    return SupervisedFilter(built, controller, build_filter)
