"""Datasets ► an estimator."""

from collections.abc import Sequence

import numpy as np

from flows.console import say
from flows.report.identification import attach_trace
from flows.workspace.records import FitRecord, Source
from flows.workspace.runs import FORMAT_VERSION, Episode
from pdl.controller import load_controller
from pdl.data.tables import read_table, write_table
from pdl.evaluation.records import FitReport
from pdl.evaluation.strategy import Scoring
from pdl.learning.episode import learn
from pdl.settings.params import Params
from pdl.storage.files import atomic, md5, write_json


def train(
    params: Params, sources: Sequence[Episode], episode: Episode, earlier: Episode | None
) -> None:
    """Fit to the datasets of `sources`, and to the data that the fit of `earlier` remembers."""
    previous = load_controller(sources[-1].controller)
    inherited = earlier.sources() if earlier else []
    memory = read_table(earlier.fit / "memory.parquet") if earlier and inherited else None
    datasets = [read_table(source.dataset) for source in sources]
    seed = params.episode_seed(episode.number)
    smoothing = params.dataset.smoothing
    learned, memory = learn(previous, datasets, memory, params.learner, smoothing, seed)
    fit, estimator, trace = learned or (None, previous.document["estimator"], None)
    arrays, report = (fit.arrays, fit.report) if fit else (previous.arrays, FitReport())
    if fit is None:
        say("  no good step to learn from; the estimator stays as it was")
    for problem in estimator.get("screening", ()):
        say(f"  screening failed, so this controller may not move a real robot: {problem}")
    lineage = [
        Source(folder=str(s.folder), log_md5=md5(s.log), dataset_md5=md5(s.dataset))
        for s in sources
    ]
    record: FitRecord = {
        "format_version": FORMAT_VERSION,
        "estimator": estimator,
        "report": report,
        "sources": inherited + lineage,
    }
    with atomic(episode.fit) as scratch:
        write_json(scratch / "estimator.json", record)
        write_table(scratch / "memory.parquet", [memory], {"table": "memory"})
        np.savez(scratch / "arrays.npz", allow_pickle=False, **arrays)
        if trace is not None:
            tables = Scoring.of(previous.system.kind).tables(estimator, report, "held-out data")
            attach_trace(scratch, previous.system, trace, "held-out data", tables)
