"""What a run's JSON files and summaries hold. docs/reference/formats.md explains each key."""

from typing import Any, NotRequired, TypedDict

from pdl.data.headers import Bound, Metrics
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import FitReport
from pdl.evaluation.wording import Table


class RunRecord(TypedDict):
    """`run.json`."""

    format_version: int
    kind: str
    key: str
    """Finds the run again in MLflow."""
    created: float
    finished: bool
    code: dict[str, str]
    params: dict[str, Any]
    label: NotRequired[str]
    tags: NotRequired[dict[str, Any]]
    tables: NotRequired[list[Table]]
    cautions: NotRequired[list[str]]
    """For the top of the report, besides those of the episodes."""
    metrics: NotRequired[dict[str, float | None]]
    abandoned: NotRequired[bool]
    error: NotRequired[str | None]
    mlflow_run_id: NotRequired[str]
    report_link: NotRequired[str]
    changes: NotRequired[dict[str, Any]]
    """A campaign's `--set` values."""
    local_params: NotRequired[dict[str, Any]]
    """A trial's settings, with paths that open on its worker."""
    variations: NotRequired[list[dict[str, Any]]]
    """A trial's changes to the settings, one for each experiment."""
    with_report: NotRequired[bool]
    differences: NotRequired[list[str]]
    """The settings in which an evaluated controller differs from the workspace."""


class Source(TypedDict):
    """An episode that a fit learned from."""

    folder: str
    log_md5: str
    dataset_md5: str


class FitRecord(TypedDict):
    """`fit/estimator.json`."""

    format_version: int
    estimator: EstimatorRecord
    report: FitReport
    sources: list[Source]
    """With those of the fits whose data it remembers."""


class EpisodeSummary(Metrics, Bound):
    """An episode's figures, which a seed reproduces, and its paths."""

    episode: int
    stop_reason: str | None
    simulated: bool
    screening: list[str]
    """Why the controller may not move a real robot."""
    cautions: list[str]
    log: str
    controller: str


class RunSummary(TypedDict):
    """What `pdl run --json` prints."""

    format_version: int
    episodes: list[EpisodeSummary]
    best_controller: str | None
    best_controller_cautions: list[str]
    differences: list[str]
    left_out: NotRequired[list[str]]
    """What whole-body barriers do not guard, if anything."""
    mlflow_run_id: str | None
    report: str
