"""`pdl import`: from logs made elsewhere to a controller, with no runner."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from flows.console import say
from flows.stages.ingest import ingest
from flows.stages.synthesize import synthesize
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.runs import FORMAT_VERSION, Episode, Run, new_name
from pdl.controller import Controller, stored_kind
from pdl.data.tables import read_header
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.records import FitReport
from pdl.evaluation.strategy import Scoring
from pdl.settings.params import Params
from pdl.storage.files import remove

IMPORTS = Path("imports")
_LABEL_CHARACTERS = 100


class LogSummary(TypedDict):
    """One recording."""

    file: str
    log: str
    rows: int
    rows_used: int
    warnings: list[str]
    """Rows that were lost, and signals that look wrong."""


class ImportSummary(TypedDict):
    """What `pdl import --json` prints. With `--no-learn` there is no controller."""

    format_version: int
    logs: list[LogSummary]
    controller: str | None
    fit: FitReport | None
    estimator: EstimatorRecord | None
    screening: list[str]
    report: str | None
    mlflow_run_id: str | None


def summarise_logs(sources: Sequence[Episode], files: Sequence[Path]) -> list[LogSummary]:
    """A recording that was joined from several files goes by all their names."""
    summaries: list[LogSummary] = []
    for index, source in enumerate(sources):
        header = read_header(source.log)
        summaries.append(
            {
                "file": str(files[index]) if len(files) == len(sources) else header["imported"],
                "log": str(source.log),
                "rows": header["rows"],
                "rows_used": read_header(source.dataset)["rows"],
                "warnings": header["warnings"],
            }
        )
    return summaries


def log_warnings(logs: Sequence[LogSummary]) -> list[str]:
    """Every recording's warnings, after its name."""
    return [f"{Path(log['file']).name}: {text}" for log in logs for text in log["warnings"]]


def ingest_run(
    kind: str, params: Params, files: Sequence[Path], mapping: str | None, controller: Controller
) -> tuple[Run, list[Episode]]:
    """Convert, validate and version each recording in a new run. The caller holds the lock."""
    workspace.ensure_repository()
    workspace.require_versionable(IMPORTS)
    folder = IMPORTS / new_name()
    try:
        sources = ingest(files, mapping, controller, params, folder)
    except BaseException:
        remove(folder)  # it holds only copies
        raise
    label = ", ".join(file.name for file in files)[:_LABEL_CHARACTERS]
    run = Run.create(folder, kind, params, label=label)
    run.update(cautions=log_warnings(summarise_logs(sources, files)))
    version(sources)
    return run, sources


def _learn(run: Run, sources: list[Episode]) -> None:
    from flows.report.page import write_report
    from flows.stages.train import train
    from flows.tracking.publish import track_run

    episode = run.episode(1)
    say("training")
    train(run.params, sources, episode, None)
    synthesize(run.params, episode)
    version([episode])
    fit = episode.fit_record()
    assert fit is not None
    scoring = Scoring.of(stored_kind(episode.controller))
    rows = [[name, f"{v:.4g}"] for name, v in fit["report"].items() if isinstance(v, int | float)]
    has_own_tables = {"joints", "servos"} & fit["report"].keys()
    tables = [] if has_own_tables else [("Fit", ["figure", "value"], rows)]
    cautions = run.record["cautions"] + scoring.fit_notes(fit["estimator"], fit["report"])
    run.update(tables=tables, cautions=cautions, finished=True)
    write_report(run)
    track_run(run, [episode])


def import_and_learn(
    params: Params,
    files: Sequence[Path],
    mapping: str | None,
    previous: Controller | None,
    learn: bool,
) -> ImportSummary:
    """Bring the files in, then fit one estimator to them all."""
    controller = previous or Controller.from_params(params)
    with workspace.exclusive():
        run, sources = ingest_run("import", params, files, mapping, controller)
        if learn:
            _learn(run, sources)
    fit = run.episode(1).fit_record()
    return {
        "format_version": FORMAT_VERSION,
        "logs": summarise_logs(sources, files),
        "controller": str(run.episode(1).controller) if learn else None,
        "fit": fit["report"] if fit else None,
        "estimator": fit["estimator"] if fit else None,
        "screening": fit["estimator"].get("screening", []) if fit else [],
        "report": str(run.report) if learn else None,
        "mlflow_run_id": run.record.get("mlflow_run_id"),
    }
