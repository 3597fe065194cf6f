"""The learner interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.estimators.record import JointEstimate
from pdl.evaluation.records import FitReport
from pdl.settings.sections.learner import LearnerParams


class Trial(NamedTuple):
    """A fit that did not see some of the data, and so can be judged on it."""

    rows: np.ndarray
    """A mask over the data."""
    arrays: dict[str, Array]


@dataclass
class Fit:
    """The name of an `Estimator` class, the arrays to build it from, and figures to report."""

    kind: str
    arrays: dict[str, Array]
    report: FitReport = field(default_factory=FitReport)
    trials: list[Trial] = field(default_factory=list)
    """From a learner that `cross_validates`."""
    identified: list[JointEstimate] = field(default_factory=list)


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
    cross_validates = False
    """Whether `fit` holds data out itself, and gives `Fit.trials`."""

    @abstractmethod
    def fit(self, training: pd.DataFrame) -> Fit:
        """Fit to a dataset from which, unless `cross_validates`, held-out steps are removed."""
