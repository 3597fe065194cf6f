"""Choose between the compiled and the reference tick."""

import logging

from pdl.exceptions import InputError, NotCompilable
from pdl.filtering.base import SafetyFilter
from pdl.filtering.compensated import CompensatedFilter
from pdl.filtering.compiled import CompiledFilter
from pdl.filtering.design import Design
from pdl.filtering.servo.compiled import CompiledGovernor

_log = logging.getLogger(__name__)


def _build(controller: Design, tick: str) -> SafetyFilter:
    by_torque = controller.system.command == "torque"
    if tick != "reference":
        try:
            return CompiledFilter(controller) if by_torque else CompiledGovernor(controller)
        except NotCompilable as reason:
            if tick == "compiled":
                raise InputError(f"runner.tick: {reason}. Fix that, or choose auto.") from None
            _log.debug("using the reference tick: %s", reason)
    # These bring OSQP and SciPy, which take longer to import than a compiled tick to load.
    from pdl.filtering.reference import ReferenceFilter
    from pdl.filtering.servo.reference import ReferenceGovernor

    return ReferenceFilter(controller) if by_torque else ReferenceGovernor(controller)


def build_filter(controller: Design, tick: str = "auto") -> SafetyFilter:
    """`tick` is `compiled`, `reference`, or `auto`: compiled wherever that is possible."""
    built = _build(controller, tick)
    return CompensatedFilter(built) if controller.system.compensates_gravity else built
