"""The learner interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.settings.sections.learner import LearnerParams


@dataclass
class Fit:
    """The name of an `Estimator` class, the arrays to build it from, and figures to report."""

    kind: str
    arrays: dict[str, Array]
    report: dict[str, Any] = field(default_factory=dict)


@dataclass
class Learner(ABC):
    """Fits an estimator. It sees logged sensor data and the nominal model, never the plant."""

    previous: Controller
    """The controller that produced the newest data."""
    params: LearnerParams
    smoothing: float
    seed: int

    remembers = True
    """Whether `fit` gets all episodes' data, or only the newest."""

    @abstractmethod
    def fit(self, training: pd.DataFrame) -> Fit:
        """Fit to a dataset from which the held-out steps have been removed."""
