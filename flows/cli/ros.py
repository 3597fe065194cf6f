"""Commands for a robot behind ROS 2. They need no torch, pandas, Prefect, MLflow or DVC."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

app = typer.Typer(help="Guard a robot behind ROS 2.", no_args_is_help=True)


class _WithRosArguments(TyperCommand):
    """Sets aside all from each `--ros-args` to the next `--`, which ROS parses itself."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ours, theirs, inside = list[str](), list[str](), False
        for argument in args:
            inside = inside or argument == "--ros-args"
            (theirs if inside else ours).append(argument)
            inside = inside and argument != "--"
        ctx.meta["ros_arguments"] = theirs
        return super().parse_args(ctx, ours)


def _topic(name: str | None) -> str | None:
    from rt_runner.ros.options import valid_topic

    try:
        return None if name is None else valid_topic(name)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("give a positive number of seconds.")
    return value


def _not_negative(value: float) -> float:
    if not 0 <= value < float("inf"):
        raise typer.BadParameter("give 0 or a positive number.")
    return value


@app.command("filter", cls=_WithRosArguments)
def filter_commands(
    call: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="CONTROLLER", help="A controller's folder.")],
    source: Annotated[
        str, typer.Option("--input", help="The topic of your own commands.", callback=_topic)
    ] = "pdl/commands",
    commands: Annotated[
        str | None,
        typer.Option(
            help="Default: forward_KIND_controller/commands, for effort, position or velocity.",
            callback=_topic,
        ),
    ] = None,
    joints: Annotated[
        str | None,
        typer.Option(help="The forward controller's order, as a,b,c. Default: ask it."),
    ] = None,
    states: Annotated[
        str, typer.Option(help="The JointState topic.", callback=_topic)
    ] = "joint_states",
    context: Annotated[
        str | None, typer.Option(help="The topic that moves named obstacles.", callback=_topic)
    ] = None,
    flags: Annotated[
        str, typer.Option(help="Where it reports its flags.", callback=_topic)
    ] = "pdl/flags",
    input_timeout: Annotated[
        float, typer.Option(help="Seconds with no command before it brakes.", callback=_seconds)
    ] = 0.2,
    state_timeout: Annotated[
        float | None,
        typer.Option(help="The same for states. Default: 4 periods, or 0.02.", callback=_seconds),
    ] = None,
    watchdog: Annotated[
        float, typer.Option(help="Seconds of stall that stop the robot.", callback=_seconds)
    ] = 0.1,
    timeout: Annotated[
        float, typer.Option(help="Seconds to wait for the robot at first.", callback=_seconds)
    ] = 10.0,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="The robot is a simulator, and may run slow.")
    ] = False,
    compensates_gravity: Annotated[
        bool | None, typer.Option(help="Whether a torque robot adds gravity's torque itself.")
    ] = None,
    deadband: Annotated[
        float,
        typer.Option(help="The change of command that a servo may ignore.", callback=_not_negative),
    ] = 0.0,
) -> None:
    """Filter a publisher's commands on their way to a forward command controller.

    ROS's own arguments may follow `--ros-args`.
    """
    import logging

    from pdl.controller import load_controller
    from rt_runner.ros.node import NodeOptions, run_filter
    from rt_runner.ros.options import RosOptions

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    robot = RosOptions(
        joints=joints.replace(",", " ").split() if joints else None,
        states=states,
        commands=commands,
        context=context,
        simulated=simulated,
        timeout=timeout,
        watchdog=watchdog,
        deadband=deadband,
        compensates_gravity=compensates_gravity,
    )
    options = NodeOptions(source, flags, input_timeout, state_timeout, call.meta["ros_arguments"])
    run_filter(load_controller(folder), robot, options)
