"""The MLflow run and the report that sum up many trials."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flows.report.page import write_report
from flows.tracking.publish import track_run
from flows.workspace.runs import FORMAT_VERSION, Run
from pdl.settings.params import Params
from pdl.storage.files import write_json


def publish_study(
    folder: Path,
    kind: str,
    params: Params,
    summary: Mapping[str, Any],
    metrics: Mapping[str, Any],
    tables: Sequence[Any],
    cautions: Sequence[str] = (),
) -> dict[str, Any]:
    """Write and log the tables and any figure in the report's folder. Returns the full summary."""
    run = Run.create(
        folder, kind, params, label="summary", tables=tables, metrics=metrics, finished=True
    )
    run.update(cautions=cautions)
    write_report(run)
    result = {"format_version": FORMAT_VERSION, **summary, "report": str(run.report)}
    write_json(folder / "summary.json", result)
    track_run(run, [])
    return result | {"mlflow_run_id": run.record.get("mlflow_run_id")}
