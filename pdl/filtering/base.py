"""What the reference and compiled ticks have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.filtering.design import Design, FilterRecord


class Predictions(NamedTuple):
    """A filter's attributes of the same names, with a first axis for the states."""

    h: Array
    extended: Array
    offset: Array
    gain: Array
    allowance: Array
    novelty: Array


def _fixed_margin(record: FilterRecord, rows: int) -> Array:
    """`filter.margin` for each row of h."""
    fixed = np.atleast_1d(record["margin"])
    if len(fixed) not in (1, rows):
        raise InputError(f"params.yaml: filter.margin: has {len(fixed)} values. Give 1 or {rows}.")
    return fixed + np.zeros(rows)


class SafetyFilter(ABC):
    """Gives the safe input that is nearest to a nominal one.

    After a call, the attributes below describe the measured state, by the linear h_e and the
    learned model alone. The returned array is reused by the next call.
    """

    name: ClassVar[str]
    memory: ClassVar[tuple[str, ...]] = ()
    """The attributes that hold what it remembers of a motion."""
    flags: int = 0
    h: Array
    extended: Array
    offset: Array
    gain: Array
    """The prediction is ḣ_e = offset + gain u."""
    allowance: Array
    """What the calibrated error in torque can do to each ḣ_e at this state."""

    def __init__(self, controller: Design) -> None:
        self.system = system = controller.system
        self.settings = controller.document["filter"]
        self.count = len(system.barrier_degrees())
        self.shapes = ((2 * system.model.nq,), (system.model.nu,), (len(system.context_names),))
        self.margin = _fixed_margin(self.settings, self.count)

    @staticmethod
    def _check_shapes(controller: Design, wanted: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse arrays that do not fit the controller's own model. A compiled tick trusts them."""
        kind, arrays = controller.document["estimator"]["kind"], controller.arrays
        found = {name: array.shape for name, array in arrays.items()}
        for name in sorted(wanted.keys() if ":" in kind else wanted.keys() | found.keys()):
            if found.get(name) != wanted.get(name):
                raise InputError(
                    f"controller: array `{name}` has shape {found.get(name)}, and its `{kind}` "
                    f"estimator needs {wanted.get(name)}. Learn the controller again."
                )

    @abstractmethod
    def __call__(self, x: Array, u_nominal: Array, context: Array, t: float | None = None) -> Array:
        """The filtered input. Calls with a time `t` are one motion; others leave it as it is."""

    def checked(
        self, x: ArrayLike, u_nominal: ArrayLike, context: ArrayLike, t: float | None
    ) -> Array:
        """A call with a user's arguments. The result is theirs to keep."""
        x, u_nominal, context = np.asarray(x), np.asarray(u_nominal), np.asarray(context)
        if (given := (x.shape, u_nominal.shape, context.shape)) != self.shapes:
            raise InputError(
                f"filter: x, u_nominal and context must have shapes {self.shapes}, not {given}. "
                f"x is [q, dq] for {self.system.model.joints}, "
                f"and context is {list(self.system.context_names)}."
            )
        return self(x, u_nominal, context, t).copy()

    @abstractmethod
    def reset(self, u: Array | None = None) -> None:
        """Forget the motion. `u` is the command that the robot last got, if that is known."""

    def take_up_scene(self, regrasped: bool) -> None:  # noqa: B027 (optional)
        """The barriers have new clouds or, if `regrasped`, other held objects.

        Those begin as a motion does: where they are past a barrier, they may wait there.
        """

    def snapshot(self) -> Any:
        """What it remembers of a motion, in a form that can be pickled."""
        return {name: getattr(self, name) for name in self.memory}

    def restore(self, snapshot: Any) -> None:
        """Go on from a copy of another's `snapshot`."""
        vars(self).update(snapshot)

    @property
    @abstractmethod
    def unexplained(self) -> Array:
        """The torque at each joint that, in this motion, the model has failed to explain."""

    @property
    @abstractmethod
    def novelty(self) -> float:
        """From 0 near the training data to 1 far from it."""

    def predict(self, x: Array, context: Array) -> None:
        """Update `h`, `extended`, `offset` and `gain`."""
        self(x, np.zeros(self.shapes[1]), context)

    def _empty_predictions(self, count: int) -> Predictions:
        shapes = (np.shape(getattr(self, name)) for name in Predictions._fields)
        return Predictions(*(np.empty((count, *shape)) for shape in shapes))

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        """`predict` at each row of `states` and `contexts`."""
        found = self._empty_predictions(len(states))
        for row, (x, context) in enumerate(zip(states, contexts, strict=True)):
            self.predict(x, context)
            for name, values in found._asdict().items():
                values[row] = getattr(self, name)
        return found


class FilterWrapper(SafetyFilter):
    """Changes how another filter is called. What describes a state is that filter's."""

    def __init__(self, inner: SafetyFilter) -> None:
        self._filter, self.system, self.shapes = inner, inner.system, inner.shapes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._filter, name)

    @property
    def unexplained(self) -> Array:
        return self._filter.unexplained

    @property
    def novelty(self) -> float:
        return self._filter.novelty

    def take_up_scene(self, regrasped: bool) -> None:
        self._filter.take_up_scene(regrasped)

    def predict(self, x: Array, context: Array) -> None:
        self._filter.predict(x, context)

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        return self._filter.predict_many(states, contexts)
