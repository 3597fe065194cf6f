"""Put a run's files into MLflow: a parent run, and a child run for each episode."""

from pathlib import Path
from typing import Any, NamedTuple

from flows.report.page import write_episode_figures
from flows.tracking.registry import child_key, register, screening_tags
from flows.tracking.tracker import Tracker, tolerated, ui_address
from flows.workspace.runs import Episode, Run, written
from pdl.data.tables import read_header
from pdl.evaluation.metrics import rank
from pdl.evaluation.wording import ABSENT, measured_numbers, violation_text
from pdl.settings.schema import flatten
from pdl.settings.sections.plant import PlantParams
from pdl.storage.files import md5, read_json

_CURVES = (
    "max_violation_",
    "max_path_violation_m",
    "max_slip_m",
    "pssf_bound_m",
    "rms_torque_nm",
    "mesh_",
)
"""How the names begin of figures that the parent run charts against the episode."""
_WALL_CLOCK_FIGURES = ("jitter_p99_us", "missed_deadlines")
_LISTED_DATASETS = 20
"""A campaign has ever more datasets. A model's `lineage.json` names all of its own."""


class _Ids(NamedTuple):
    parent: str
    child: str


def _name(run: Run) -> str:
    record = run.record
    default = f"{record['params']['learner']['kind']} seed {record['params']['seed']}"
    return f"{record['kind']}: {record.get('label') or default}"


def _plant(settings: dict[str, Any]) -> str:
    """The backend, and how the plant differs from the model."""
    exact = PlantParams().model_dump()
    errors = {key: value for key, value in settings.items() if value != exact.get(key)}
    words = [settings["backend"]]
    for key, value in flatten(errors).items():
        if key != "backend" and not key.startswith("options"):
            words.append(f"{key} {value}")
    return ", ".join(words)


def _tags(run: Run) -> dict[str, Any]:
    record = run.record
    return {
        "kind": record["kind"],
        "system": record["params"]["system"],
        "plant": _plant(record["params"]["plant"]),
        "folder": run.folder,
        "pdl_version": record["code"]["pdl"],
        "mlflow.source.name": f"pdl {record['kind']}",
        "mlflow.source.git.commit": record["code"].get("commit", ""),
        "note": record["params"]["tracking"]["note"],
        **record.get("tags", {}),
    }


def open_parent(run: Run) -> tuple[Tracker, Any]:
    """The tracker and this run's parent run."""
    record = run.record
    tracker = Tracker(record["params"]["tracking"]["experiment"])
    tags = _tags(run) | {"level": "run"}
    parent = tracker.open(record["key"], _name(run), tags, flatten(record["params"]))
    run_id = parent.info.run_id
    page = f"{ui_address()}/#/experiments/{tracker.experiment_id}/runs/{run_id}"
    if record.get("mlflow_run_id") != run_id:
        run.update(mlflow_run_id=run_id, report_link=f"{page}/artifacts/report.html")
    return tracker, parent


def _log_datasets(
    tracker: Tracker, ids: _Ids, episode: Episode, hashes: dict[Path, str], context: str
) -> None:
    tracker.log_datasets(ids.child, hashes, context)
    if episode.number < _LISTED_DATASETS:
        tracker.log_datasets(ids.parent, hashes, context)


def _log_experiment(tracker: Tracker, ids: _Ids, episode: Episode) -> None:
    summary, header = episode.summary(), read_header(episode.log)
    numbers = measured_numbers(summary)
    del numbers["episode"]
    timing = {
        key: value
        for key, value in header["timing"].items()
        if not (header["lockstep"] and key in _WALL_CLOCK_FIGURES)
    }
    figures = {**numbers, **timing, "completed": summary["outcome"] == "completed"}
    tracker.log_metrics(ids.child, figures, episode.number, _creation_time(episode))
    curves = {key: value for key, value in numbers.items() if key.startswith(_CURVES)}
    tracker.log_metrics(ids.parent, curves, episode.number, _creation_time(episode))
    labels = {key: summary.get(key) for key in ("outcome", "stop_reason", "simulated")}
    labels["pssf_caveats"] = "; ".join(summary.get("pssf_caveats", ()))
    labels["cautions"] = "; ".join(summary["cautions"])
    if meshes := header["metrics"].get("meshes"):
        labels["nearest_mesh"] = meshes[0]["name"]
    labels["dvc_log_md5"] = md5(episode.log)
    if written(episode.dataset):
        labels["dvc_dataset_md5"] = digest = md5(episode.dataset)
        _log_datasets(tracker, ids, episode, {episode.dataset: digest}, "evaluation")
    tracker.set_tags(ids.child, labels)


