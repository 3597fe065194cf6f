"""One motion of a simulated plant under a filter, in this process and as fast as it will go."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdl.arrays import Array
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from rt_runner.plants.base import Plant
from rt_runner.plants.divergence import SimulationDiverged

Command = Callable[[float, Array], Array]
"""The nominal input at a time and a measured state."""
Scene = Callable[[Array], Array]
"""The context at each of some times."""


class Recording(NamedTuple):
    """A row for each tick."""

    t: Array
    x: Array
    """As the sensors measured it."""
    u: Array
    flags: NDArray[np.int_]
    truth: Array
    """The true state."""
    context: Array
    broke_off: str | None
    """Why the motion ended early, if it did."""


def simulate(
    plant: Plant,
    tick: SafetyFilter,
    command: Command,
    seconds: float,
    scene: Scene | None = None,
) -> Recording:
    """Run a plant that reports its true state. No monitor stops it, so all that happens is seen.

    Without a `scene`, obstacles rest.
    """
    period, model = plant.setup.period, tick.system.model
    count, joints = round(seconds / period) + 1, model.nq
    t = period * np.arange(count)
    contexts = scene(t) if scene else np.tile(tick.system.resting_context, (count, 1))
    states, truth = np.zeros((2, count, 2 * joints))
    inputs, flags = np.zeros((count, model.nu)), np.zeros(count, dtype=int)
    non_finite, broke_off = Flag.NON_FINITE.value, None
    plant.reset()
    tick.reset()
    for row, x in enumerate(states):
        reading = plant.read()
        x[:joints], x[joints:], truth[row] = reading.q, reading.dq, reading.truth
        inputs[row] = u = tick(x, command(reading.t, x), contexts[row], reading.t)
        flags[row] = tick.flags
        try:
            plant.apply(u)
        except SimulationDiverged:
            broke_off = "the simulation diverged"
        if tick.flags & non_finite:
            broke_off = "the filter met a NaN"
        if broke_off:
            count = row + 1
            break
    run = slice(count)
    return Recording(
        t[run], states[run], inputs[run], flags[run], truth[run], contexts[run], broke_off
    )
