"""Commands that run many trials."""

from typing import Annotated

import typer

from flows.cli.options import Json, Scheduler, Set, Workers
from pdl.exceptions import InputError, PdlError

app = typer.Typer()
Seeds = Annotated[int, typer.Option(min=1, max=1000, help="How many seeds, from `seed` on.")]


@app.command()
def sweep(
    grid: Annotated[
        list[str] | None, typer.Option(metavar="KEY=LIST", help="One axis, its values a YAML list.")
    ] = None,
    seeds: Seeds = 1,
    changes: Set = None,
    workers: Workers = 2,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run the loop over a grid of parameters and seeds, in parallel."""
    from flows.console import outcome_text, print_json, print_table
    from flows.studies import sweep as sweeps
    from flows.studies.cluster import Cluster
    from flows.workspace.preflight import checked_params
    from pdl.settings.schema import parse_assignments

    params, axes = checked_params(changes), parse_assignments(grid or (), "--grid")
    if "seed" in axes and seeds > 1:
        raise InputError("--seeds: the grid already has seeds. Give one or the other.")
    axes.setdefault("seed", list(range(params.seed, params.seed + seeds)))
    summary = sweeps.sweep(params, axes, Cluster(workers, scheduler))
    rows = [
        (
            trial["label"],
            " ".join(f"{100 * episode['max_violation_m']:.2f}" for episode in trial["episodes"]),
            trial["error"] or " ".join(map(outcome_text, trial["episodes"])),
        )
        for trial in summary["trials"]
    ]
    print_json(summary) if as_json else print_table(
        ("trial", "violation cm by episode", "outcomes"), rows
    )
    if failed := sum(trial["error"] is not None for trial in summary["trials"]):
        raise PdlError(f"{failed} of {len(rows)} trials failed; the others' results are kept.")


@app.command()
def compare(
    seeds: Seeds = 5,
    margin: Annotated[
        list[float] | None, typer.Option(min=0, help="A fixed margin to try. Default: 15, 30, 45.")
    ] = None,
    changes: Set = None,
    workers: Workers = 2,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compare PD, CBF-QP, fixed margins, each learner and the true model."""
    from flows.console import print_json, print_table
    from flows.studies import compare as comparison
    from flows.studies.cluster import Cluster
    from flows.workspace.preflight import checked_params

    params, cluster = checked_params(changes), Cluster(workers, scheduler)
    summary = comparison.compare(params, seeds, margin or [15.0, 30.0, 45.0], cluster)
    if as_json:
        print_json(summary)
    else:
        print_table(*comparison.comparison_table(summary["controllers"]))
        print(f"\nreport: {summary['report']}")
    if errors := [s["error"] for row in summary["controllers"] for s in row["seeds"] if s["error"]]:
        raise PdlError(f"{len(errors)} trials failed, the first with: {errors[0]}")
