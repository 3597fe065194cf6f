"""`pdl score`: judge a controller on logs that it did not learn from."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict, cast

from flows.jobs.importing import LogSummary, ingest_run, summarise_logs
from flows.report.identification import attach_trace, tracked_numbers
from flows.report.page import write_report
from flows.tracking.publish import track_run
from flows.workspace import root as workspace
from flows.workspace.runs import FORMAT_VERSION, Episode
from pdl.controller import Controller, load_controller
from pdl.data.strategy import Datasets
from pdl.data.tables import read_table
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.strategy import Scoring
from pdl.evaluation.wording import screening_caution
from pdl.settings.params import Params
from pdl.storage.files import md5, write_json


class ScoreSummary(TypedDict):
    """What `pdl score --json` prints, besides the figures of the kind's `Scoring`."""

    format_version: int
    controller: str
    logs: list[LogSummary]
    estimator: EstimatorRecord
    screening: list[str]
    cautions: list[str]
    report: str
    mlflow_run_id: str | None


def _cautions(path: Path, controller: Controller, sources: Sequence[Episode]) -> list[str]:
    cautions = screening_caution(controller.screening)
    cautions += Scoring.of(controller.system.kind).score_notes(controller.document["estimator"])
    learned_from = Episode(path.parent, 0).sources()
    if {source["log_md5"] for source in learned_from} & {md5(source.log) for source in sources}:
        cautions.append("the controller learned from this log, so these figures flatter it")
    return cautions


def score_logs(
    params: Params, path: Path, files: Sequence[Path], mapping: str | None
) -> ScoreSummary:
    """Bring the files in, and write and track the figures. The robot is the controller's own."""
    controller = load_controller(path)
    estimator, kind = controller.document["estimator"], controller.system.kind
    scoring = Scoring.of(kind)
    with workspace.exclusive():
        run, sources = ingest_run("score", params, files, mapping, controller)
        datasets = [read_table(source.dataset) for source in sources]
        figures, trace = scoring.score(controller, datasets, params.dataset.smoothing)
        cautions = [
            *_cautions(path, controller, sources),
            *Datasets.of(kind).command_problems(datasets, controller.system),
            *scoring.drift_notes(estimator, figures),
            *scoring.worse_notes(figures, "these logs"),
            *run.record["cautions"],
        ]
        summary = {
            "format_version": FORMAT_VERSION,
            "controller": str(path),
            "logs": summarise_logs(sources, files),
            **figures,
            "estimator": estimator,
            "screening": controller.screening,
            "cautions": cautions,
            "report": str(run.report),
            "mlflow_run_id": None,
        }
        write_json(run.folder / "summary.json", summary)
        tables = scoring.tables(estimator, figures, "these logs")
        attach_trace(run.report.parent, controller.system, trace, "these logs", tables)
        metrics, tags = tracked_numbers(estimator, figures), {"checksum": controller.checksum}
        run.update(metrics=metrics, tags=tags, cautions=cautions, finished=True)
        write_report(run)
        track_run(run, [])
    summary["mlflow_run_id"] = run.record.get("mlflow_run_id")
    return cast(ScoreSummary, summary)
