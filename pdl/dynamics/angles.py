"""Angles of continuous joints, which some drivers report within one turn."""

import numpy as np

from pdl.arrays import Array, Mask

TURN = 2 * np.pi


def nearest_turn(angles: Array, reference: Array, continuous: Mask) -> Array:
    """`angles`, with each continuous joint moved by whole turns to lie nearest `reference`."""
    return angles - continuous * TURN * np.round((angles - reference) / TURN)
