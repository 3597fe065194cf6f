"""Commands for one workspace and its learning loop."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import ControllerPath, Json, Scheduler, Set, Workers
from pdl.exceptions import InputError, PdlError

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The workspace's folder.")],
    preset: Annotated[str, typer.Option(help="paper-sim, paper-hardware or arm.")] = "paper-sim",
) -> None:
    """Make a workspace: params.yaml, dvc.yaml, git and DVC."""
    from flows.versioning.dvc_yaml import render_pipeline
    from flows.workspace import presets
    from flows.workspace import root as workspace
    from pdl.settings.schema import render

    params = presets.preset(preset)
    text = render(params, marked=presets.ROBOT_SPECIFIC)
    if not workspace.create(folder, text, render_pipeline(params)):
        print("using the git repository that is already here; commit the new files to it")
    print(f"made {folder}. Next: cd {folder} && pdl run")


@app.command()
def run(
    changes: Set = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the latest run.")] = False,
    as_json: Json = False,
) -> None:
    """Run the whole loop: move the robot, check the log, learn, make a controller, repeat."""
    from flows.orchestration.server import prefect_server
    from flows.workspace import root as workspace

    workspace.enter()
    with workspace.exclusive(), prefect_server() as ready:  # it starts while the rest loads
        from flows.console import print_summary
        from flows.jobs.run import run_learning
        from flows.workspace.runs import Run
        from pdl.settings.schema import parse_assignments

        summary = run_learning(parse_assignments(changes or ()), resume, ready)
    print_summary(summary, as_json, Run(Path(summary["report"]).parents[1]).learning_sentence())


@app.command()
def evaluate(
    path: ControllerPath,
    changes: Set = None,
    courses: Annotated[
        Path | None, typer.Option(help="Walk every course file in this folder.")
    ] = None,
    workers: Workers = 2,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run one experiment with a stored controller; no learning."""
    from flows.console import print_json, print_summary, print_table
    from flows.jobs.run import check_evaluation, run_evaluation
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import from_root
    from pdl.controller import load_controller
    from pdl.settings.schema import parse_assignments

    path, courses = from_root(path), courses and from_root(courses)
    params = checked_params(parsed := parse_assignments(changes or ()))
    check_evaluation(params, parsed, controller := load_controller(path))
    if courses is None:
        return print_summary(run_evaluation(params, controller), as_json)

    from flows.studies.cluster import Cluster
    from flows.studies.sweep import evaluate_many
    from pdl.biped.course import read_course

    if "course" not in params.task_sections or not (files := sorted(courses.glob("*.yaml"))):
        raise InputError(
            f"--courses: {courses} needs a biped's course files, from `pdl course generate`."
        )
    variations = {f.stem: {"course.file": None, "course.spacings": read_course(f)} for f in files}
    summary = evaluate_many(params, controller, variations, Cluster(workers, scheduler))
    if as_json:
        print_json(summary)
    else:
        totals = {k: "not measured" if v is None else v for k, v in summary["totals"].items()}
        print_table(("figure", "value"), [*totals.items(), ("report", summary["report"])])
    if summary["errors"]:
        raise PdlError(f"some courses did not run: {summary['errors'][0]}")


@app.command()
def pipeline() -> None:
    """Write dvc.yaml again, for the episodes and files that params.yaml now names."""
    from flows.versioning.dvc_yaml import render_pipeline
    from flows.workspace.preflight import checked_params
    from pdl.storage.files import write_text

    text = render_pipeline(checked_params())
    write_text(Path("dvc.yaml"), text)
    print("wrote dvc.yaml")


@app.command(hidden=True)
def resolve_settings() -> None:
    """Run the first stage of dvc.yaml."""
    from flows.versioning.settings import resolve

    resolve()


@app.command(hidden=True)
def stage(name: str, episode: Annotated[int, typer.Argument(min=0)]) -> None:
    """Run one stage of dvc.yaml."""
    from flows.jobs.repro import run_stage
    from flows.workspace.preflight import checked_params

    run_stage(checked_params(), name, episode)


@app.command()
def ui(
    prefect: Annotated[
        bool, typer.Option("--prefect", help="Open Prefect instead of MLflow.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="5000, or 4200 for Prefect.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser.")] = True,
) -> None:
    """Open MLflow, to compare runs and read their reports."""
    from flows.jobs.ui import show

    show(prefect, port, browser)
