"""From a log to a dataset: validate it, cut it into smooth segments and compute residuals."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.data.jumps import JumpCutter
from pdl.data.schema import describe_rows, log_schema, validate_log
from pdl.data.strategy import Datasets
from pdl.data.timing import is_gap, max_gap, sample_period
from pdl.data.unwrapping import Unwrapper
from pdl.exceptions import LogRejected
from pdl.filtering.flags import Flag
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import System, stack

_UNUSABLE = int(Flag.STALE | Flag.STOP | Flag.NON_FINITE)
_LEAST_SEGMENT_ROWS = 40
"""However slow the log, a piece is long enough to smooth."""
_STRETCH_SECONDS, _LEAST_STRETCHES = 5.0, 5
"""A long log is thinned to stretches that outlast a low-pass filter's edges, and to several."""


def _usable(batch: pd.DataFrame, header: Mapping[str, Any]) -> pd.DataFrame:
    """Leave out ticks with no fresh data, and the rows in which an experiment went wrong."""
    keep = batch.index < header.get("good_rows", np.inf)
    if "flags" in batch and batch["flags"].dtype.kind == "i":
        keep &= (batch["flags"].to_numpy() & _UNUSABLE) == 0
    return batch[keep]


def add_gravity(log: pd.DataFrame, system: System, share: float) -> pd.DataFrame:
    """A log whose torques have this much more of the URDF's gravity torque."""
    model, names = system.model, system.columns("u")
    gravity = np.array([model.gravity(q) for q in stack(log, system.columns("q"))])
    torques = stack(log, names) + share * gravity @ model.input_matrix
    return log.assign(**dict(zip(names, torques.T, strict=True)))


def _validated(
    batches: Iterable[pd.DataFrame],
    header: Mapping[str, Any],
    system: System,
    params: DatasetParams,
    source: object,
) -> Iterator[tuple[pd.DataFrame, float]]:
    """Each batch's usable rows, unwrapped and cut at jumps, with the log's sample period."""
    schema, previous = log_schema(system), pd.DataFrame()
    unwrap, cut_at_jumps = Unwrapper(system, system.continuous), JumpCutter(system)
    gaps: list[int] = []
    missing = span = period = 0.0
    for batch in batches:
        if (batch := _usable(batch, header)).empty:
            continue
        joined = pd.concat([previous, batch]) if len(previous) else batch
        validate_log(joined, schema, source)
        intervals = np.diff(t := joined["t"].to_numpy())
        period = period or sample_period(t)
        long = is_gap(intervals, longest := max_gap(params, period))
        gaps += list(joined.index[1:][long])
        missing, span = missing + intervals[long].sum(), span + intervals.sum()
        previous = batch.iloc[-1:]
        cut = cut_at_jumps(unwrap(batch[list(schema.columns)], longest), period, longest)
        displaced = np.any([np.zeros(len(batch)), *cut.displaced.values()], axis=0)
        if (batch := cut.batch[~displaced]).empty:
            continue
        yield add_gravity(batch, system, 1) if system.compensates_gravity else batch, period
    missing -= header.get("excused_s", 0)  # left by rows that an import dropped, and reported
    # A simulation in step with the runner cannot skip a tick, so there any gap is damage.
    if missing > (0 if header.get("lockstep") else params.max_missing) * span + 1e-9:
        if max_gap(params, period) < max_gap(DatasetParams(), period):
            advice = (
                f"Its samples are {period:.3g} s apart: set dataset.max_gap to null, "
                "which follows the log's rate."
            )
        else:
            advice = "Check the unit of time, or raise dataset.max_gap or dataset.max_missing."
        raise LogRejected(
            f"{source}: log rejected, and kept as it is: column `t`, {describe_rows(gaps)}: gaps "
            f"over dataset.max_gap ({max_gap(params, period):.3g} s) make up "
            f"{missing / span:.1%} of the log. {advice}"
        )


def _groups(
    batch: pd.DataFrame, system: System, period: float, params: DatasetParams
) -> Iterator[tuple[int, int]]:
    """Row ranges of whole steps, less their first moments, cut to at most `params.segment`."""
    least = min(_LEAST_SEGMENT_ROWS * period, Datasets.of(system.kind).longest_segment)
    t, longest = batch["t"].to_numpy(), max(params.segment, least)
    edges = [0, *np.flatnonzero(np.diff(batch["step"])) + 1, len(t)]
    for first, last in pairwise(edges):
        first += int(np.searchsorted(t[first:last], t[first] + params.settle))
        if first < last:
            pieces = min(int((t[last - 1] - t[first]) / longest) + 1, last - first)
            cuts = np.linspace(first, last, pieces + 1).astype(int)
            yield from pairwise(cuts)


def _segments(
    group: pd.DataFrame, system: System, period: float, params: DatasetParams
) -> Iterator[pd.DataFrame]:
    """Gap-free stretches of a group, as the learner takes them."""
    gaps = np.flatnonzero(is_gap(np.diff(group["t"]), max_gap(params, period))) + 1
    for values in np.split(group.to_numpy(dtype=float), gaps):
        rows = pd.DataFrame(values, columns=group.columns)
        segment = Datasets.of(system.kind).segment(rows, system, period, params.smoothing)
        if segment is not None:
            yield segment


class _Thinning:
    """Chooses about `max_rows` of a log's rows, as stretches spread evenly over it."""

    def __init__(self, rows: int, max_rows: int) -> None:
        self._share, self._most = max_rows / max(rows, 1), max_rows
        self._seen = self._kept = self._stretch = 0

    def keeps(self, rows: int, period: float) -> bool:
        """Whether to keep the next group."""
        unfinished = (
            0 < self._stretch * period < _STRETCH_SECONDS
            and self._stretch < self._most / _LEAST_STRETCHES
            and self._kept < self._most
        )
        keep = unfinished or self._kept <= self._share * self._seen
        self._seen += rows
        self._kept += rows if keep else 0
        self._stretch = self._stretch + rows if keep else 0
        return keep


def build_dataset(
    batches: Iterable[pd.DataFrame],
    header: Mapping[str, Any],
    controller: Controller,
    params: DatasetParams,
    source: object,
) -> pd.DataFrame:
    """The dataset for a log that `controller` produced. It is empty if no step was good.

    `residual_i` is δ, against the nominal model, and `error_i` is δ − δ̂ for this controller.
    Under position or velocity commands, δ is an error in h itself. Torques are the motors' whole.
    Rows with one `group` are one step, and are held out together.
    """
    system, parts = controller.system, list[pd.DataFrame]()
    thinning, groups = _Thinning(header["rows"], params.max_rows), 0
    for batch, period in _validated(batches, header, system, params, source):
        for first, last in _groups(batch, system, period, params):
            if thinning.keeps(last - first, period):
                groups += 1
                for segment in _segments(batch.iloc[first:last], system, period, params):
                    parts.append(segment.assign(group=groups, segment=len(parts)))
    if not parts:
        return pd.DataFrame({"t": np.zeros(0), "group": np.zeros(0, dtype=int)})
    dataset = pd.concat(parts, ignore_index=True).astype({"step": int})
    replay = Datasets.of(system.kind).replay
    h, residual = replay(controller.unlearned, dataset, params.smoothing)
    error = residual
    if controller.document["estimator"]["kind"] != "none":
        error = replay(controller, dataset, params.smoothing).residual
    names = [name for prefix in ("h", "residual", "error") for name in system.columns(prefix)]
    return dataset.join(pd.DataFrame(np.hstack([h, residual, error]), columns=names))
