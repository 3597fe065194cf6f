"""Commands that bring data in, and take controllers and their history out."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import ControllerPath, Json, Set
from pdl.exceptions import InputError

app = typer.Typer()


@app.command("import")
def import_logs(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or Parquet.")],
    mapping: Annotated[str | None, typer.Option(help="A mapping file, or `amber`.")] = None,
    controller: Annotated[
        Path | None, typer.Option(help="The controller that made the logs.")
    ] = None,
    learn: Annotated[bool, typer.Option(help="Fit an estimator to them.")] = True,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Validate, version and learn from logs recorded elsewhere."""
    from flows.console import print_json, print_table
    from flows.jobs.importing import import_and_learn
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import from_root
    from pdl.controller import load_controller

    files, mapping = list(map(from_root, files)), mapping and str(from_root(Path(mapping)))
    controller = controller and from_root(controller)
    params = checked_params(changes)
    previous = load_controller(controller) if controller else None
    summary = import_and_learn(params, files, mapping, previous, learn)
    if as_json:
        return print_json(summary)
    print_table(("file", "log", "rows", "rows used"), (log.values() for log in summary["logs"]))
    if learn:
        print(f"\ncontroller: {summary['controller']}")


@app.command()
def export(
    path: ControllerPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="The C file.")] = Path(
        "pdl_estimator.c"
    ),
) -> None:
    """Write a controller's estimator as dependency-free C."""
    from pdl.controller import load_controller
    from pdl.filtering.export import export_source
    from pdl.storage.files import write_text

    if output.is_dir():
        raise InputError(f"--output: {output} is a folder. Name a file.")
    write_text(output, export_source(load_controller(path)))
    print(f"wrote {output}")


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
