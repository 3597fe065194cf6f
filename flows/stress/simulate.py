"""One motion of a simulated plant under a filter, in this process and as fast as it will go."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pdl.arrays import Array
from pdl.filtering.flags import Flag
from pdl.systems.base import System
from rt_runner.plants.base import Plant
from rt_runner.plants.divergence import SimulationDiverged

Command = Callable[[float, Array], Array]
"""The nominal input at a time and a measured state."""
Scene = Callable[[Array], Array]
"""The context at each of some times."""


class Tick(Protocol):
    """What a simulation needs of a `SafetyFilter`."""

    system: System
    flags: int

    def reset(self) -> None: ...

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float, /) -> Array: ...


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
    tick: Tick,
    command: Command,
    seconds: float,
    scene: Scene | None = None,
    missed: Collection[int] = (),
) -> Recording:
    """Run a plant that reports its true state. No monitor stops it, so all that happens is seen.

    Without a `scene`, obstacles rest. At the `missed` ticks the filter is not called, and the
    plant keeps its last command.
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
        wanted = command(reading.t, x)
        if row in missed:
            inputs[row] = inputs[row - 1]
        else:
            inputs[row] = tick(x, wanted, contexts[row], reading.t)
            flags[row] = tick.flags
        try:
            plant.apply(inputs[row])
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
