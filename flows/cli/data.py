"""Commands that bring data in, and take controllers and their history out."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import ControllerPath, Json, Set
from pdl.exceptions import InputError

if TYPE_CHECKING:
    from flows.jobs.importing import LogSummary
    from flows.workspace.records import Table

app = typer.Typer()
Logs = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="CSV, Parquet, .npz or a ROS bag.")
]
MappingName = Annotated[str | None, typer.Option("--mapping", help="A mapping file, or `amber`.")]
_DEFAULT_C_FILE = Path("pdl_estimator.c")


def _print_findings(tables: "Sequence[Table]", notes: Sequence[str]) -> None:
    from flows.console import print_table

    for title, headings, rows in tables:
        print(f"\n{title}")
        print_table(headings, rows)
    print("".join(f"\nnote: {note}" for note in notes))


def _print_logs(logs: "Sequence[LogSummary]") -> None:
    from flows.console import print_table

    rows = [(log["file"], log["log"], log["rows"], log["rows_used"]) for log in logs]
    print_table(("file", "log", "rows", "rows used"), rows)


@app.command("import")
def import_logs(
    files: Logs,
    mapping: MappingName = None,
    controller: Annotated[
        Path | None, typer.Option(help="The controller that made the logs.")
    ] = None,
    learn: Annotated[bool, typer.Option(help="Fit an estimator to them.")] = True,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Validate, version and learn from logs recorded elsewhere."""
    from flows.console import print_json
    from flows.jobs.importing import import_and_learn, log_warnings
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import from_root
    from pdl.controller import load_controller, stored_kind
    from pdl.evaluation.strategy import Scoring
    from pdl.evaluation.wording import screening_caution

    files, mapping = list(map(from_root, files)), mapping and str(from_root(Path(mapping)))
    controller = controller and from_root(controller)
    params = checked_params(changes, experiment=False)
    previous = load_controller(controller) if controller else None
    summary = import_and_learn(params, files, mapping, previous, learn)
    if as_json:
        return print_json(summary)
    _print_logs(summary["logs"])
    notes, estimator, fit = log_warnings(summary["logs"]), summary["estimator"], summary["fit"]
    if estimator is None or fit is None:
        return _print_findings([], notes)
    scoring = Scoring.of(stored_kind(str(summary["controller"])))
    notes += scoring.fit_notes(estimator, fit) + screening_caution(summary["screening"])
    _print_findings(scoring.tables(estimator, fit, "held-out data"), notes)
    verdict = "FAILED screening" if summary["screening"] else "passed screening"
    print(f"{verdict}\ncontroller: {summary['controller']}\nreport: {summary['report']}")


@app.command()
def score(
    path: ControllerPath,
    files: Logs,
    mapping: MappingName = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Judge a controller on logs that it did not learn from."""
    from flows.console import print_json
    from flows.jobs.scoring import score_logs
    from flows.workspace import root as workspace
    from pdl.controller import stored_kind
    from pdl.evaluation.strategy import Scoring
    from pdl.settings.schema import parse_assignments
    from pdl.systems.loading import load_params

    path, *files = map(workspace.from_root, (path, *files))
    mapping = mapping and str(workspace.from_root(Path(mapping)))
    workspace.enter()
    params = load_params(workspace.PARAMS, parse_assignments(changes or ()))
    summary = score_logs(params, path, files, mapping)
    if as_json:
        return print_json(summary)
    _print_logs(summary["logs"])
    tables = Scoring.of(stored_kind(path)).tables(summary["estimator"], summary, "these logs")
    _print_findings(tables, summary["cautions"])
    print(f"report: {summary['report']}")


@app.command()
def export(
    path: ControllerPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help=f"The C file. Default: {_DEFAULT_C_FILE}."),
    ] = None,
    urdf: Annotated[
        Path | None, typer.Option(help="Write robot.urdf here, with the identified values.")
    ] = None,
) -> None:
    """Write a controller's estimator as dependency-free C, or its model as a URDF."""
    from flows.jobs.exporting import export_c, export_urdf
    from pdl.controller import load_controller

    controller = load_controller(path)
    if urdf:
        for note in export_urdf(controller, path, urdf):
            print(f"note: {note}")
        print(f"wrote {urdf}")
    if output or not urdf:
        export_c(controller, output or _DEFAULT_C_FILE)
        print(f"wrote {output or _DEFAULT_C_FILE}")


@app.command()
def lineage(
    model: Annotated[str, typer.Argument(help="NAME/VERSION or NAME@ALIAS in MLflow's registry.")],
    restore: Annotated[
        Path | None, typer.Option(help="Write its data and controller here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a registered controller's parameters, code version and data; restore the data."""
    import tempfile

    from flows.console import print_json, print_table
    from flows.tracking.registry import fetch_model, restore_lineage
    from flows.workspace import root as workspace
    from pdl.settings.schema import flatten

    restore = restore and restore.resolve()
    if restore and restore.exists() and (restore.is_file() or any(restore.iterdir())):
        raise InputError(f"--restore: {restore} is not empty. Choose a new folder.")
    workspace.enter()
    with tempfile.TemporaryDirectory() as scratch:
        found = fetch_model(model, Path(scratch))
        if restore:
            restore_lineage(found, Path(scratch), restore)
    if as_json:
        return print_json(found)
    found["data"] = {str(index): source for index, source in enumerate(found["data"])}
    print_table(("key", "value"), flatten(found).items())


@app.command()
def track(folder: Annotated[Path, typer.Argument(help="A run's folder.")]) -> None:
    """Log a run to MLflow after the fact, such as when the tracker was unreachable."""
    from flows.campaign.mirror import mirror
    from flows.campaign.state import Campaign
    from flows.tracking.publish import log_run
    from flows.workspace import root as workspace
    from flows.workspace.runs import Run
    from pdl.exceptions import PdlError

    folder = workspace.from_root(folder)
    workspace.enter()
    run = Run(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    record = run.record
    episodes = (
        [run.episode(1)] if record["kind"] == "import" and record["finished"] else run.episodes()
    )
    with workspace.exclusive():
        try:
            ended = record["finished"] or record["kind"] == "campaign"
            log_run(run, episodes, "FINISHED" if ended else "FAILED")
        except PdlError:
            raise
        except Exception as error:
            raise PdlError(f"MLflow: {str(error)[:300]}. Check MLFLOW_TRACKING_URI.") from None
        if record["kind"] == "campaign":
            campaign = Campaign(run.folder.name)
            (state := campaign.load()).tracked = 0
            campaign.save(state)
            mirror(campaign)
    print(run.record["report_link"])
