"""A Prefect server for the length of a command: the configured one, or one of our own."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

from flows.processes import answers, await_health, claim_port, spare_the_collector, tethered
from flows.workspace.root import make_state
from flows.workspace.templates import copy_template, keep_template
from pdl.exceptions import PdlError
from pdl.storage.files import write_text

PREFECT_PORT = 4200
_MARKER = "prefect.url"
_FACTORY = "flows.orchestration.server:create_app"


def create_app() -> object:
    """Prefect's own application. Without its UI and scheduler it starts sooner."""
    spare_the_collector()
    from prefect.server.api.server import create_app as prefect_app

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


class _Database:
    """The workspace's Prefect database, unless the user's settings put it elsewhere."""

    def __init__(self, folder: Path) -> None:
        self._file, self._stamp = folder / "prefect.db", folder / "initialised"
        elsewhere = any(re.fullmatch("PREFECT_.*DATABASE_.*", name) for name in os.environ)
        self._ours = Path(os.environ["PREFECT_HOME"]) == folder and not elsewhere
        self._new = not self._stamp.exists()

    def prepare(self) -> bool:
        """Say whether it is ready for this version of Prefect, or the server must migrate it."""
        if not self._ours:
            return False
        if not self._new:
            return self._stamp.read_text() == version("prefect") and self._file.exists()
        for partial in self._file.parent.glob("prefect.db*"):
            partial.unlink()  # its first start was cut short
        self._new = not copy_template("prefect", self._file)
        return not self._new

    def confirm(self) -> None:
        """The server has started on it."""
        if self._ours:
            if self._new:
                keep_template("prefect", self._file)
            self._new = False
            write_text(self._stamp, version("prefect"))


@contextlib.contextmanager
def prefect_server(port: int | None = None) -> Iterator[Callable[[], str]]:
    """Point Prefect at a server. Yields a function that waits until it is ready.

    Enter this before importing Prefect, which reads its settings once. With `port`, a new server
    also schedules and has a UI, and other commands in the workspace use it. A server's own
    messages go to .pdl/prefect.log.
    """
    state = make_state()
    os.environ.setdefault("PREFECT_HOME", str(state / "prefect"))
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    marker, diary = state / _MARKER, state / "prefect.log"
    if address := existing_server():
        os.environ["PREFECT_API_URL"] = configured = address
        yield lambda: configured
        return
    database = _Database(state / "prefect")
    number = claim_port(port or 0)
    os.environ["PREFECT_API_URL"] = url = f"http://127.0.0.1:{number}/api"
    command = [sys.executable, "-P", "-m", "uvicorn", "--factory", _FACTORY, "--port", str(number)]
    command += ["--host", "127.0.0.1", "--no-access-log", "--timeout-graceful-shutdown", "2"]
    command += ["--app-dir", str(state / "prefect")]  # else the working folder leads the path
    settings = {
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(not database.prepare()),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "true" if port else "false",
        "PREFECT_UI_ENABLED": "true" if port else "false",
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "prefect" / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
    }
    try:
        with tethered(command, diary, settings) as process:

            def ready() -> str:
                await_health(f"{url}/health", process, diary)
                database.confirm()
                if port:
                    write_text(marker, url)
                return url

            yield ready
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        if port:
            marker.unlink(missing_ok=True)
