"""Choose the links that are fitted with fine spheres, and how many each may have."""

from collections.abc import Collection, Mapping

import numpy as np

from pdl.shapes.fine import CLUSTER, MOST_WITH_TIP
from pdl.shapes.robot import Shaped
from pdl.urdf.skeleton import Skeleton

MOST_LINKS, MOST_SPHERES = 8, 512
"""For one robot, since every sphere costs time in the tick, and every link in the first fit."""
_HAND_REACH, _WRIST_REACH = 0.09, 0.3
"""m along the links, back from the origin of a chain's last link."""
_WRIST_SPHERES = 48
_LOOSE_WRIST = 0.012
"""m. That many spheres stand out about half as far, so a wrist that fits closer keeps its own."""
_LONGEST_HAND, _LONGEST_WRIST = 0.5, 0.25
"""m. A longer link is a forearm or a shin, whatever it carries."""


def _from_ends(skeleton: Skeleton, solid: Collection[str]) -> tuple[dict[str, float], set[str]]:
    """How far each link is from the nearest end of a chain, and the links that are such ends."""
    chains = {link: skeleton.chain(link) for link in solid}
    ends = set(solid) - {above for k, chain in chains.items() for above in chain if above != k}
    lengths: dict[str, float] = {}
    for end in ends:
        for link, length in chains[end].items():
            lengths[link] = min(length, lengths.get(link, length))
    return lengths, ends


def _size(shape: Shaped) -> float:
    centers, radii = shape.spheres[:, :3], shape.spheres[:, 3:]
    return float(np.ptp([*(centers - radii), *(centers + radii)], axis=0).max())


def sphere_budgets(
    skeleton: Skeleton, solid: Collection[str], eligible: Mapping[str, Shaped]
) -> dict[str, int]:
    """For the fingers, tools, palms and wrists among `eligible`. `solid` has every shaped link.

    Where there are too many, the last links of the longest chains come first. Wrists take only
    what the hands leave.
    """
    from_end, ends = _from_ends(skeleton, solid)
    ranked = sorted(eligible, key=lambda k: (k not in ends, -len(skeleton.moving(k)), from_end[k]))

    def within(reach: float, size: float) -> list[str]:
        return [k for k in ranked if from_end[k] <= reach and _size(eligible[k]) <= size]

    hands = within(_HAND_REACH, _LONGEST_HAND)[:MOST_LINKS]
    share = MOST_SPHERES // max(len(hands), 1) // CLUSTER * CLUSTER
    budgets = dict.fromkeys(hands, min(share, MOST_WITH_TIP))
    for link in within(_WRIST_REACH, _LONGEST_WRIST):
        spare = len(budgets) < MOST_LINKS and sum(budgets.values()) + _WRIST_SPHERES <= MOST_SPHERES
        if spare and eligible[link].gaps.worst > _LOOSE_WRIST:
            budgets.setdefault(link, _WRIST_SPHERES)
    return {link: budgets[link] for link in eligible if link in budgets}
