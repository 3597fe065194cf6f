"""The command that shows a robot in a browser."""

import os
import sys
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def view(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONTROLLER]",
            help="A controller's folder. By default the log's, or else that of params.yaml.",
        ),
    ] = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="A log to replay.")] = None,
    points: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="A cloud for a `points` barrier, as a .npy file."),
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="8080, on loopback.")] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser.")] = True,
) -> None:
    """See the robot's meshes, its spheres and its barriers, and replay a log."""
    from flows.console import say
    from flows.viewer.app import serving
    from flows.workspace.root import from_root

    with serving(path and from_root(path), log and from_root(log), port, points or ()) as viewer:
        for note in viewer.notes:
            say(f"note: {note}")
        print(f"{viewer.address} (Ctrl-C stops it)", flush=True)
        if browser and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}):
            webbrowser.open(viewer.address)
        viewer.run()
