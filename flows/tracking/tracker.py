"""MLflow runs. Everything is logged from files, so logging can be repeated or done later."""

import contextlib
import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flows.console import say
from flows.tracking.local_store import artifact_folder, local_uri
from pdl.settings.schema import flatten

UI_PORT = 5000
MAX_TAG_LENGTH = 5000
_MAX_VALUE_LENGTH = 6000
_MAX_NAME_LENGTH = 250


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or the workspace's own SQLite store."""
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri()


def ui_address() -> str:
    """Where a browser finds the tracker."""
    uri = tracking_uri()
    return uri.rstrip("/") if uri.startswith("http") else f"http://127.0.0.1:{UI_PORT}"


def _metric_name(name: str) -> str:
    """Names can hold a user's joints and links, and MLflow refuses most punctuation."""
    return re.sub(r"[^\w. -]", "_", name).lstrip(".")[:_MAX_NAME_LENGTH]


def _param_text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:_MAX_VALUE_LENGTH]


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
            artifacts = None if uri.startswith("http") else artifact_folder().as_uri()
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

        texts = {"pdl.key": key} | {tag: str(value)[:MAX_TAG_LENGTH] for tag, value in tags.items()}
        run = self.find(key) or self.client.create_run(
            self.experiment_id, tags=texts, run_name=name
        )
        new = [
            Param(name, _param_text(value))
            for name, value in params.items()
            if name not in run.data.params and all(c.isalnum() or c in "._- /" for c in name)
        ]
        if new:
            self.client.log_batch(run.info.run_id, params=new)
        return run

    def log_metrics(
        self, run_id: str, values: Mapping[str, Any], step: int = 0, when: float = 0
    ) -> None:
        """Log the numbers among `values`, nested ones under dotted names.

        Logging again with the same `when` adds nothing.
        """
        from mlflow.entities import Metric

        stamp = int(1000 * (when or time.time()))
        metrics = [
            Metric(_metric_name(name), float(value), stamp, step)
            for name, value in flatten(values).items()
            if isinstance(value, int | float)
        ]
        self.client.log_batch(run_id, metrics)

    def set_tags(self, run_id: str, tags: Mapping[str, Any]) -> None:
        from mlflow.entities import RunTag

        texts = [RunTag(key, str(value)[:MAX_TAG_LENGTH]) for key, value in tags.items()]
        self.client.log_batch(run_id, tags=texts)

    def log_datasets(self, run_id: str, hashes: Mapping[Path, str], context: str) -> None:
        """Name datasets as a run's inputs. The data stays in DVC, under the same hash."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        inputs = [
            DatasetInput(
                Dataset(path.parent.name, digest, "local", json.dumps({"uri": str(path)})),
                [InputTag("mlflow.data.context", context)],
            )
            for path, digest in hashes.items()
        ]
        if inputs:
            self.client.log_inputs(run_id, inputs)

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
