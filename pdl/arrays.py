"""The array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int_]


def equal_parts(flat: Any, count: int) -> list[Any]:
    """`np.split`, for a CasADi column too."""
    size = flat.shape[0] // count
    return [flat[index * size : (index + 1) * size] for index in range(count)]


MAD_TO_SPREAD = 1.4826
"""A normal error's standard deviation, over the median of its size."""
