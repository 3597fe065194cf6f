"""Which of a drive's terms help on data that the fit has not seen."""

from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from pdl.arrays import Array
from pdl.kinds.torque.learning.identification.equations import COUPLED, Equations
from pdl.kinds.torque.learning.identification.posterior import JOINT_UNKNOWNS, Posterior, Prior

OPTIONAL = {
    "torque offsets": ("offset",),
    "friction that grows with load": ("load_friction",),
    "friction that bends with speed": ("curved_friction", "breakaway"),
    "friction of coupled motors": COUPLED,
    "motor gains": ("gain_error",),
}
_BLOCKS = 8
_SHARE_FOR_A_TERM, _LEAST_FOR_A_TERM = 0.02, 4.0
"""What a term must take off χ² on unseen blocks. The second stops an exact fit from gaining
terms for a large share of next to nothing."""
_NEGLIGIBLE = 0.005
"""Of each joint's torque. A term that explains less would only let the bodies drift."""
_SHARE_FOR_GAINS = 0.2
"""A wrong gain scales the whole of a joint's torque, gravity included, so it must earn more."""
_DECISIVE_FOR_GAINS = 1.0
"""Gains that earn this share are never negligible. The bodies can mimic them closely in the poses
of one motion, and then err by several N m in others."""


def helpful_terms(
    posterior: Posterior, unknowns: Array, equations: Equations, weights: Array, prior: Prior
) -> np.ndarray:
    """`prior.free`, less each term of the drive that fails cross-validation.

    Each contiguous block is predicted from the others, with the model linearised at `unknowns`.
    """
    rows = posterior.sensitivity(unknowns, equations) * weights[..., None]
    errors = (equations.torque - posterior.predict(unknowns, equations)) * weights
    system = np.concatenate([rows, (errors + rows @ unknowns)[..., None]], axis=-1)
    blocks = [block.reshape(-1, posterior.size + 1) for block in np.array_split(system, _BLOCKS)]
    moments = np.array([block.T @ block for block in blocks])
    beliefs = posterior.belief_rows(unknowns, prior)
    others = moments.sum(axis=0) - moments
    others[:, :-1, :-1] += beliefs.T @ beliefs

    negligible = _NEGLIGIBLE * np.sqrt(np.mean(equations.torque**2, axis=0))
    least = max(_LEAST_FOR_A_TERM, float(np.sum((weights * negligible) ** 2)))

    def unseen_error(free: np.ndarray) -> float:
        used = np.flatnonzero(posterior.free(replace(prior, free=free)))
        fits = np.zeros((_BLOCKS, posterior.size + 1))
        fits[:, -1] = -1
        solved = np.linalg.solve(others[:, used][:, :, used], others[:, used, -1:])
        fits[:, used] = solved[..., 0]
        return float(np.einsum("bi,bij,bj->", fits, moments, fits))

    def without(dropped: tuple[tuple[str, ...], ...]) -> np.ndarray:
        return prior.free & ~np.isin(JOINT_UNKNOWNS, sum(dropped, ()))[:, None]

    def cost(dropped: tuple[tuple[str, ...], ...]) -> float:
        kept = [names for names in OPTIONAL.values() if names not in dropped]
        error = unseen_error(without(dropped))
        gains = min(
            _SHARE_FOR_GAINS * error + least, _DECISIVE_FOR_GAINS * error + _LEAST_FOR_A_TERM
        )
        other = _SHARE_FOR_A_TERM * error + least
        return error + sum(gains if "gain_error" in names else other for names in kept)

    # Terms stand in for one another, so dropping them one at a time would depend on the order.
    choices = (combinations(OPTIONAL.values(), count) for count in range(len(OPTIONAL) + 1))
    return without(min(chain(*choices), key=cost))
