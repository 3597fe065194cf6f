"""Commands for a robot behind ROS 2. They need no torch, pandas, Prefect, MLflow or DVC."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Guard a robot behind ROS 2.", no_args_is_help=True)


def _topic(name: str | None) -> str | None:
    from rt_runner.ros.options import absolute

    try:
        return None if name is None else absolute(name)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("give a positive number of seconds.")
    return value


@app.command("filter")
def filter_commands(
    folder: Annotated[Path, typer.Argument(metavar="CONTROLLER")],
    source: Annotated[
        str, typer.Option("--input", help="Where your publisher's commands come.", callback=_topic)
    ] = "/pdl/commands",
    commands: Annotated[
        str | None,
        typer.Option(
            help="Default: /forward_KIND_controller/commands, for effort, position or velocity.",
            callback=_topic,
        ),
    ] = None,
    joints: Annotated[
        str | None,
        typer.Option(help="The forward controller's order, as a,b,c. Default: ask it."),
    ] = None,
    states: Annotated[
        str, typer.Option(help="The JointState topic.", callback=_topic)
    ] = "/joint_states",
    context: Annotated[
        str | None, typer.Option(help="The topic that moves named obstacles.", callback=_topic)
    ] = None,
    flags: Annotated[
        str, typer.Option(help="Where it reports its flags.", callback=_topic)
    ] = "/pdl/flags",
    input_timeout: Annotated[
        float, typer.Option(help="Seconds without a command before it rests.", callback=_seconds)
    ] = 0.2,
    state_timeout: Annotated[
        float | None,
        typer.Option(help="Likewise for states. Default: 4 periods, or 0.02.", callback=_seconds),
    ] = None,
    watchdog: Annotated[
        float, typer.Option(help="Seconds that it may stall for.", callback=_seconds)
    ] = 0.1,
    timeout: Annotated[
        float, typer.Option(help="Seconds to wait for the robot at first.", callback=_seconds)
    ] = 10.0,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="The robot is a simulator, and may run slow.")
    ] = False,
) -> None:
    """Filter a publisher's commands on their way to a forward command controller."""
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
    )
    options = NodeOptions(source, flags, input_timeout, state_timeout)
    run_filter(load_controller(folder), robot, options)
