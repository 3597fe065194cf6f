"""Run trials in parallel, through Prefect's Dask task runner."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flows.console import say
from flows.orchestration.server import prefect_server
from flows.stress import batch
from flows.studies.trial import Trial, pack, run_packed, unzip
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.runs import Run
from pdl.exceptions import InputError, PdlError
from pdl.storage.files import atomic
from rt_runner.plants.registry import plant_class

_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
"""Dask watches itself up to a hundred times a second, on the cores that the trials need."""


@dataclass(frozen=True)
class Cluster:
    """A Dask scheduler's address, or else how many local workers to start."""

    workers: int = 2
    address: str | None = None


@dataclass(frozen=True)
class Outcome:
    """A trial's run in the workspace, and its error if it failed."""

    run: Run
    error: str | None


@contextlib.contextmanager
def _scheduler(cluster: Cluster) -> Iterator[str]:
    import dask.config
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if cluster.address:
        try:
            with distributed.Client(cluster.address, timeout=10) as client:
                client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError, distributed.TimeoutError) as error:
            raise PdlError(
                f"--scheduler: {error}. Start `dask scheduler` and `dask worker`."
            ) from None
        yield cluster.address
        return
    # A worker only waits for a trial's process, so threads of this process are enough.
    with (
        dask.config.set(_QUIET),
        distributed.LocalCluster(
            n_workers=cluster.workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as local,
    ):
        yield local.scheduler_address


def _collect(trial: Trial, folder: Path, kind: str, future: Any, tracked: bool) -> Outcome:
    from flows.tracking.publish import track_run

    try:
        archive, error = future.result()
        with atomic(folder) as scratch:
            unzip(archive, scratch)
        run = Run(folder)
    except Exception as lost:  # the worker itself failed
        run, error = Run.create(folder, kind, trial.params, label=trial.label), repr(lost)
    run.update(finished=error is None, error=error)
    if tracked:
        track_run(run, run.episodes(), "FAILED" if error else "FINISHED")
    say(f"{run.record['label']}: {f'failed: {error}' if error else 'done'}")
    return Outcome(run, error)


def run_trials(
    trials: Sequence[Trial], folder: Path, kind: str, cluster: Cluster, tracked: bool = True
) -> list[Outcome]:
    """Run every trial, whichever of them fail. Results are versioned, and logged if `tracked`."""
    for trial in trials:
        if kind != batch.KIND and (  # a stress trial simulates its own plant, with no runner
            trial.params.runner.address
            or not plant_class(trial.params.plant.backend, trial.params.system).simulated
        ):
            raise InputError(
                "params.yaml: parallel trials each start a runner with a simulated plant. "
                "Set runner.address to null and plant.backend to a simulator."
            )
    with workspace.exclusive(), prefect_server() as ready:
        workspace.ensure_repository()
        workspace.require_versionable(Path(folder.parts[0]))
        from prefect import flow, task
        from prefect.cache_policies import NO_CACHE
        from prefect.futures import as_completed
        from prefect_dask import DaskTaskRunner

        import flows.orchestration.tasks  # noqa: F401 (it sends progress to the Logs tab)

        remote = task(
            name="trial", task_run_name="{folder}", cache_policy=NO_CACHE, persist_result=False
        )(run_packed)
        outcomes: dict[Path, Outcome] = {}

        def body() -> None:
            pending = {}
            for index, trial in enumerate(trials):
                target = folder / f"trial_{index:04d}"
                pending[remote.submit(pack(trial, target, kind), str(target))] = trial, target
            for future in as_completed(list(pending)):
                trial, target = pending.pop(future)
                outcomes[target] = _collect(trial, target, kind, future, tracked)

        with _scheduler(cluster) as address:
            ready()
            noun = "batches" if kind == batch.KIND else "trials"
            say(f"running {len(trials)} {noun} in {folder}; each prints a line when it ends")
            runner: Any = DaskTaskRunner(address=address)
            flow(name=f"pdl-{kind}", flow_run_name=str(folder), task_runner=runner)(body)()
        version(episode for outcome in outcomes.values() for episode in outcome.run.episodes())
    return [outcomes[target] for target in sorted(outcomes)]
