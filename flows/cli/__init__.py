"""The `pdl` command. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import signal
import sys

import typer

from flows.cli import bench, biped, campaign, data, loop, runner, studies
from pdl.exceptions import InputError, PdlError

app = typer.Typer(
    help="Learn a safety filter that is right on the robot, not only on paper.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _module in (loop, studies, data):
    app.add_typer(_module.app)
app.command()(campaign.schedule)
app.command()(runner.keys)
app.add_typer(campaign.app, name="campaign")
app.add_typer(runner.app, name="runner")
app.add_typer(biped.gait_app, name="gait")
app.add_typer(biped.course_app, name="course")
app.add_typer(bench.app, name="bench")


def main() -> None:
    """Exit with 0 when the job ran, 2 for bad input and 1 for any other failure."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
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
        expected = isinstance(error, PdlError | OSError)
        text = str(error) if expected else f"{error!r}. Set PDL_DEBUG=1 for the traceback."
        stopped = type(error).__name__ == "TerminationSignal"  # how Prefect passes on SIGTERM
        print("interrupted" if stopped else f"error: {text}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
