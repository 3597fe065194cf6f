"""The MLflow model registry: one version for each controller, with its lineage."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from flows.console import say
from flows.tracking.model_folder import write_model
from flows.tracking.tracker import MAX_TAG_LENGTH, Tracker, tracking_uri
from flows.versioning.store import restore
from flows.workspace.runs import FORMAT_VERSION, Episode, Run
from pdl.controller import load_controller
from pdl.exceptions import InputError, PdlError
from pdl.settings.schema import render
from pdl.storage.files import check_version, md5, read_json, write_json, write_text
from pdl.systems.loading import make_params

_OWNER = "pdl.campaign"
"""A registered model's tag: the key of the campaign that alone may move its alias."""


def child_key(run: Run, number: int) -> str:
    """The key of an episode's child run."""
    return f"{run.record['key']}-{number}"


def _registered(client: Any, name: str) -> Any:
    from mlflow.exceptions import MlflowException

    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
    return None


def _owner(client: Any, model: Any) -> str | None:
    """Release 0.1.0 wrote no tag. Its model belongs to the campaign that registered first."""
    if _OWNER in model.tags:
        return model.tags[_OWNER]
    first = client.search_model_versions(f"name = '{model.name}'", 1, ["version_number ASC"])
    return client.get_run(first[0].run_id).data.tags["pdl.key"].split("-")[0] if first else None


def model_name(client: Any, run: Run) -> str:
    """A campaign has a model of its own; other runs share one for each system.

    On a shared server the first campaign of a name keeps it, and later ones add part of their key.
    """
    record = run.record
    if record["kind"] != "campaign":
        return "pdl-" + re.sub(r"\W+", "-", record["params"]["system"])
    plain = f"campaign-{run.folder.name}"
    shared = bool(os.environ.get("MLFLOW_TRACKING_URI"))
    model = _registered(client, plain) if shared else None
    taken = model is not None and _owner(client, model) not in (record["key"], None)
    return f"{plain}-{record['key'][:8]}" if taken else plain


def _own_model(client: Any, run: Run) -> str:
    """The name of the run's model, which is created if need be."""
    from mlflow.exceptions import MlflowException

    record = run.record
    tags = {_OWNER: record["key"]} if record["kind"] == "campaign" else {}
    while not _registered(client, name := model_name(client, run)):
        try:
            client.create_registered_model(name, tags)
        except MlflowException as error:  # another workspace may have been quicker
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
    return name


def _versions(tracker: Tracker, run_id: str) -> list[Any]:
    return tracker.client.search_model_versions(f"run_id = '{run_id}'")


def screening_tags(episode: Episode) -> dict[str, str]:
    """Whether a learned controller passed screening. One that failed may not move a robot."""
    if causes := episode.screening():
        return {"screening": "failed", "screening_causes": "; ".join(causes)[:MAX_TAG_LENGTH]}
    return {"screening": "passed"} if episode.fit_record() else {}


def set_status(tracker: Tracker, run_id: str, status: str) -> None:
    """Tag the model that a child run registered, if it did, with a campaign's decision."""
    for found in _versions(tracker, run_id):
        tracker.client.set_model_version_tag(found.name, found.version, "status", status)


def set_champion(tracker: Tracker, run: Run, episode: Episode) -> None:
    """Move the campaign's own `champion` alias to this episode's controller."""
    client, name = tracker.client, _own_model(tracker.client, run)
    versions = _versions(tracker, tracker.find(child_key(run, episode.number)).info.run_id)
    found = next((version for version in versions if version.name == name), None)
    if found is None:  # release 0.1.0 entered it under another workspace's model
        found = client.create_model_version(
            name, versions[0].source, versions[0].run_id, versions[0].tags
        )
    client.set_registered_model_alias(name, "champion", found.version)


def register(tracker: Tracker, tracked: Any, run: Run, episode: Episode) -> None:
    """Log the episode's controller as a model, and enter it in the registry as a candidate."""
    client, run_id, record = tracker.client, tracked.info.run_id, run.record
    if _versions(tracker, run_id):
        return
    controller = episode.load_controller()
    hashes = [{"dataset_md5": digest} for digest in controller.document["data"]]
    lineage = {
        "format_version": FORMAT_VERSION,
        "checksum": controller.checksum,
        "controller": str(episode.controller),
        "code": record["code"],
        "data": episode.sources() or hashes,
        "params": episode.settings(record),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "model"
        write_model(episode.controller, folder)
        write_json(folder / "lineage.json", lineage)
        client.log_artifacts(run_id, str(folder), "model")
    tags = {"status": "candidate", "checksum": controller.checksum, "folder": str(episode.folder)}
    tags |= screening_tags(episode)
    source = f"{tracked.info.artifact_uri}/model"
    client.create_model_version(_own_model(client, run), source, run_id, tags)


def _as_known_here(client: Any, name: str) -> str:
    """In a workspace, `campaign-main` means its own campaign, whatever a shared server calls it."""
    run = Run(Path("campaigns", name.removeprefix("campaign-")))
    if not name.startswith("campaign-") or not (run.folder / "run.json").exists():
        return name
    if (own := model_name(client, run)) != name:
        say(f"note: on this server {name} is another workspace's. This one's is {own}.")
    return own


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
        name = _as_known_here(client, name)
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
    intact = {path for path in wanted if path.exists() and md5(path) == wanted[path]}
    restore({path: digest for path, digest in wanted.items() if path not in intact})
    load_controller(downloaded / "model" / "data" / "controller").save(target / "controller")
    write_text(target / "params.yaml", render(make_params(lineage["params"])))
    write_json(target / "lineage.json", lineage)
