"""Put a run's files into MLflow: a parent run, and a child run for each episode."""

from typing import Any

from flows.report.page import write_episode_figures, write_report
from flows.tracking.registry import register
from flows.tracking.tracker import Tracker, tolerated, ui_address
from flows.workspace.runs import Episode, Run, written
from pdl.data.tables import read_header
from pdl.evaluation.metrics import rank
from pdl.settings.schema import flatten
from pdl.storage.files import md5, read_json

_CURVES = ("max_violation_m", "max_path_violation_m", "max_slip_m", "pssf_bound_m", "rms_torque_nm")


def _name(run: Run) -> str:
    record = run.record
    default = f"{record['params']['learner']['kind']} seed {record['params']['seed']}"
    return f"{record['kind']}: {record.get('label') or default}"


def _tags(run: Run) -> dict[str, Any]:
    record = run.record
    return {
        "kind": record["kind"],
        "system": record["params"]["system"],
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
    link = (
        f"{ui_address()}/#/experiments/{tracker.experiment_id}/runs/{run_id}/artifacts/report.html"
    )
    if record.get("mlflow_run_id") != run_id:
        run.update(mlflow_run_id=run_id, report_link=link)
    return tracker, parent


def child_key(run: Run, number: int) -> str:
    """The key of an episode's child run."""
    return f"{run.record['key']}-{number}"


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
    when = (episode.controller / "controller.json").stat().st_mtime
    figures = {f"fit_{key}": value for key, value in episode.fit_record().get("report", {}).items()}
    if written(episode.log):
        summary = episode.summary()
        figures |= {**summary, **read_header(episode.log)["timing"]}
        figures["completed"] = summary["outcome"] == "completed"
        curves = {key: summary.get(key) for key in _CURVES}
        tracker.log_metrics(parent.info.run_id, curves, episode.number, when)
        labels = {key: summary.get(key) for key in ("outcome", "stop_reason", "simulated")}
        labels["pssf_caveats"] = "; ".join(summary.get("pssf_caveats", ()))
        for path in filter(written, (episode.log, episode.dataset)):
            labels[f"dvc_{path.stem}_md5"] = md5(path)
        for key, value in labels.items():
            client.set_tag(child_id, key, value)
        for figure in write_episode_figures(run, episode):
            client.log_artifact(child_id, str(figure), "figures")
    figures.pop("episode", None)
    tracker.log_metrics(child_id, figures, episode.number, when)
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
    if results := [episode.summary() for episode in run.episodes()]:
        best = min(results, key=rank)
        headline = {
            "first_violation_m": results[0]["max_violation_m"],
            "last_violation_m": results[-1]["max_violation_m"],
            "best_violation_m": best["max_violation_m"] if best["outcome"] == "completed" else None,
            "failed_experiments": sum(result["outcome"] != "completed" for result in results),
        }
        tracker.log_metrics(
            parent.info.run_id, headline, len(results) - 1, when=run.record["created"]
        )
    tracker.log_metrics(
        parent.info.run_id, run.record.get("metrics", {}), when=run.record["created"]
    )
    for file in [*run.folder.glob("summary.json"), *run.report.parent.glob("[!.]*.*")]:
        tracker.client.log_artifact(parent.info.run_id, str(file))
    tracker.close(run.record["key"], status)


def finish(run: Run) -> None:
    """Write the report, log whatever is not yet logged, and mark the run finished."""
    write_report(run)
    with tolerated(run.folder):
        log_run(run, run.episodes())
    run.update(finished=True)


def abandon(run: Run, status: str) -> None:
    """Close the MLflow run of a run that failed or was killed. It can still be resumed."""
    with tolerated(run.folder):
        Tracker(run.record["params"]["tracking"]["experiment"]).close(run.record["key"], status)
        run.update(abandoned=True)
