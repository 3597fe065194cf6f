"""Choose between the compiled and the reference tick."""

import warnings

from pdl.exceptions import InputError, NotCompilable
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design
from pdl.filtering.strategy import Filtering
from pdl.filtering.supervised import SupervisedFilter


def _build(controller: Design, tick: str) -> SafetyFilter:
    filtering = Filtering.of(controller.system.kind)
    if tick != "reference":
        try:
            return filtering.compiled(controller)
        except NotCompilable as reason:
            if tick == "compiled":
                raise InputError(f"runner.tick: {reason}. Fix that, or choose auto.") from None
            warnings.warn(
                f"using the reference tick, which is tens of times slower: {reason}",
                RuntimeWarning,
                stacklevel=1,
            )
    return filtering.reference(controller)


def build_filter(controller: Design, tick: str = "auto") -> SupervisedFilter:
    """`tick` is `compiled`, `reference`, or `auto`: compiled wherever that is possible."""
    return SupervisedFilter(_build(controller, tick), controller, build_filter)