def _log_fit(tracker: Tracker, ids: _Ids, episode: Episode) -> None:
    if not (fit := episode.fit_record()):
        return
    from flows.report.identification import tracked_numbers  # slow to import

    numbers = {**fit["report"], **tracked_numbers(fit["estimator"], fit["report"])}
    figures = {f"fit_{key}": value for key, value in numbers.items()}
    tracker.log_metrics(ids.child, figures, episode.number, _creation_time(episode))
    datasets = {
        Path(source["folder"], episode.dataset.name): source["dataset_md5"]
        for source in fit["sources"][-_LISTED_DATASETS:]
    }
    _log_datasets(tracker, ids, episode, datasets, "training")


def _log_headline(tracker: Tracker, parent_id: str, run: Run) -> None:
    if not (results := [episode.summary() for episode in run.episodes()]):
        return
    chosen = {"first": results[0], "last": results[-1]}
    if (best := min(results, key=rank))["outcome"] == "completed":
        chosen["best"] = best
    headline = {
        f"{which}_violation_m": measured_numbers(result).get("max_violation_m")
        for which, result in chosen.items()
    }
    headline["failed_experiments"] = sum(result["outcome"] != "completed" for result in results)
    tracker.log_metrics(parent_id, headline, len(results) - 1, when=run.record["created"])
    before, after = violation_text(results[0]), violation_text(results[-1])
    if len(results) == 1:  # an evaluation has no before, and a run without learning no after
        before, after = (ABSENT, after) if run.record["kind"] == "evaluate" else (before, ABSENT)
    tracker.set_tags(parent_id, {"violation_before": before, "violation_after": after})


def _creation_time(episode: Episode) -> float:
    return (episode.controller / "controller.json").stat().st_mtime


def log_episode(run: Run, episode: Episode) -> None:
    """Log one episode, unless that has been done. It may have a controller and no experiment."""
    tracker, parent = open_parent(run)
    tags = _tags(run) | {"level": "episode", "mlflow.parentRunId": parent.info.run_id}
    params = flatten(episode.settings(run.record)) | {"episode": episode.number}
    name = f"episode {episode.number} of {_name(run)}"
    child = tracker.open(child_key(run, episode.number), name, tags, params)
    if child.info.status == "FINISHED":
        return
    client, child_id = tracker.client, child.info.run_id
    ids = _Ids(parent.info.run_id, child_id)
    pictures = [*episode.fit.glob("[!.]*.png"), *episode.folder.glob("[!.]*.png")]
    _log_fit(tracker, ids, episode)
    tracker.set_tags(child_id, screening_tags(episode))
    if written(episode.log):
        _log_experiment(tracker, ids, episode)
        pictures += write_episode_figures(run, episode)
    for picture in pictures:
        client.log_artifact(child_id, str(picture), "figures")
    client.log_artifacts(child_id, str(episode.controller), "controller")
    plan = episode.folder / "plan.json"
    repeated = plan.exists() and read_json(plan)["role"] == "check"
    if run.record["kind"] != "evaluate" and "variations" not in run.record and not repeated:
        register(tracker, child, run, episode)
    client.set_terminated(child_id)


def log_run(run: Run, episodes: list[Episode], status: str = "FINISHED") -> None:
    """Log these episodes, the report and the run's headline figures, and end the run."""
    for episode in episodes:
        log_episode(run, episode)
    tracker, parent = open_parent(run)
    parent_id, record = parent.info.run_id, run.record
    _log_headline(tracker, parent_id, run)
    tracker.log_metrics(parent_id, record.get("metrics", {}), when=record["created"])
    for file in [*run.folder.glob("summary.json"), *run.report.parent.glob("[!.]*.*")]:
        tracker.client.log_artifact(parent_id, str(file))
    tracker.close(run.record["key"], status)


def track_episode(run: Run, episode: Episode) -> None:
    """Do as `log_episode` does, but only warn if the tracker fails."""
    with tolerated(run.folder):
        log_episode(run, episode)


def track_run(run: Run, episodes: list[Episode], status: str = "FINISHED") -> None:
    """Do as `log_run` does, but only warn if the tracker fails."""
    with tolerated(run.folder):
        log_run(run, episodes, status)


def conclude(run: Run) -> None:
    """Log the report and whatever else is not yet logged, and mark the run finished."""
    track_run(run, run.episodes())
    run.update(finished=True)


def abandon(runs: list[Run], status: str) -> None:
    """Close the MLflow runs of runs that failed or were killed. They can still be resumed."""
    for run in runs:
        with tolerated(run.folder):
            Tracker(run.record["params"]["tracking"]["experiment"]).close(run.record["key"], status)
            run.update(abandoned=True)
