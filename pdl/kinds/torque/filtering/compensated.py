"""The filter of a torque robot that adds gravity's torque to every command itself."""

from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import FilterWrapper
from pdl.filtering.flags import Flag
from pdl.kinds.torque.filtering.base import TorqueFilter

_NON_FINITE = int(Flag.NON_FINITE)


class CompensatedFilter(FilterWrapper):
    """Filters the motors' whole torque, and takes the robot's own share off the result.

    Limits and predictions, like a dataset's torques, are of the whole. `torque_rate` is of what is
    sent.
    """

    def __init__(self, whole: TorqueFilter) -> None:
        super().__init__(whole)
        self._compensate = whole.compensate

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        added = self.system.compensation(np.asarray(x[: len(x) // 2], dtype=float))
        wanted = u_nominal + added
        self._compensate(added)
        u = self._filter(x, wanted, context, t)
        self.flags = self._filter.flags
        if self.flags & _NON_FINITE:
            return np.zeros(len(u))
        return np.where(u == wanted, u_nominal, u - added)  # exactly the nominal, if that was safe

    def reset(self, u: Array | None = None) -> None:
        self._filter.reset(u)

    def snapshot(self) -> Any:
        return self._filter.snapshot()

    def restore(self, snapshot: Any) -> None:
        self._filter.restore(snapshot)
