"""Check a barrier's hand-written derivatives against finite differences."""

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import Barrier
from pdl.exceptions import InputError

_STEP = 1e-6
_TOLERANCE = 1e-4


def check_derivatives(barrier: Barrier, center: Array, context: Array, name: str) -> None:
    """Refuse a barrier whose shapes or derivatives are wrong at eight states around `center`."""
    random = np.random.default_rng(0)
    for _ in range(8):
        q, dq = center + random.uniform(-0.5, 0.5, len(center)), random.normal(size=len(center))
        try:
            comparisons = _compare(barrier, q, dq, context)
        except Exception as error:
            raise InputError(
                f"{name}: evaluate() failed ({type(error).__name__}: {error}). "
                "It must return three arrays: h and its two derivatives."
            ) from None
        for what, given, expected in comparisons:
            if given.shape != expected.shape:
                raise InputError(
                    f"{name}: {what} has shape {given.shape}. Return shape {expected.shape}."
                )
            if not np.allclose(given, expected, rtol=_TOLERANCE, atol=_TOLERANCE):
                raise InputError(
                    f"{name}: {what} is {given.round(4).tolist()} at q = {q.round(3).tolist()}, "
                    f"but finite differences give {expected.round(4).tolist()}. Correct evaluate()."
                )


def _compare(
    barrier: Barrier, q: Array, dq: Array, context: Array
) -> list[tuple[str, Array, Array]]:
    def difference(output: int, along_q: Array, along_dq: Array) -> Array:
        ahead, behind = (
            np.array(barrier.evaluate(q + s * along_q, dq + s * along_dq, context)[output])
            for s in (_STEP, -_STEP)
        )
        return (ahead - behind) / (2 * _STEP)

    h, gradient, last = map(np.array, barrier.evaluate(q, dq, context))
    axes, zero = np.eye(len(q)), np.zeros(len(q))
    found = [
        ("h", h, h.reshape(-1)),
        ("∂h/∂q", gradient, np.column_stack([difference(0, axis, zero) for axis in axes])),
    ]
    by_velocity = np.column_stack([difference(0, zero, axis) for axis in axes])
    if barrier.relative_degree == 1:
        return [*found, ("∂h/∂q̇", last, by_velocity)]
    return [
        *found,
        ("∂h/∂q̇ of a PositionBarrier", np.zeros_like(by_velocity), by_velocity),
        ("q̇ᵀ(∂²h/∂q²)q̇", last, difference(1, dq, zero) @ dq),
    ]
