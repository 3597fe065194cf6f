"""A Prefect server for the length of a command: the configured one, or one of our own."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from flows.processes import answers, await_health, claim_port, spare_the_collector, tethered
from flows.workspace.root import make_state
from flows.workspace.templates import copy_template, keep_template
from pdl.exceptions import PdlError
from pdl.storage.files import write_text

PREFECT_PORT = 4200
_MARKER = "prefect.url"
_FACTORY = "flows.orchestration.server:create_app"

Ready = Callable[[], str]
"""Waits until a server answers, and returns the address of its API."""


def create_app() -> object:
    """Prefect's own application. Without its UI and scheduler it starts sooner."""
    spare_the_collector()
    graceful = signal.signal(signal.SIGTERM, signal.SIG_DFL)  # there is nothing to wind up yet
    from prefect.server.api.server import create_app as prefect_app

    try:
        from flows.orchestration.schema import create_if_missing

        create_if_missing()
    except Exception as error:  # as a later Prefect's migrations may need more of it
        print(f"leaving the new database to Prefect: {error!r}", file=sys.stderr)
    signal.signal(signal.SIGTERM, graceful)
    return prefect_app(ephemeral=os.environ["PREFECT_UI_ENABLED"] == "false")


def existing_server() -> str | None:
    """The API of the configured server, or of one that is already serving this workspace."""
    if configured := os.environ.get("PREFECT_API_URL"):
        protected = {"PREFECT_API_KEY", "PREFECT_API_AUTH_STRING"} & os.environ.keys()
        if not protected and not answers(f"{configured.rstrip('/')}/health"):
            raise PdlError(
                f"PREFECT_API_URL: no answer from {configured}. Start that server, or unset it."
            )
        return configured
    marker = make_state() / _MARKER
    address = marker.read_text() if marker.exists() else None
    return address if address and answers(f"{address}/health") else None


def _begin_database(database: Path) -> bool:
    """Make a new database from the template. Says whether there was one."""
    for partial in database.parent.glob(f"*{database.name}*"):
        partial.unlink()  # its first start was cut short
    return copy_template("prefect", database)


def reread_settings() -> None:
    """Prefect reads its settings as it loads. If it has loaded already, it does so again."""
    if "prefect.main" in sys.modules:
        from prefect.context import refresh_global_settings_context
        from prefect.logging.configuration import setup_logging

        refresh_global_settings_context()
        setup_logging(incremental=False)


def _send_last_logs() -> None:
    """Prefect sends logs in batches, and prints a traceback if the server has gone by then."""
    if handlers := sys.modules.get("prefect.logging.handlers"):
        handlers.APILogHandler().flush()


@contextlib.contextmanager
def prefect_server(port: int | None = None) -> Iterator[Ready]:
    """Point Prefect at a server.

    With `port`, a new server also schedules and has a UI, and other commands in the workspace use
    it. A server's own messages go to .pdl/prefect.log.
    """
    state = make_state()
    os.environ.setdefault("PREFECT_HOME", str(state / "prefect"))
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    marker, log_file = state / _MARKER, state / "prefect.log"
    if address := existing_server():
        os.environ["PREFECT_API_URL"] = configured = address
        reread_settings()
        yield lambda: configured
        return
    database, initialised = state / "prefect" / "prefect.db", state / "prefect" / "initialised"
    lacks_template = not initialised.exists() and not _begin_database(database)
    number = claim_port(port or 0)
    os.environ["PREFECT_API_URL"] = url = f"http://127.0.0.1:{number}/api"
    reread_settings()
    command = [sys.executable, "-P", "-m", "uvicorn", "--factory", _FACTORY, "--port", str(number)]
    command += ["--host", "127.0.0.1", "--no-access-log", "--timeout-graceful-shutdown", "2"]
    command += ["--app-dir", str(state / "prefect")]  # else the working folder leads the path
    settings = {
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "true" if port else "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "true" if port else "false",
        "PREFECT_UI_ENABLED": "true" if port else "false",
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "prefect" / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
    }
    try:
        with tethered(command, log_file, settings) as process:

            def ready() -> str:
                await_health(f"{url}/health", process, log_file)
                if lacks_template and not initialised.exists() and database.exists():
                    keep_template("prefect", database)
                write_text(initialised, "")
                if port:
                    write_text(marker, url)
                return url

            try:
                yield ready
            finally:
                _send_last_logs()
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        if port:
            marker.unlink(missing_ok=True)
