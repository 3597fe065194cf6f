"""Fit an estimator to arrays, with no pipeline."""

import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdl.controller import Controller
from pdl.data.strategy import Datasets
from pdl.evaluation.strategy import Scoring
from pdl.exceptions import InputError
from pdl.importing.cleaning import dataset_from_rows
from pdl.learning.episode import learn
from pdl.settings.schema import validate
from pdl.settings.sections.dataset import DatasetParams
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack


def fit(
    controller: Controller,
    t: ArrayLike,
    x: ArrayLike,
    u: ArrayLike,
    *,
    context: ArrayLike | None = None,
    step: ArrayLike | None = None,
    learner: Mapping[str, Any] | None = None,
    dataset: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Controller:
    """Learn from one recording, and return a new controller with the same barriers and gains.

    Each array has a row for each sample. `t` is in seconds, `x` is [q, q̇], and `u` is the command
    that was held until the next sample. With position or velocity commands, `x` may be q alone.
    `step` counts impacts or episodes, and named obstacles rest unless `context` moves them.
    `learner` and `dataset` take the keys of those sections of params.yaml.
    It warns of rows that it left out, of suspect signals, and if the result failed screening.
    """
    system, rows = controller.system, np.size(t)
    learning = validate(LearnerParams, dict(learner or {}), "fit: learner")
    cutting = validate(DatasetParams, dict(dataset or {}), "fit: dataset")
    if context is None:
        resting = system.resting_context if system.context_may_rest else np.zeros(0)
        context = np.tile(resting, (rows, 1))
    optional = Datasets.of(system.kind).optional_columns(system)
    needed = [name for name in system.state_columns if name not in optional]
    given: dict[str, tuple[Any, list[str]]] = {
        "t": (t, ["t"]),
        "step": (np.zeros(rows) if step is None else step, ["step"]),
        "x": (x, needed if np.size(x) == rows * len(needed) else system.state_columns),
        "u": (u, system.columns("u")),
        "context": (context, list(system.context_names)),
    }
    log = pd.DataFrame()
    for name, (values, columns) in given.items():
        array = np.asarray(values, dtype=float)
        if (array := array[:, None] if array.ndim == 1 else array).shape != (rows, len(columns)):
            raise InputError(f"fit: {name} has shape {array.shape}. Give {rows} rows of {columns}.")
        log[columns] = array
    data, notices = dataset_from_rows(log, controller, cutting, "fit")
    learned, _ = learn(controller, [data], None, learning, cutting.smoothing, seed)
    if learned is None:
        raise InputError("fit: no stretch of the recording is long enough. Record for longer.")
    notices += Scoring.of(system.kind).held_out_notes(learned.fit.report)
    notices += [f"failed screening: {cause}" for cause in learned.estimator.get("screening", ())]
    if pairs := system.self_collisions(stack(data, system.columns("q"))):
        notices.append(
            f"self_collision shuts out recorded poses of {', '.join(pairs)}. `pdl import` has "
            "the meshes, and admits those in which they are clear"
        )
    for notice in notices:
        warnings.warn(f"fit: {notice}", RuntimeWarning, 2)
    digest = hashlib.md5(log.to_numpy().tobytes(), usedforsecurity=False).hexdigest()
    fitted = controller.with_estimator(learned.estimator, learned.fit.arrays, [digest])
    return Controller(fitted.document, fitted.arrays)  # with a scene of its own
