"""Commands that measure speed."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli.options import Json, Set

app = typer.Typer(help="Measure the tick's cost and punctuality.", no_args_is_help=True)


class Problem(StrEnum):
    WORKSPACE = "workspace"
    WHOLE_BODY = "whole-body"


def _show(results: dict[str, Any], as_json: bool) -> None:
    from flows.console import print_json, print_table
    from pdl.settings.schema import flatten

    if as_json:
        return print_json(results)
    rows = [(k, f"{v:.2f}" if isinstance(v, float) else v) for k, v in flatten(results).items()]
    print_table(("figure", "value"), rows)


@app.command()
def tick(
    controller: Annotated[
        Path | None, typer.Argument(help="Default: learn one, with a network.")
    ] = None,
    problem: Annotated[
        Problem, typer.Option(help="whole-body is a Panda with 167 conditions, from any folder.")
    ] = Problem.WORKSPACE,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Time Controller.filter, compiled and not, beside CBFpy's safety_filter."""
    from flows.bench.tick import bench_tick, bench_whole_body
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import exclusive, from_root
    from pdl.controller import load_controller
    from pdl.exceptions import InputError
    from pdl.settings.schema import parse_assignments

    if problem is Problem.WHOLE_BODY:
        if controller:
            raise InputError(
                "--problem whole-body: learns its own controller. Leave CONTROLLER out."
            )
        return _show(bench_whole_body(parse_assignments(changes or [])), as_json)
    controller = controller and from_root(controller)
    params = checked_params(changes)
    with exclusive():
        _show(bench_tick(params, load_controller(controller) if controller else None), as_json)


@app.command()
def realtime(
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long to run.")] = 60,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Count missed deadlines on the wall clock, beside those of an empty loop."""
    from flows.bench.realtime import bench_realtime
    from flows.workspace.preflight import checked_params
    from flows.workspace.root import exclusive

    params = checked_params(changes)
    with exclusive():
        _show(bench_realtime(params, seconds), as_json)
