"""Parts of the data to hold out in turn. Neighbouring slices would flatter any fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_GUARD = 0.25
"""Seconds on each side of a held-out part that are not trained on either."""
_MOST_FOLDS = 5


class Fold(NamedTuple):
    """Masks over a dataset's rows."""

    judged: np.ndarray
    unseen: np.ndarray
    """`judged`, and the rows beside it."""


def make_folds(data: pd.DataFrame, share: float) -> list[Fold]:
    """Whole recordings if there are several, else contiguous parts of about this share."""
    separate = data["recording"].nunique() > 1
    units = data["recording" if separate else "group"].to_numpy()
    names, t = pd.unique(units), data["t"].to_numpy()
    folds = []
    for chosen in np.array_split(names, min(len(names), round(1 / share), _MOST_FOLDS)):
        judged = unseen = np.isin(units, chosen)
        if not separate:
            unseen = (t >= t[judged].min() - _GUARD) & (t <= t[judged].max() + _GUARD)
        if not unseen.all():
            folds.append(Fold(judged, unseen))
    return folds
