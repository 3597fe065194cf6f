"""Commands for gaits and courses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import Json, Set
from pdl.exceptions import InputError

if TYPE_CHECKING:
    from pdl.biped.feasibility import StepMap
    from pdl.biped.params import BipedParams

gait_app = typer.Typer(help="Design a biped's gait.", no_args_is_help=True)
course_app = typer.Typer(help="Generate and check courses of stones.", no_args_is_help=True)


def _params(changes: list[str] | None) -> "BipedParams":
    from flows.workspace import root as workspace
    from pdl.biped.params import BipedParams
    from pdl.settings.schema import parse_assignments
    from pdl.systems.loading import load_params

    workspace.enter()
    params = load_params(workspace.PARAMS, parse_assignments(changes or ()))
    if not isinstance(params, BipedParams):
        raise InputError(
            f"params.yaml: system: is {params.system}. Use this in a biped's workspace."
        )
    return params


@gait_app.command()
def design(
    speed: Annotated[
        float | None, typer.Option(min=0.05, max=5, help="m/s. Default: the shipped gait's.")
    ] = None,
    step_length: Annotated[float | None, typer.Option(min=0.05, max=2, help="In metres.")] = None,
    goal: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Another goal; see docs/guides/biped.md."),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The gait file.")] = Path(
        "gait.yaml"
    ),
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Optimise a periodic gait for robot.urdf, and report its step-to-step stability."""
    from flows.console import print_json, print_table
    from pdl.biped.design import GaitGoal, design_gait
    from pdl.biped.system import read_robot
    from pdl.settings.schema import parse_assignments, render, validate
    from pdl.storage.files import write_text

    output, params = output.resolve(), _params(changes)
    asked = {
        name: v for name, v in (("speed", speed), ("step_length", step_length)) if v is not None
    }
    wanted = validate(GaitGoal, parse_assignments(goal or (), "--goal") | asked, "--goal")
    wanted = wanted.model_copy(
        update={"torque_limit": min(wanted.torque_limit, params.robot.torque_limit)}
    )
    gait = design_gait(read_robot(params)[1], params.robot.rotor_inertia, wanted)
    write_text(output, render(gait))
    if as_json:
        return print_json({**gait.report, "file": str(output)})
    print_table(("figure", "value"), gait.report.items())
    print(f"\nAn eigenvalue below 1 is stable. Set gait.file to {output}")


def _step_map(params: "BipedParams") -> "StepMap":
    from pdl.biped.feasibility import StepMap
    from pdl.biped.system import Biped

    return StepMap(Biped(Biped.describe(params)))


@course_app.command()
def generate(
    count: Annotated[int, typer.Option(min=1, max=10_000, help="How many courses.")] = 1,
    stones: Annotated[int, typer.Option(min=1, max=1000, help="Stones in each course.")] = 20,
    mean: Annotated[
        float | None, typer.Option(min=0.1, max=1.5, help="m. Default: course.spacings' mean.")
    ] = None,
    spread: Annotated[
        float, typer.Option(min=0, max=0.5, help="m either side of the mean.")
    ] = 0.04,
    seed: Annotated[int, typer.Option(min=0, help="Decides the random spacings.")] = 0,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder.")] = Path("courses"),
    changes: Set = None,
) -> None:
    """Write random courses that the gait can walk."""
    import numpy as np

    from pdl.biped.course import write_course
    from pdl.biped.feasibility import random_course

    output, params = output.resolve(), _params(changes)
    step_map, mean = _step_map(params), mean or float(np.mean(params.course.spacings))
    if mean - spread <= max(0.05, params.course.stone_width):
        raise InputError("--spread: stones could overlap. Make it smaller.")
    for index in range(count):
        spacings = random_course(
            step_map, stones, mean, spread, np.random.default_rng([seed, index])
        )
        write_course(output / f"course_{seed}_{index:03d}.yaml", spacings)
    print(f"wrote {count} to {output}")


@course_app.command()
def check(
    file: Annotated[Path | None, typer.Argument(help="Default: the course in params.yaml.")] = None,
    changes: Set = None,
) -> None:
    """Name the first stone at which the robot would stall or run away."""
    from flows.workspace.root import from_root
    from pdl.biped.course import read_course

    file, params = file and from_root(file), _params(changes)
    source = file or params.course.file
    spacings = read_course(Path(source)) if source else params.course.spacings
    if verdict := _step_map(params).check(spacings):
        where = f"{source}: spacings" if source else "params.yaml: course.spacings"
        raise InputError(
            f"{where}: stone {verdict.stone}: the robot {verdict.problem}. {verdict.fix}"
        )
    print(f"the gait can walk all {len(spacings)} stones")
