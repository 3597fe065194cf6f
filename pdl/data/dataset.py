"""From a log to a dataset: validate it, cut it into smooth segments and compute residuals."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.data.residuals import Smoother, replay
from pdl.data.schema import describe_rows, log_schema, validate_log
from pdl.exceptions import LogRejected
from pdl.filtering.flags import Flag
from pdl.filtering.select import build_filter
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import System

_UNUSABLE = int(Flag.STALE | Flag.STOP | Flag.NON_FINITE)


def _usable(batch: pd.DataFrame, header: Mapping[str, Any]) -> pd.DataFrame:
    """Leave out ticks with no fresh data, and the rows in which an experiment came to grief."""
    keep = batch.index < header.get("good_rows", np.inf)
    if "flags" in batch and batch["flags"].dtype.kind == "i":
        keep &= (batch["flags"].to_numpy() & _UNUSABLE) == 0
    return batch[keep]


def _validated(
    batches: Iterable[pd.DataFrame],
    header: Mapping[str, Any],
    system: System,
    params: DatasetParams,
    source: object,
) -> Iterator[pd.DataFrame]:
    schema, previous = log_schema(system), pd.DataFrame()
    gaps: list[int] = []
    missing = span = 0.0
    for batch in batches:
        if (batch := _usable(batch, header)).empty:
            continue
        joined = pd.concat([previous, batch]) if len(previous) else batch
        validate_log(joined, schema, source)
        intervals = joined["t"].diff()
        long = intervals[intervals > params.max_gap * 1.001]
        gaps, missing, span = gaps + list(long.index), missing + long.sum(), span + intervals.sum()
        previous = batch.iloc[-1:]
        yield batch[list(schema.columns)]
    # A simulation in step with the runner cannot skip a tick, so there any gap is damage.
    if missing > (0 if header.get("lockstep") else params.max_missing) * span:
        raise LogRejected(
            f"{source}: log rejected, and kept as it is: column `t`, {describe_rows(gaps)}: gaps "
            f"over dataset.max_gap ({params.max_gap} s) make up {missing / span:.1%} of the log. "
            "Check the unit of time, or raise dataset.max_gap or dataset.max_missing."
        )


def _groups(batch: pd.DataFrame, params: DatasetParams) -> Iterator[tuple[int, int]]:
    """Row ranges of whole steps, less their first moments, cut to at most `params.segment`."""
    t = batch["t"].to_numpy()
    edges = [0, *np.flatnonzero(np.diff(batch["step"])) + 1, len(t)]
    for first, last in pairwise(edges):
        first += int(np.searchsorted(t[first:last], t[first] + params.settle))
        if first < last:
            pieces = min(int((t[last - 1] - t[first]) / params.segment) + 1, last - first)
            cuts = np.linspace(first, last, pieces + 1).astype(int)
            yield from pairwise(cuts)


def _segments(group: pd.DataFrame, system: System, params: DatasetParams) -> Iterator[pd.DataFrame]:
    """Gap-free stretches of a group, evenly resampled, with smoothed q̈ and u."""
    gaps = np.flatnonzero(np.diff(group["t"]) > params.max_gap * 1.001) + 1
    for values in np.split(group.to_numpy(dtype=float), gaps):
        if len(t := values[:, 0]) < 10:
            continue
        even = np.linspace(t[0], t[-1], round((t[-1] - t[0]) / np.median(np.diff(t))) + 1)
        smoother = Smoother(even[1] - even[0], params.smoothing)
        if len(even) < 2 * smoother.window:
            continue
        columns = {name: np.interp(even, t, v) for name, v in zip(group, values.T, strict=True)}
        for name in system.model.joints:
            columns[f"ddq_{name}"] = smoother.rate(columns[f"dq_{name}"])
        for name in system.model.actuated:
            columns[f"smooth_u_{name}"] = smoother.held(columns[f"u_{name}"])
        from_edge = np.minimum(np.arange(len(even)), np.arange(len(even))[::-1])
        yield pd.DataFrame({**columns, "interior": from_edge >= smoother.window // 2})


def build_dataset(
    batches: Iterable[pd.DataFrame],
    header: Mapping[str, Any],
    controller: Controller,
    params: DatasetParams,
    source: object,
) -> pd.DataFrame:
    """The dataset for a log that `controller` produced. It is empty if no step was good.

    `residual_i` is δ, against the nominal model, and `error_i` is δ − δ̂ for this controller.
    Rows with one `group` are one step, and are held out together.
    """
    system, parts = controller.system, list[pd.DataFrame]()
    share, seen, kept, groups = params.max_rows / max(header["rows"], 1), 0, 0, 0
    for batch in _validated(batches, header, system, params, source):
        for first, last in _groups(batch, params):
            if kept <= share * seen:
                kept, groups = kept + last - first, groups + 1
                for segment in _segments(batch.iloc[first:last], system, params):
                    parts.append(segment.assign(group=groups, segment=len(parts)))
            seen += last - first
    if not parts:
        return pd.DataFrame({"t": np.zeros(0), "group": np.zeros(0, dtype=int)})
    dataset = pd.concat(parts, ignore_index=True).astype({"step": int})
    nominal = build_filter(controller.unlearned)
    h, residual = replay(nominal, dataset, params.smoothing)
    dataset[system.columns("h")], dataset[system.columns("residual")] = h, residual
    if controller.document["estimator"]["kind"] != "none":
        residual = replay(build_filter(controller), dataset, params.smoothing).residual
    dataset[system.columns("error")] = residual
    return dataset
