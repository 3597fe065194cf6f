"""Commands that run many trials."""

import math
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
    from pdl.evaluation.wording import violation_text
    from pdl.settings.schema import parse_assignments

    params, axes = checked_params(changes), parse_assignments(grid or (), "--grid")
    if "seed" in axes and seeds > 1:
        raise InputError("--seeds: the grid already has seeds. Give one or the other.")
    axes.setdefault("seed", list(range(params.seed, params.seed + seeds)))
    summary = sweeps.sweep(params, axes, Cluster(workers, scheduler))
    rows = [
        (
            trial["label"],
            "; ".join(map(violation_text, trial["episodes"])),
            trial["error"] or "; ".join(map(outcome_text, trial["episodes"])),
        )
        for trial in summary["trials"]
    ]
    print_json(summary) if as_json else print_table(
        ("trial", "violation by episode", "outcomes"), rows
    )
    if failed := sum(trial["error"] is not None for trial in summary["trials"]):
        raise PdlError(f"{failed} of {len(rows)} trials failed; the others' results are kept.")


def _margin(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--margin {text}: write a number, or a pair such as 120,0.") from None
    if not all(0 <= value < math.inf for value in values):
        raise InputError(f"--margin {text}: a margin is finite, and zero or more.")
    return values[0] if len(values) == 1 else values


@app.command()
def compare(
    seeds: Seeds = 5,
    margin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M|M1,M2",
            help="A fixed margin to try, or one for each barrier. "
            "Default: 15, 30, 45 and, for a biped, the pair that a search finds.",
        ),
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

    margins = [_margin(text) for text in margin or ()]
    params, cluster = checked_params(changes), Cluster(workers, scheduler)
    summary = comparison.compare(params, seeds, margins, cluster)
    if as_json:
        print_json(summary)
    else:
        print_table(*comparison.comparison_table(summary["controllers"]))
        for caution in summary["cautions"]:
            print(f"note: {caution}")
        print(f"\nreport: {summary['report']}")
    if errors := [s["error"] for row in summary["controllers"] for s in row["seeds"] if s["error"]]:
        raise PdlError(f"{len(errors)} trials failed, the first with: {errors[0]}")
