"""The barrier interface, and the exponential extension that brings every barrier to one form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pdl.arrays import Array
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

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        """h and its derivatives, as the subclass's docstring lists them."""

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        """h as a CasADi column. Optional: it lets the barrier run in the compiled tick."""
        raise NotCompilable(f"barrier {type(self).__name__} has no `symbolic` method")

    def row_labels(self) -> list[RowLabel] | None:
        """A name and a unit for each row of h. Optional: without it, rows are numbered."""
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


def extend(
    barriers: Sequence[Barrier], alpha_e: float, q: Array, dq: Array, context: Array
) -> Extended:
    """Stack barriers, with h_e = ḣ + α_e h at relative degree two and h_e = h at one."""
    parts = []
    for barrier in barriers:
        h, gradient, last = map(np.asarray, barrier.evaluate(q, dq, context))
        rate = gradient @ dq
        if barrier.relative_degree == 2:
            parts.append(Extended(h, rate + alpha_e * h, last + alpha_e * rate, gradient))
        else:
            parts.append(Extended(h, h, rate, last))
    return parts[0] if len(parts) == 1 else Extended(*map(np.concatenate, zip(*parts, strict=True)))
