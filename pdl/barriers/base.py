"""The barrier interface, and the exponential extension that brings every barrier to one form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pdl.arrays import Array, Indices, Mask
from pdl.exceptions import NotCompilable

if TYPE_CHECKING:
    from pdl.dynamics.model import Model


class RowLabel(NamedTuple):
    """What a barrier says of one of its rows."""

    name: str
    unit: str | None
    """`m`, `rad`, `m/s` or `rad/s`; None if unknown."""


class Barrier(ABC):
    """k inequalities h ≥ 0. Extend `PositionBarrier` or `VelocityBarrier`."""

    relative_degree: ClassVar[int]
    rest_depth: Array | float = 0.0
    """How far past each row, in its unit, a motion may start: as at a joint's end stop."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        """h and its derivatives at one state, as the class's description lists them."""

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        """h as a CasADi column. Optional: it lets the barrier run in the compiled tick."""
        raise NotCompilable(f"barrier {type(self).__name__} has no `symbolic` method")

    def row_labels(self) -> list[RowLabel] | None:
        """A name and a unit for each entry of h. Optional: without it, they are numbered."""
        return None


class PositionBarrier(Barrier):
    """h(q) ≥ 0, of relative degree two: ḧ = (∂h/∂q) q̈ + q̇ᵀ (∂²h/∂q²) q̇.

    `evaluate` returns h (k), ∂h/∂q (k × nq) and q̇ᵀ (∂²h/∂q²) q̇ (k).
    """

    relative_degree = 2


class VelocityBarrier(Barrier):
    """h(q, q̇) ≥ 0, of relative degree one: ḣ = (∂h/∂q) q̇ + (∂h/∂q̇) q̈.

    `evaluate` returns h (k), ∂h/∂q (k × nq) and ∂h/∂q̇ (k × nq).
    """

    relative_degree = 1


class Extended(NamedTuple):
    """h, the extended barrier h_e, and ḣ_e = drift + jacobian q̈."""

    h: Array
    extended: Array
    drift: Array
    jacobian: Array


class Outlook(NamedTuple):
    """How a moving obstacle is seen."""

    seconds: float = 0.0
    """It is moved on by this long."""
    dodge: float | None = None
    """m/s at which links are to leave its way; see `dodging.py`."""
    escapes: Mapping[Barrier, Array] = MappingProxyType({})
    """The one way by which all of a barrier's spheres are to leave it."""


NOW = Outlook()


class CompoundBarrier(PositionBarrier):
    """Each row of h is the least of several components, and a filter holds every component."""

    @property
    @abstractmethod
    def component_rows(self) -> Indices:
        """The row of each component, in rising order."""

    @property
    @abstractmethod
    def held_components(self) -> Mask:
        """Which are of an object that the robot holds."""

    @abstractmethod
    def components(
        self, alpha_e: float, q: Array, dq: Array, context: Array, outlook: Outlook = NOW
    ) -> Extended:
        """With an entry for each component."""

    @abstractmethod
    def moves(self, context: Array) -> bool:
        """Whether h changes while the robot is still."""

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        components = self.components(0.0, q, dq, context)
        least = least_in_rows(components.h, self.component_rows)
        return components.h[least], components.jacobian[least], components.drift[least]


def least_in_rows(values: Array, rows: Indices) -> Indices:
    """The index of each row's least value."""
    return np.lexsort((values, rows))[np.flatnonzero(np.diff(rows, prepend=-1))]


def _components(
    barrier: Barrier, alpha_e: float, q: Array, dq: Array, context: Array, outlook: Outlook
) -> Extended:
    if isinstance(barrier, CompoundBarrier):
        return barrier.components(alpha_e, q, dq, context, outlook)
    h, gradient, last = map(np.asarray, barrier.evaluate(q, dq, context))
    rate = gradient @ dq
    if barrier.relative_degree == 2:
        return Extended(h, rate + alpha_e * h, last + alpha_e * rate, gradient)
    return Extended(h, h, rate, last)


def _stacked(found: Sequence[Extended]) -> Extended:
    return found[0] if len(found) == 1 else Extended(*map(np.concatenate, zip(*found, strict=True)))


def extend_components(
    barriers: Sequence[Barrier],
    alpha_e: float,
    q: Array,
    dq: Array,
    context: Array,
    outlook: Outlook = NOW,
) -> Extended:
    """`extend`, with an entry for each component. `System.component_rows` gives their rows."""
    return _stacked(
        [_components(barrier, alpha_e, q, dq, context, outlook) for barrier in barriers]
    )


def fold(components: Extended, rows: Indices) -> Extended:
    """For each row: its components' least h, their least h_e, and that h_e's rate."""
    if not len(rows) or len(rows) == rows[-1] + 1:
        return components
    nearest, least = least_in_rows(components.h, rows), least_in_rows(components.extended, rows)
    return Extended(components.h[nearest], *(values[least] for values in components[1:]))


def extend(
    barriers: Sequence[Barrier], alpha_e: float, q: Array, dq: Array, context: Array
) -> Extended:
    """Stack barriers, with h_e = ḣ + α_e h at relative degree two and h_e = h at one."""
    found = []
    for barrier in barriers:
        rows = _components(barrier, alpha_e, q, dq, context, NOW)
        found.append(
            fold(rows, barrier.component_rows) if isinstance(barrier, CompoundBarrier) else rows
        )
    return _stacked(found)
