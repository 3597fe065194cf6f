"""The MLflow model registry: one version for each controller, with its lineage."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

from flows.tracking.tracker import Tracker, tracking_uri
from flows.versioning.store import restore
from flows.workspace.runs import FORMAT_VERSION, Episode, Run
from pdl.controller import load_controller
from pdl.exceptions import InputError, PdlError
from pdl.settings.schema import render
from pdl.storage.files import check_version, md5, read_json, write_json, write_text
from pdl.systems.loading import make_params


def model_name(run: Run) -> str:
    """A campaign has a model of its own; other runs share one for each system."""
    record = run.record
    system = re.sub(r"\W+", "-", record["params"]["system"])
    return f"campaign-{run.folder.name}" if record["kind"] == "campaign" else f"pdl-{system}"


def find_version(tracker: Tracker, run_id: str) -> Any:
    """The model version that a run registered, or None."""
    found = tracker.client.search_model_versions(f"run_id = '{run_id}'")
    return found[0] if found else None


def register(tracker: Tracker, tracked: Any, run: Run, episode: Episode) -> None:
    """Log the episode's controller as a model, and enter it in the registry as a candidate."""
    import mlflow.pyfunc
    from mlflow.exceptions import MlflowException

    client, run_id, record = tracker.client, tracked.info.run_id, run.record
    if find_version(tracker, run_id):
        return
    controller = load_controller(episode.controller)
    lineage = {
        "format_version": FORMAT_VERSION,
        "checksum": controller.checksum,
        "controller": str(episode.controller),
        "code": record["code"],
        "data": episode.fit_record().get(
            "sources", [{"dataset_md5": d} for d in controller.document["data"]]
        ),
        "params": episode.settings(record),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "model"
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module="flows.mlflow_model",
            data_path=str(episode.controller),
            pip_requirements=[],  # pdl is on no package index, so it must not be fetched by name
        )
        write_json(folder / "lineage.json", lineage)
        client.log_artifacts(run_id, str(folder), "model")
    try:
        client.create_registered_model(model_name(run))
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    tags = {"status": "candidate", "checksum": controller.checksum, "folder": str(episode.folder)}
    client.create_model_version(model_name(run), f"{tracked.info.artifact_uri}/model", run_id, tags)


def fetch_model(reference: str, folder: Path) -> dict[str, Any]:
    """Download `NAME/VERSION` or `NAME@ALIAS` into `folder`/model, and return its lineage."""
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    match = re.fullmatch(r"(?:models:/)?([^/@]+)(?:/(\d+)|@([\w-]+))", reference)
    if not match:
        raise InputError(
            f"`{reference}`: name a model as NAME/VERSION or NAME@ALIAS, such as pdl-biped/2."
        )
    name, number, alias = match.groups()
    try:
        client = MlflowClient(tracking_uri(), tracking_uri())
        found: Any = (
            client.get_model_version_by_alias(name, alias)
            if alias
            else client.get_model_version(name, number)
        )
        client.download_artifacts(found.run_id, "model", str(folder))
    except MlflowException as error:
        unknown = error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE")
        kind = InputError if unknown else PdlError
        raise kind(f"`{reference}`: {error.message[:200]}. `pdl ui` lists the models.") from None
    lineage = read_json(folder / "model" / "lineage.json")
    check_version(lineage, FORMAT_VERSION, reference)
    return {"model": f"{name}/{found.version}", "status": found.tags.get("status"), **lineage}


def restore_lineage(lineage: dict[str, Any], downloaded: Path, target: Path) -> None:
    """Write the controller, its settings and every log and dataset behind it into `target`."""
    wanted = {
        target / f"data_{index}" / f"{kind}.parquet": source[f"{kind}_md5"]
        for index, source in enumerate(lineage["data"])
        for kind in ("log", "dataset")
        if f"{kind}_md5" in source
    }
    restore(
        {
            path: digest
            for path, digest in wanted.items()
            if not path.exists() or md5(path) != digest
        }
    )
    load_controller(downloaded / "model" / "data" / "controller").save(target / "controller")
    write_text(target / "params.yaml", render(make_params(lineage["params"])))
    write_text(target / "lineage.json", json.dumps(lineage, indent=1))
