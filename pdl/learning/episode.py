"""One round of learning: from new data and the previous controller to the next."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.learning.contacts import find_contacts
from pdl.learning.memory import remember
from pdl.learning.strategy import Learned, Learning, Round
from pdl.settings.sections.dataset import DatasetParams
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack

_CONTACT_ROUNDS = 2
"""A fit that contacts have bent hides the lighter ones, so the next fit is searched too."""
_LEAST_FREE = 0.5
"""Of the data. If more looks like contact, the usual error was no yardstick."""


def screen(
    controller: Controller, dataset: pd.DataFrame, smoothing: float = DatasetParams().smoothing
) -> list[str]:
    """Why a controller may not move a robot, judged on recorded states."""
    if not all(np.isfinite(array).all() for array in controller.arrays.values()):
        return ["it holds non-finite numbers"]
    if dataset.empty:
        return ["there are no recorded states to screen it on"]
    return Learning.of(controller.system.kind).problems(controller, dataset, smoothing)


def _candidate(previous: Controller, learned: Learned) -> Controller:
    return previous.with_estimator(learned.estimator, learned.fit.arrays, [])


def _without_contacts(learning: Learning, fitted: Controller, data: pd.DataFrame) -> pd.DataFrame:
    if (unexplained := learning.unexplained(fitted, data)) is None:
        return data
    contact = find_contacts(data, stack(data, fitted.system.columns("q")), unexplained)
    touched = data["segment"].isin(data["segment"][contact])  # a remnant could not be smoothed
    return data[~touched].reset_index(drop=True)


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
    given, rows = Round(previous, memory, params, smoothing, seed, random), len(memory)
    if not (learned := learning.learn(given)):
        return None, memory
    for _ in range(_CONTACT_ROUNDS):
        free = _without_contacts(learning, _candidate(previous, learned), memory)
        if not _LEAST_FREE * rows <= len(free) < len(memory):
            break
        if not (again := learning.learn(given._replace(memory=free))):
            break
        learned, memory = again, free
        learned.fit.report["contact_share"] = 1 - len(memory) / rows
    learned.estimator["screening"] = screen(_candidate(previous, learned), memory, smoothing)
    return learned, memory
