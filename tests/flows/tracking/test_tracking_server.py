import os
import shutil
import tempfile
from pathlib import Path

import httpx
import pytest
from helpers import ROOT, command, pdl_json, shared_prefect

from flows.processes import await_health, claim_port, tethered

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

    port, log_file = claim_port(), tmp_path / "server.log"
    serve = [str(ROOT / "mlflow/server.sh"), "--port", str(port), "--workers", "1"]
    stores = {"PDL_DATABASE": database, "PDL_ARTIFACTS": str(tmp_path / "artifacts")}
    shared = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}"}
    with tethered(serve, log_file, stores) as server:
        await_health(f"http://127.0.0.1:{port}/health", server, log_file)
        summary = pdl_json(workspace, "run", env=shared)
        assert len(pdl_json(workspace, "lineage", "pdl-biped/2", env=shared)["data"]) == 1
    links = httpx.post(f"{shared_prefect()}/artifacts/filter", json={}, trust_env=False).json()
    assert any(a["key"] == "report" and summary["mlflow_run_id"] in a["data"] for a in links)
    with sqlalchemy.create_engine(database).connect() as connection:
        runs = dict(connection.execute(sqlalchemy.text("select run_uuid, status from runs")).all())
    assert list(runs.values()) == ["FINISHED"] * 3 and summary["mlflow_run_id"] in runs
    assert list((tmp_path / "artifacts").rglob("report.html"))
    assert not {"mlflow.db", "prefect.log"} & {path.name for path in (workspace / ".pdl").iterdir()}
