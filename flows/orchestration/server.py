"""A Prefect server for the length of a command: the configured one, or one of our own."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from flows.processes import answers, await_health, claim_port, tethered
from flows.workspace.root import make_state
from pdl.exceptions import PdlError
from pdl.storage.files import write_text

PREFECT_PORT = 4200
_FACTORY = "flows.orchestration.server:create_app"


def create_app() -> object:
    """Prefect's own application. Without its UI and scheduler it starts sooner."""
    from prefect.server.api.server import create_app as prefect_app

    return prefect_app(ephemeral=os.environ["PREFECT_UI_ENABLED"] == "false")


def _running_address(marker: Path) -> str | None:
    address = marker.read_text() if marker.exists() else None
    return address if address and answers(f"{address}/health") else None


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
    marker, diary = state / "prefect.url", state / "prefect.log"
    if address := os.environ.get("PREFECT_API_URL") or _running_address(marker):
        protected = {"PREFECT_API_KEY", "PREFECT_API_AUTH_STRING"} & os.environ.keys()
        if not protected and not answers(f"{address.rstrip('/')}/health"):
            raise PdlError(
                f"PREFECT_API_URL: no answer from {address}. Start that server, or unset it."
            )
        os.environ["PREFECT_API_URL"] = configured = address
        yield lambda: configured
        return
    sound = state / "prefect" / "initialised"
    for partial in () if sound.exists() else (state / "prefect").glob("prefect.db*"):
        partial.unlink()  # its first start was cut short
    number = claim_port(port or 0)
    os.environ["PREFECT_API_URL"] = url = f"http://127.0.0.1:{number}/api"
    command = [sys.executable, "-P", "-m", "uvicorn", "--factory", _FACTORY, "--port", str(number)]
    command += ["--host", "127.0.0.1", "--no-access-log", "--timeout-graceful-shutdown", "2"]
    settings = {
        "PREFECT_UI_ENABLED": "true" if port else "false",
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "prefect" / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
    }
    try:
        with tethered(command, diary, settings) as process:

            def ready() -> str:
                await_health(f"{url}/health", process, diary)
                write_text(sound, "")
                if port:
                    write_text(marker, url)
                return url

            yield ready
    finally:
        del os.environ["PREFECT_API_URL"]
        if port:
            marker.unlink(missing_ok=True)
