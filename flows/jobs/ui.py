"""`pdl ui`: serve MLflow or Prefect on loopback."""

import contextlib
import os
import sys
import time
import webbrowser

from flows.orchestration.server import PREFECT_PORT, prefect_server
from flows.processes import await_health, claim_port, tethered
from flows.tracking.local_store import artifact_folder
from flows.tracking.tracker import UI_PORT, Tracker, tracking_uri
from flows.tracking.view import save_view
from flows.workspace import root as workspace
from pdl.exceptions import PdlError
from pdl.systems.loading import load_params


def _announce(address: str, browser: bool, serving: bool) -> None:
    print(f"{address}{' (Ctrl-C stops it)' if serving else ''}", flush=True)
    if browser and (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY") or sys.platform == "darwin"
    ):
        webbrowser.open(address)
    if serving:
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(0.5)


def show(prefect: bool, port: int | None, browser: bool) -> None:
    """Print the UI's address, and serve it unless a configured server already does."""
    workspace.enter()
    if prefect:
        with prefect_server(port or PREFECT_PORT) as ready:
            return _announce(ready().removesuffix("/api"), browser, serving=True)
    uri, experiment = tracking_uri(), load_params(workspace.PARAMS).tracking.experiment
    try:
        page = save_view(Tracker(experiment))
    except Exception as error:
        raise PdlError(f"MLflow: {str(error)[:300]}. Check MLFLOW_TRACKING_URI.") from None
    if uri.startswith("http"):
        return _announce(uri.rstrip("/") + page, browser, serving=False)
    port = claim_port(port or UI_PORT)
    address, log_file = f"http://127.0.0.1:{port}", workspace.make_state() / "mlflow.log"
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--no-serve-artifacts", "--default-artifact-root", artifact_folder().as_uri()]
    # Its uvicorn would put the working folder, with the user's own packages, first on the path.
    settings = {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "UVICORN_APP_DIR": str(log_file.parent),
    }
    with tethered(command, log_file, settings) as process:
        await_health(f"{address}/health", process, log_file)
        _announce(address + page, browser, serving=True)
