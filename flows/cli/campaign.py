"""Commands for campaigns."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.options import ControllerPath, Json, Set
from pdl.exceptions import InputError

if TYPE_CHECKING:
    from flows.campaign.state import Campaign

app = typer.Typer(help="Inspect and steer a campaign.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The campaign's name.")]


def schedule(
    name: Name = "main",
    interval: Annotated[
        float | None, typer.Option(min=1, max=1e8, help="Seconds between episodes.")
    ] = None,
    cron: Annotated[str | None, typer.Option(help="A cron expression, in UTC.")] = None,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port of the local Prefect server.")
    ] = 4200,
    changes: Set = None,
) -> None:
    """Serve a Prefect deployment that does one more episode of a campaign each time."""
    from flows.campaign.control import open_campaign, serve
    from pdl.settings.schema import parse_assignments

    if (interval is None) == (not cron):
        raise InputError("schedule: give either --interval SECONDS or --cron EXPRESSION.")
    serve(open_campaign(name, parse_assignments(changes or ())), interval, cron, port)


def _existing(name: str) -> "Campaign":
    from flows.campaign.state import Campaign
    from flows.workspace import root as workspace

    workspace.enter()
    return Campaign(name).required()


def _warn_of_champion(found: dict[str, Any]) -> None:
    for caution in found["champion_cautions"]:
        print(f"  but {caution}")


@app.command()
def step(
    name: Name = "main",
    episodes: Annotated[int, typer.Option(min=1, help="How many episodes to run.")] = 1,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Do the next episode now, creating the campaign if it is new."""
    from flows.campaign import control
    from pdl.settings.schema import parse_assignments

    control.step(control.open_campaign(name, parse_assignments(changes or ())), episodes)
    status(name, as_json)


@app.command()
def status(name: Name = "main", as_json: Json = False) -> None:
    """Show the champion and each episode's decision."""
    from flows.campaign.status import decisions, status
    from flows.console import caution_lines, print_json, print_table

    found = status(campaign := _existing(name))
    if as_json:
        return print_json(found)
    print_table(*decisions(campaign)[1:])
    print()
    for line in caution_lines(found["episodes"]):
        print(f"note: {line}")
    print(f"in service: {found['champion'] or 'none yet'}{' (paused)' * found['paused']}")
    _warn_of_champion(found)


@app.command()
def pause(name: Name = "main") -> None:
    """Start no more episodes. One that is under way finishes."""
    _existing(name).pause_mark.touch()
    print(f"paused {name}")


@app.command()
def resume(name: Name = "main") -> None:
    """Undo a pause."""
    _existing(name).pause_mark.unlink(missing_ok=True)
    print(f"resumed {name}")


@app.command()
def rollback(name: Name = "main") -> None:
    """Put the previous champion back in service, and pause."""
    from flows.campaign.control import roll_back
    from flows.campaign.status import status

    episode = roll_back(campaign := _existing(name))
    print(f"episode {episode}'s controller is in service. `pdl campaign resume {name}` continues.")
    _warn_of_champion(status(campaign))


@app.command()
def propose(name: Name, path: ControllerPath) -> None:
    """Make a controller the next candidate, or a new campaign's first controller."""
    from flows.campaign import control
    from flows.workspace.root import from_root

    control.propose(name, path := from_root(path))
    print(f"{name} will try {path}")
