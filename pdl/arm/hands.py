"""Choose the links that are fitted with fine spheres: the fingers, tools and palms."""

from collections.abc import Collection

from pdl.urdf.skeleton import Skeleton

_HAND_LENGTH = 0.12
"""m along the links, from the last one of a chain back to the first that belongs to its hand."""
MOST_LINKS, MOST_SPHERES = 8, 512
"""For one robot, since every sphere costs time in the tick, and every link in the first fit."""


def hand_links(skeleton: Skeleton, solid: Collection[str], eligible: Collection[str]) -> list[str]:
    """Those of `eligible` at or near the end of a chain. `solid` has the links with geometry.

    Where there are too many, the last links of the longest chains are kept.
    """
    chains = {link: skeleton.chain(link) for link in solid}
    carriers = {above for link, chain in chains.items() for above in chain if above != link}
    from_end: dict[str, float] = {}
    for end in (link for link in solid if link not in carriers):
        for link, length in chains[end].items():
            from_end[link] = min(length, from_end.get(link, length))
    near = [link for link in eligible if from_end[link] <= _HAND_LENGTH]
    near.sort(key=lambda link: (link in carriers, -len(skeleton.moving(link)), from_end[link]))
    return [link for link in eligible if link in near[:MOST_LINKS]]
