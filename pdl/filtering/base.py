"""What the reference and compiled ticks have in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.estimators.shapes import check_shapes
from pdl.exceptions import InputError
from pdl.filtering import tuning
from pdl.filtering.design import Design
from pdl.filtering.gains import fixed_margin, lagged_gain


class Predictions(NamedTuple):
    """A filter's attributes of the same names, with a first axis for the states."""

    h: Array
    extended: Array
    offset: Array
    gain: Array
    allowance: Array
    novelty: Array


class SafetyFilter(ABC):
    """u = argmin ½‖R (u − u_nominal)‖² subject to

        ḣ_e(x, u) − margin − allowance(x) − novelty · caution ≥ −α h_e   for each barrier,
        ḣ_e(x, u) ≥ −α_e h_e                                             for each guard,
        base_force_rows · F(x, u) ≥ base_force_bounds,      |u| ≤ torque_limit.

    R is the identity, or weighs by inverse inertia (`System.inertia_weighted`).
    ḣ_e is the estimator's prediction. With no estimator this is the CBF-QP, with a margin the
    δ̄-CBF-QP, and with the paper's estimator the δ̂-CBF-QP. A braking filter has the rows of
    `braking.py` in place of the first line, and an adapting one tightens them as in `motion.py`.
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
        kind = controller.document["estimator"]["kind"]
        check_shapes(kind, controller.arrays, system, self.count)
        fixed = fixed_margin(self.settings, self.count)
        self.margin: Array = fixed + controller.arrays.get("margin", np.zeros(self.count))
        self.caution = controller.arrays.get("caution", np.zeros(self.count))
        self.lag = float(np.sum(controller.arrays.get("lag", 0.0)))
        self.braking_gain = lagged_gain(self.settings["alpha"], self.lag)
        angles = np.array([row.unit == "rad" for row in system.barrier_rows])
        self.standoff = np.where(angles, tuning.ANGLE_STANDOFF, tuning.STANDOFF)
        self.torque_rate = np.array(self.settings.get("torque_rate", np.inf))
        driven = system.model.input_matrix @ system.torque_limit
        self.strength = np.where(driven > 0, driven, driven.max())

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

    def predict(self, x: Array, context: Array) -> None:
        self._filter.predict(x, context)

    def predict_many(self, states: Array, contexts: Array) -> Predictions:
        return self._filter.predict_many(states, contexts)
