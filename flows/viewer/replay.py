"""The moments that the viewer shows: a log's ticks, and the barriers at each."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from pdl.barriers.base import extend
from pdl.data.tables import read_table
from pdl.evaluation.metrics import true_states
from pdl.evaluation.wording import listed
from pdl.exceptions import InputError
from pdl.filtering.flags import Flag
from pdl.systems.base import System, stack

_HORIZON = 0.15
"""s. About how long before a boundary a filter begins to brake."""
_AT_BOUNDARY = {"m": 0.005, "rad": 0.02}
_AT_OTHER_BOUNDARY = 0.1
"""How small h is, in its unit, while the filter holds the robot against a barrier."""


class Moment(NamedTuple):
    """One state, with an entry of `h` and `active` for each row of h."""

    q: Array
    context: Array
    h: Array
    active: Mask


def moment(system: System, q: Array, dq: Array, context: Array, acted: bool) -> Moment:
    """The barriers at one state, and which of them the filter is likely to have acted for.

    A log says only that it `acted`. So a barrier counts as active if the present speed would bring
    it to its boundary within `_HORIZON` or, if there is none such, bring it nearest.
    """
    h, extended, *_ = extend(system.barriers, 1 / _HORIZON, q, dq, context)
    rows = system.barrier_rows
    ahead = np.where([row.degree == 2 for row in rows], np.minimum(h, _HORIZON * extended), h)
    ahead /= [_AT_BOUNDARY.get(row.unit or "", _AT_OTHER_BOUNDARY) for row in rows]
    return Moment(q, context, h, acted & (ahead <= max(1, ahead.min())))


class Replay:
    """A log of an experiment, of a hostile trial or of an imported recording."""

    def __init__(self, path: Path, system: System) -> None:
        if not path.is_file():
            raise InputError(f"--log: {path} is not a file. Name an episode's log.parquet.")
        log, self._system = read_table(path), system
        if absent := [name for name in ("t", *system.state_columns) if name not in log]:
            raise InputError(
                f"--log: {path} has no {listed(absent)}, so it is another robot's. "
                "Give the controller that made it."
            )
        for name, resting in zip(system.context_names, system.resting_context, strict=True):
            log[name] = log.get(name, resting)
        x, context = true_states(log, system), stack(log, system.context_names)
        sound = np.isfinite(np.column_stack([log["t"], x, context])).all(axis=1)
        if not sound.any():
            raise InputError(f"--log: {path} has no tick to show. Name another.")
        log, self._x, self._context = log[sound], x[sound], context[sound]
        self.times: Array = log["t"].to_numpy(dtype=float)
        flags = np.asarray(log.get("flags", np.zeros(len(log))), dtype=int)
        self._acted = (flags & int(Flag.ACTIVE)) != 0
        self.worst = float(self.times[0])
        """When the least h in metres was logged or, with no such row, the least of all."""
        rows = zip(system.columns("h"), system.barrier_rows, strict=True)
        columns = [name for name, row in rows if row.unit == "m"] or system.columns("h")
        if set(columns) <= set(log):
            least = np.nan_to_num(stack(log, columns), nan=np.inf).min(axis=1)
            self.worst = float(self.times[least.argmin()])

    def at(self, t: float) -> Moment:
        """The tick that is nearest to a time."""
        tick = int(np.abs(self.times - t).argmin())
        q, dq = self._x[tick].reshape(2, -1)
        return moment(self._system, q, dq, self._context[tick], bool(self._acted[tick]))
