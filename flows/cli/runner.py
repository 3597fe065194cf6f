"""Commands for the runner's machine. They need no torch, pandas, Prefect, MLflow or DVC."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from pdl.exceptions import InputError, PdlError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
DEFAULT_SPOOL = Path(".pdl/runner")
app = typer.Typer(invoke_without_command=True)
Address = Annotated[
    str | None, typer.Option(help=f"Default: the workspace's runner, or {DEFAULT_ADDRESS}.")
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

        from rt_runner.server import serve

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
        serve(bind, spool, keys, allow or ())


def _destination(address: str | None, keys: Path | None) -> tuple[str, Path | None]:
    """The runner that a flow has started here, or the workspace's, or one that was started here."""
    from pdl.storage.text import read_yaml
    from rt_runner.local import live_address

    if address:
        return address, keys
    here = Path.cwd()
    root = next((f for f in (here, *here.parents) if (f / "params.yaml").exists()), here)
    if started := live_address(root / ".pdl" / "spool"):
        return started, None
    with contextlib.suppress(InputError, KeyError, TypeError):  # nothing may get in a stop's way
        if (section := read_yaml(root / "params.yaml")["runner"])["address"]:
            return section["address"], keys or (section.get("keys") and root / section["keys"])
    return live_address(here / DEFAULT_SPOOL) or DEFAULT_ADDRESS, keys


def _ask(kind: str, address: str | None, keys: Path | None) -> dict[str, Any]:
    from rt_runner.client import connect

    with connect(*_destination(address, keys), timeout=5) as client:
        return client.request(kind)[0]


@app.command()
def stop(address: Address = None, keys: Keys = None) -> None:
    """Bring the robot to its safe stop. The runner keeps serving."""
    record = _ask("stop", address, keys)["experiment"]
    moving = record and record["phase"] not in ("finished", "refused")
    print(f"stopping experiment {record['id']}" if moving else "nothing is running")


@app.command()
def arm(address: Address = None, keys: Keys = None) -> None:
    """Allow the one experiment that is waiting to move a real robot."""
    print(f"armed experiment {_ask('arm', address, keys)['experiment']['id']}")


@app.command()
def status(address: Address = None, keys: Keys = None) -> None:
    """Print the runner's state and its latest experiment, as JSON."""
    import json

    reply = _ask("status", address, keys)
    print(json.dumps({"state": reply["state"], "experiment": reply["experiment"]}, indent=1))


@app.command()
def fetch(
    identifier: Annotated[str, typer.Argument(metavar="ID")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: ID.parquet.")
    ] = None,
    spool: Annotated[Path, typer.Option(help="Look in this spool first.")] = Path(".pdl/spool"),
    address: Address = None,
    keys: Keys = None,
) -> None:
    """Save an experiment's spooled log as Parquet. This one needs the full install."""
    from flows.stages.experiment import read_spool, save_log
    from rt_runner.client import Telemetry, connect

    if (output := output or Path(f"{identifier}.parquet")).exists():
        raise InputError(f"--output: {output} exists. Choose another name.")
    if address or (telemetry := read_spool(spool, identifier)) is None:
        with connect(*_destination(address, keys)) as client:
            client.follow(telemetry := Telemetry({"id": identifier}))
    if telemetry.record.get("released"):
        raise PdlError(f"experiment {identifier} was simulated, and its flow already has the log.")
    save_log(output, telemetry, None)
    print(f"wrote {telemetry.rows} ticks to {output}")


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    client: Annotated[str, typer.Option(help="Name of the client to make or add.")] = "client",
) -> None:
    """Make CURVE keys for a runner, a motor driver and a client."""
    from rt_runner.security import make_keys

    make_keys(folder, client)
    print(f"Copy {folder}/runner, {folder}/driver and {folder}/{client} each to its own machine.")
