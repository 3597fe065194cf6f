"""The `pdl` command. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import signal
import sys
import warnings
from importlib.util import find_spec
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from flows.cli import bench, biped, campaign, data, loop, ros, runner, stress, studies, view
from flows.processes import spare_the_collector
from pdl.exceptions import InputError, PdlError

_PANELS = {
    "Start here": ("init", "run"),
    "Look at results": ("ui", "view", "evaluate", "score", "stress", "lineage"),
    "Your own robot": ("import", "export", "runner", "ros", "keys"),
    "Many runs": ("sweep", "compare", "schedule", "campaign"),
    "The biped": ("gait", "course"),
    "Upkeep": ("pipeline", "track", "bench"),
}
"""The commands, as `--help` groups and orders them."""


class _Commands(TyperGroup):
    """Typer itself would list commands as they were added, and those with subcommands last."""

    def list_commands(self, ctx: Any) -> list[str]:
        listed = []
        for panel, names in _PANELS.items():
            for name in filter(self.commands.__contains__, names):
                command: Any = self.commands[name]
                command.rich_help_panel = panel
                listed.append(name)
        return listed + [name for name in self.commands if name not in listed]


app = typer.Typer(
    cls=_Commands,
    help="Learn a safety filter that is right on the robot, not only on paper.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _module in (loop, studies, stress, view, data):
    app.add_typer(_module.app)
app.command()(campaign.schedule)
app.command()(runner.keys)
app.add_typer(campaign.app, name="campaign")
app.add_typer(runner.app, name="runner")
app.add_typer(ros.app, name="ros")
app.add_typer(biped.gait_app, name="gait")
app.add_typer(biped.course_app, name="course")
app.add_typer(bench.app, name="bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"pdl {version('pdl')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version),
    ] = False,
) -> None:
    pass


def _show_warnings_plainly() -> None:
    """Each distinct warning is one line, shown once. So are gaps that controllers share."""
    shown = set[str]()

    def show(message: Warning | str, *_where: Any, **_more: Any) -> None:
        if (gist := str(message).rpartition(": not all is guarded.")[2]) not in shown:
            shown.add(gist)
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show


def _explain(error: BaseException) -> str:
    if isinstance(error, PdlError | OSError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and find_spec("prefect") is None:
        return (
            f"this command needs {error.name}, which the light install leaves out. "
            "For the full install, run `pip install .` in pdl's clone."
        )
    return f"{error!r}. Set PDL_DEBUG=1 for the traceback."


def main() -> None:
    """Exit with 0 when the job ran, 2 for bad input and 1 for any other failure."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    spare_the_collector()
    _show_warnings_plainly()
    try:
        app(prog_name="pdl")
    except SystemExit as ending:
        if ending.code != 130:
            raise
        print("interrupted", file=sys.stderr)
        sys.exit(1)
    except BaseException as error:
        if os.environ.get("PDL_DEBUG"):
            raise
        stopped = type(error).__name__ == "TerminationSignal"  # how Prefect passes on SIGTERM
        print("interrupted" if stopped else f"error: {_explain(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
