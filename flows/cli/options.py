"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override params.yaml. VALUE is YAML."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
ControllerPath = Annotated[
    Path, typer.Argument(metavar="CONTROLLER", help="A controller's folder.")
]
Workers = Annotated[int, typer.Option(min=1, max=256, help="Size of the local Dask cluster.")]
Scheduler = Annotated[str | None, typer.Option(help="Address of an existing Dask scheduler.")]
