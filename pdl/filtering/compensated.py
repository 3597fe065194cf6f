"""The filter of a torque robot that adds gravity's torque to every command itself."""

from typing import Any, Protocol, cast

import numpy as np

from pdl.arrays import Array
from pdl.filtering.base import Predictions, SafetyFilter
from pdl.filtering.flags import Flag

_NON_FINITE = int(Flag.NON_FINITE)


class _Whole(Protocol):
    def compensate(self, added: Array) -> None: ...


class CompensatedFilter(SafetyFilter):
    """Filters the motors' whole torque, and takes the robot's own share off the result.

    Limits and predictions, like a dataset's torques, are of the whole. `torque_rate` is of what is
    sent.
    """

    def __init__(self, whole: SafetyFilter) -> None:
        self._whole, self.system = whole, whole.system
        self._compensate = cast("_Whole", whole).compensate

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        added = self.system.compensation(np.asarray(x[: len(x) // 2], dtype=float))
        wanted = u_nominal + added
        self._compensate(added)
        u = self._whole(x, wanted, context, t)
        self.flags = self._whole.flags
        if self.flags & _NON_FINITE:
            return np.zeros(len(u))
        return u_nominal + (u - wanted)  # exactly the nominal input, where that was safe

    def reset(self, u: Array | None = None) -> None:
        self._whole.reset(u)

    def snapshot(self) -> Any:
        return self._whole.snapshot()

    def restore(self, snapshot: Any) -> None:
        self._whole.restore(snapshot)

    @property
    def unexplained(self) -> Array:
        return self._whole.unexplained

    @property
    def novelty(self) -> float:
        return self._whole.novelty

    def predict(self, x: Array, context: Array) -> None:
        self._whole.predict(x, context)

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        return self._whole.predict_many(states, contexts)
