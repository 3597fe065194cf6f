"""Builds a controller's tick before anything moves, and checks that it fits its period."""

import statistics
import time
import warnings

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.select import build_filter

_WARM_CALLS, _TIMED_CALLS = 2, 9


def tick_and_notices(controller: Controller, choice: str) -> tuple[SafetyFilter, list[str]]:
    """The tick, and what its user must be told: what is not guarded, and any fallback."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        tick = build_filter(controller, choice)
    said = [str(each.message) for each in caught if issubclass(each.category, RuntimeWarning)]
    gaps = [g if g.startswith("Not guarded") else f"not guarded: {g}" for g in controller.left_out]
    return tick, gaps + said


def _tick_seconds(tick: SafetyFilter, x: Array, period: float) -> float:
    """Processor time, so that other work on the machine does not count."""
    system, taken = tick.system, []
    # The input's extremes make the filter work, as a barrier would.
    q, ones = x[: system.model.nq], np.ones(system.model.nu)
    extremes = [system.kind.hostile_command(system, signs, q) for signs in (-ones, ones)]
    for call in range(_WARM_CALLS + _TIMED_CALLS):
        began = time.thread_time()
        tick(x, extremes[call % 2], system.resting_context, call * period)
        taken.append(time.thread_time() - began)
    tick.reset()
    return statistics.median(taken[_WARM_CALLS:])


def check_speed(tick: SafetyFilter, x: Array, period: float, simulated: bool) -> list[str]:
    """Time the tick at the state x. One that is too slow is refused, or a simulation's notice."""
    if (seconds := _tick_seconds(tick, x, period)) <= period:
        return []
    problem = (
        f"the {tick.name} tick takes {1e3 * seconds:.2g} ms here, and the period of filter.rate "
        f"is {1e3 * period:.2g} ms"
    )
    if simulated:
        return [problem]
    fix = "Guard fewer links"
    if tick.name == "reference":
        fix = "Use the compiled tick, which needs a C compiler"
    raise InputError(f"{problem}, so it may not move a robot. {fix}, or lower filter.rate.")
