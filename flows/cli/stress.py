"""The command that tries to break a controller."""

from typing import Annotated, cast

import typer

from flows.cli.options import ControllerPath, Json, Scheduler, Set, Workers

app = typer.Typer()


@app.command()
def stress(
    path: ControllerPath,
    trials: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many trials.")] = 200,
    replay: Annotated[
        int | None, typer.Option(min=0, metavar="TRIAL", help="Run only this trial again.")
    ] = None,
    changes: Set = None,
    workers: Workers = 2,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Try to break a controller with hostile commands, in simulation."""
    from flows.console import print_json, print_table
    from flows.stress.tally import Tally, barrier_table, headline
    from flows.stress.variation_tally import VariationTally, variation_headline, variation_tables
    from flows.studies import stress as study
    from flows.studies.cluster import Cluster
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import from_root
    from pdl.controller import load_controller

    path = from_root(path)
    params, controller = checked_params(changes, experiment=False), load_controller(path)
    numbers = range(trials) if replay is None else range(replay, replay + 1)
    summary = study.stress(params, controller, numbers, Cluster(workers, scheduler))
    if as_json:
        return print_json(summary)
    figures, worst = cast(Tally, summary), summary["worst"]
    besides = cast(VariationTally, summary)
    for title, headings, rows in (barrier_table(figures), *variation_tables(besides)):
        print(f"{title}:")
        print_table(headings, rows)
        print()
    for sentence in (headline(figures), *variation_headline(besides)):
        print(f"{sentence}.")
    print(f"plants: {summary['plants']}, varied as `stress` says")
    for caution in summary["cautions"]:
        print(f"note: {caution}")
    fault = f"; {worst['fault']}" if worst["fault"] else ""
    print(f"worst trial: {worst['trial']} ({worst['command']}{fault}), logged in {worst['log']}")
    print(f"report: {summary['report']}")
