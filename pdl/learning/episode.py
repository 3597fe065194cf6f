"""One round of learning: from new data and the previous controller to the next."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.learning.memory import remember
from pdl.learning.strategy import Learned, Learning, Round
from pdl.settings.sections.dataset import DatasetParams
from pdl.settings.sections.learner import LearnerParams


def screen(
    controller: Controller, dataset: pd.DataFrame, smoothing: float = DatasetParams().smoothing
) -> list[str]:
    """Why a controller may not move a robot, judged on recorded states."""
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        return ["it holds non-finite numbers"]
    if dataset.empty:
        return ["there are no recorded states to screen it on"]
    return Learning.of(controller.system.kind).problems(controller, dataset, smoothing)


def learn(
    previous: Controller,
    datasets: Sequence[pd.DataFrame],
    memory: pd.DataFrame | None,
    params: LearnerParams,
    smoothing: float,
    seed: int,
) -> tuple[Learned | None, pd.DataFrame]:
    """A fit that is calibrated and screened, if there is enough data, and the data to remember."""
    kind = previous.system.kind
    kind.check_learner(params.kind)
    learning, params, random = Learning.of(kind), params.effective(), np.random.default_rng(seed)
    memory = memory if learning.remembers(params) else None
    calibrated = params.coverage is not None
    memory = remember(memory, datasets, params.held_out, params.memory, random, calibrated)
    if memory.empty or memory["held_out"].all():
        return None, memory
    if learned := learning.learn(Round(previous, memory, params, smoothing, seed, random)):
        candidate = previous.with_estimator(learned.estimator, learned.fit.arrays, [])
        learned.estimator["screening"] = screen(candidate, memory, smoothing)
    return learned, memory
