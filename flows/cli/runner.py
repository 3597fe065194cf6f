"""Commands for the runner's machine. They need no torch, pandas, Prefect, MLflow or DVC."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdl.exceptions import InputError, PdlError

if TYPE_CHECKING:
    from flows.workspace.runners import Answer, Target

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
DEFAULT_SPOOL = Path(".pdl/runner")
app = typer.Typer(invoke_without_command=True)
Address = Annotated[
    str | None, typer.Option(help=f"Default: the workspace's runners, or {DEFAULT_ADDRESS}.")
]
Keys = Annotated[Path | None, typer.Option("--keys", help="This end's folder from `pdl keys`.")]


@app.callback()
def runner(
    context: typer.Context,
    bind: Annotated[
        str, typer.Option(help="Any address beyond loopback needs --keys.")
    ] = DEFAULT_ADDRESS,
    spool: Annotated[Path, typer.Option(help="Where it keeps its logs.")] = DEFAULT_SPOOL,
    keys: Keys = None,
    allow: Annotated[
        list[str] | None, typer.Option(help="A Python file or module that clients may name.")
    ] = None,
) -> None:
    """Serve experiments; or, with a command, talk to a runner that does."""
    if context.invoked_subcommand is None:
        import logging

        from flows.workspace.root import SPOOL
        from flows.workspace.runners import nearest_workspace
        from rt_runner.service.server import serve

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
        root = nearest_workspace()
        serve(bind, spool, keys, allow or (), listed_in=root / SPOOL if root else None)


def _targets(address: str | None, keys: Path | None) -> "list[Target]":
    from flows.workspace.runners import Target, find_runners

    found = [] if address else find_runners(keys, DEFAULT_SPOOL)
    return found or [Target(address or DEFAULT_ADDRESS, keys)]


def _statuses(address: str | None, keys: Path | None) -> "list[Answer]":
    """What the runners are doing, the busy ones first."""
    from flows.workspace.runners import ask_all

    answers, failures = ask_all(_targets(address, keys), "status")
    for error in failures.values():
        if not answers:
            raise error
        print(f"warning: {error}", file=sys.stderr)
    return sorted(answers, key=lambda answer: not answer.active)


@app.command()
def stop(address: Address = None, keys: Keys = None) -> None:
    """Bring the robot to its safe stop, on every runner of the workspace. They keep serving."""
    from flows.workspace.runners import ask_all

    answers, failures = ask_all(_targets(address, keys), "stop")
    moving = {answer.record["id"] for answer in answers if answer.record and answer.active}
    for identifier in sorted(moving):
        print(f"stopping experiment {identifier}")
    if failures:
        bad_input = all(isinstance(error, InputError) for error in failures.values())
        reasons = " ".join(map(str, failures.values()))
        kind = InputError if bad_input else PdlError
        raise kind(f"the stop did NOT reach every runner: {reasons}")
    if not moving:
        print("nothing is running")


@app.command()
def arm(address: Address = None, keys: Keys = None) -> None:
    """Allow the one experiment that is waiting to move a real robot."""
    from flows.workspace.runners import ask

    waiting = {
        answer.record["id"]: answer.target
        for answer in _statuses(address, keys)
        if answer.record and answer.record["phase"] == "waiting"
    }
    if not waiting:
        raise PdlError("no experiment is waiting to be armed")
    if len(waiting) > 1:
        addresses = ", ".join(target.address for target in waiting.values())
        raise InputError(f"--address: experiments are waiting at {addresses}. Name one.")
    for identifier, target in waiting.items():
        ask(target, "arm", identifier)  # by id, so that a late request cannot arm the next one
        print(f"armed experiment {identifier}")


@app.command()
def status(address: Address = None, keys: Keys = None) -> None:
    """Print the runner's state and its latest experiment, as JSON."""
    import json

    shown, *others = (
        {"address": answer.target.address, "state": answer.state, "experiment": answer.record}
        for answer in _statuses(address, keys)
    )
    print(json.dumps({**shown, "others": others}, indent=1))


@app.command()
def fetch(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="The experiment's id.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: ID.parquet.")
    ] = None,
    spool: Annotated[
        Path | None, typer.Option(help="Look in this spool first. Default: the workspace's.")
    ] = None,
    address: Address = None,
    keys: Keys = None,
) -> None:
    """Save an experiment's spooled log as Parquet. This one needs the full install."""
    from flows.stages.experiment import read_spool, save_log
    from flows.workspace.root import SPOOL
    from flows.workspace.runners import ask, nearest_workspace
    from rt_runner.service.client import Telemetry, connect

    if (output := output or Path(f"{identifier}.parquet")).exists():
        raise InputError(f"--output: {output} exists. Choose another name.")
    spool = spool or (nearest_workspace() or Path()) / SPOOL
    if address or (telemetry := read_spool(spool, identifier)) is None:
        *others, last = _targets(address, keys)
        holder = next((t for t in others if ask(t, "status", identifier).record), last)
        with connect(*holder) as client:
            client.follow(telemetry := Telemetry({"id": identifier}))
    if telemetry.record.get("released"):
        raise PdlError(f"experiment {identifier} was simulated, and its flow already has the log.")
    save_log(output, telemetry, None)
    print(f"wrote {telemetry.rows} ticks to {output}")


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the keys go.")],
    client: Annotated[str, typer.Option(help="Name of the client to make or add.")] = "client",
) -> None:
    """Make CURVE keys for a runner, a motor driver and a client."""
    from rt_runner.wire.security import make_keys

    make_keys(folder, client)
    print(f"Copy {folder}/runner, {folder}/driver and {folder}/{client} each to its own machine.")
