"""MLflow runs. Everything is logged from files, so logging can be repeated or done later."""

import contextlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flows.console import say
from flows.workspace.root import make_state
from pdl.storage.files import atomic

UI_PORT = 5000


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or the workspace's own SQLite store."""
    if configured := os.environ.get("MLFLOW_TRACKING_URI"):
        return configured
    if not (store := make_state() / "mlflow.db").exists():
        from mlflow import MlflowClient

        with atomic(store) as scratch:  # a kill half-way through the schema would ruin it
            MlflowClient(f"sqlite:///{scratch}").search_experiments()
    return f"sqlite:///{store}"


def ui_address() -> str:
    """Where a browser finds the tracker."""
    uri = tracking_uri()
    return uri.rstrip("/") if uri.startswith("http") else f"http://127.0.0.1:{UI_PORT}"


class Tracker:
    """An MLflow client whose runs are found again by a key, so nothing is logged twice."""

    def __init__(self, experiment: str) -> None:
        from mlflow import MlflowClient

        uri = tracking_uri()
        self.client: Any = MlflowClient(uri, uri)
        if found := self.client.get_experiment_by_name(experiment):
            self.experiment_id = found.experiment_id
            if found.lifecycle_stage == "deleted":
                self.client.restore_experiment(self.experiment_id)
        else:
            artifacts = None if uri.startswith("http") else (make_state() / "artifacts").as_uri()
            # Otherwise MLflow may open the experiment in its views for language models.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            self.experiment_id = self.client.create_experiment(experiment, artifacts, tags)

    def find(self, key: str) -> Any:
        """The run with this key, or None."""
        found = self.client.search_runs(
            [self.experiment_id], f"tags.`pdl.key` = '{key}'", max_results=1
        )
        return found[0] if found else None

    def open(self, key: str, name: str, tags: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
        """Find or create a run. Parameters are fixed when it is first seen."""
        from mlflow.entities import Param

        texts = {"pdl.key": key, **{tag: str(value) for tag, value in tags.items()}}
        run = self.find(key) or self.client.create_run(
            self.experiment_id, tags=texts, run_name=name
        )
        new = [
            Param(name, (value if isinstance(value, str) else json.dumps(value))[:6000])
            for name, value in params.items()
            if name not in run.data.params and all(c.isalnum() or c in "._- /" for c in name)
        ]
        if new:
            self.client.log_batch(run.info.run_id, params=new)
        return run

    def log_metrics(
        self, run_id: str, values: Mapping[str, Any], step: int = 0, when: float = 0
    ) -> None:
        """Log the numbers among `values`. Logging again with the same `when` adds nothing."""
        from mlflow.entities import Metric

        stamp = int(1000 * (when or time.time()))
        numbers = {name: value for name, value in values.items() if isinstance(value, int | float)}
        self.client.log_batch(
            run_id, [Metric(n, float(v), stamp, step) for n, v in numbers.items()]
        )

    def close(self, key: str, status: str) -> None:
        """End a run, and any child that a crash left open."""
        if run := self.find(key):
            left = (
                f"tags.`mlflow.parentRunId` = '{run.info.run_id}' and attributes.status = 'RUNNING'"
            )
            for child in self.client.search_runs([self.experiment_id], left):
                self.client.set_terminated(child.info.run_id, "KILLED")
            self.client.set_terminated(run.info.run_id, status)


@contextlib.contextmanager
def tolerated(folder: Path) -> Iterator[None]:
    """A tracker that fails costs no data: say so, and say how to catch up."""
    try:
        yield
    except Exception as error:
        reason = (str(error).splitlines() or [repr(error)])[0][:160]
        say(
            f"  MLflow was not updated ({reason}). Nothing is lost: run `pdl track {folder}` later."
        )
