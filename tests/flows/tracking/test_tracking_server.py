import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import ROOT, command, pdl_json

from flows.processes import await_health, claim_port, tethered
from flows.workspace.templates import copy_template

INITDB = next(
    iter(sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))), shutil.which("initdb")
)


@pytest.fixture
def database():
    if INITDB is None:
        pytest.skip("PostgreSQL is not installed")
    tools, port = Path(INITDB).parent, claim_port()
    owner = (
        ["runuser", "-u", "nobody", "--"] if os.geteuid() == 0 else []
    )  # it will not run as root
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, "nobody")
        command(folder, *owner, tools / "initdb", "-D", "data", "-U", "mlflow", "-A", "trust")
        control = [*owner, tools / "pg_ctl", "-D", "data", "-l", "log", "-w"]
        command(folder, *control, "-o", f"-p {port} -h 127.0.0.1 -k {folder}", "start")
        try:
            yield f"postgresql+psycopg2://mlflow@127.0.0.1:{port}/postgres"
        finally:
            command(folder, *control, "-m", "immediate", "stop")


def test_a_run_reaches_a_server_on_postgresql(database, workspace, tmp_path):
    import sqlalchemy

    tracking, prefect = (f"http://127.0.0.1:{claim_port()}" for _ in range(2))
    stores = {"PDL_DATABASE": database, "PDL_ARTIFACTS": str(tmp_path / "artifacts")}
    home = {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_UI_ENABLED": "false"}
    copy_template("prefect", tmp_path / "prefect/prefect.db")  # spares its migrations
    diary = tmp_path / "servers.log"
    with (
        tethered(
            [str(ROOT / "mlflow/server.sh"), "--port", tracking.split(":")[2], "--workers", "1"],
            diary,
            stores,
        ) as first,
        tethered(
            [
                sys.executable,
                "-m",
                "prefect",
                "server",
                "start",
                "--host",
                "127.0.0.1",
                "--port",
                prefect.split(":")[2],
            ],
            diary,
            home,
        ) as second,
    ):
        await_health(f"{tracking}/health", first, diary)
        await_health(f"{prefect}/api/health", second, diary)
        shared = {"MLFLOW_TRACKING_URI": tracking, "PREFECT_API_URL": f"{prefect}/api"}
        summary = pdl_json(workspace, "run", env=shared)
        assert len(pdl_json(workspace, "lineage", "pdl-biped/2", env=shared)["data"]) == 1
        assert "report" in command(workspace, "prefect", "artifact", "ls", env=shared | home).stdout
    with sqlalchemy.create_engine(database).connect() as connection:
        runs = dict(connection.execute(sqlalchemy.text("select run_uuid, status from runs")).all())
    assert list(runs.values()) == ["FINISHED"] * 3 and summary["mlflow_run_id"] in runs
    assert list((tmp_path / "artifacts").rglob("report.html"))
    assert not {"mlflow.db", "prefect.log"} & {path.name for path in (workspace / ".pdl").iterdir()}
