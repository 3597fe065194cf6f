import json
import re
import urllib.request

import pytest
from helpers import background, processes_in, tracked_runs, tracker, wait_for

from flows.processes import claim_port
from flows.tracking.publish import log_run
from flows.workspace.runs import Run


@pytest.mark.slow
def test_mlflow_opens_on_columns_that_runs_fill(released, monkeypatch):
    monkeypatch.chdir(workspace := released / "arm")
    (workspace / "mlflow.py").write_text("raise SystemExit('the wrong mlflow')")
    run = Run(workspace / "pipeline")
    run.update(key="c" * 32)
    log_run(run, run.episodes()[:1])
    port, run_id = claim_port(), run.record["mlflow_run_id"]
    with background(workspace, "pdl", "ui", "--no-browser", "--port", port) as served:
        address = served.stdout.readline()
        assert address, served.stderr.read()
        stored = next(r for r in tracked_runs(workspace) if r.data.params.get("episode") == "1")
        query = f"run_uuid={stored.info.run_id}&path=controller/controller.json"
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/get-artifact?{query}") as reply:
            assert json.load(reply)["system"]["system"] == "arm"
    monkeypatch.chdir(released)
    wait_for(lambda: not processes_in(workspace), 30)

    client, key = tracker(workspace), re.search(r"viewStateShareKey=(\w+)", address)[1]
    view = json.loads(client.get_experiment_by_name("pdl").tags[f"mlflow.sharedViewState.{key}"])
    logged = client.get_run(run_id)
    shown = {"Dataset": logged.inputs.dataset_inputs[0].dataset.name}
    for column in json.loads(view["state"])["selectedColumns"]:
        kind, name = re.fullmatch(r"(\w+)\.`(.*)`", column).groups()
        shown[name] = shown[name] if kind == "attributes" else getattr(logged.data, kind)[name]
    assert (shown["violation_before"], shown["violation_after"]) == ("0.54 cm", "0.00 cm")
    assert (shown["learner.kind"], shown["seed"]) == ("structured", "0")
    assert shown["plant"].startswith("mujoco, payload.tool 1.5")
