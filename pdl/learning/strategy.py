"""What a kind of command supplies so that its model can be learned."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import Trace
from pdl.learning.base import Fit
from pdl.learning.contacts import Unexplained
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.kind import Strategy


class Round(NamedTuple):
    """What one round of learning starts from."""

    previous: Controller
    memory: pd.DataFrame
    """The new data, and what is kept of the old."""
    params: LearnerParams
    smoothing: float
    seed: int
    random: np.random.Generator


class Learned(NamedTuple):
    fit: Fit
    estimator: EstimatorRecord
    """What the controller's document says of the fit."""
    trace: Trace | None
    """Torques or positions on held-out data, if the estimator predicts them."""


class Learning(Strategy, ABC):
    """Its learner, calibration and screening."""

    job = "learning"

    def remembers(self, params: LearnerParams) -> bool:
        """Whether a fit gets all episodes' data, or only the newest."""
        return True

    @abstractmethod
    def learn(self, given: Round) -> Learned | None:
        """Fit, then calibrate a margin on data that the fit did not see. None if too little."""

    @abstractmethod
    def unexplained(self, controller: Controller, dataset: pd.DataFrame) -> Unexplained | None:
        """What a fit misses at each row, or None if contacts cannot be told from that."""

    @abstractmethod
    def problems(
        self, controller: Controller, dataset: pd.DataFrame, smoothing: float
    ) -> list[str]:
        """Why it fails screening, a sentence each."""
