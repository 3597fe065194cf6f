"""`pdl sweep`, and evaluation on many courses."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flows.studies.cluster import Cluster, run_trials
from flows.studies.trial import Trial
from flows.workspace.preflight import check
from flows.workspace.runs import FORMAT_VERSION, new_name
from pdl.controller import Controller
from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.storage.files import write_json
from pdl.systems.loading import make_params

SWEEPS = Path("sweeps")
MAX_TRIALS = 10_000
_EXPERIMENTS_PER_TRIAL = 10


def sweep(params: Params, grid: Mapping[str, Any], cluster: Cluster) -> dict[str, Any]:
    """The whole loop at every point of a grid of dotted keys."""
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"--grid: {key}: give a list of values, such as {key}=[1, 2].")
    combinations = list(itertools.islice(itertools.product(*grid.values()), MAX_TRIALS + 1))
    if len(combinations) > MAX_TRIALS:
        raise InputError(f"--grid: makes over {MAX_TRIALS} trials. Use fewer values.")
    folder, points = (
        SWEEPS / new_name(),
        [dict(zip(grid, values, strict=True)) for values in combinations],
    )
    trials = [
        Trial(
            " ".join(f"{key}={json.dumps(value)}".replace('"', "") for key, value in point.items())[
                :200
            ],
            check(make_params(params.model_dump(), point)),
            tags={"sweep": folder.name},
        )
        for point in points
    ]
    results = [
        {"label": trial.label, "set": point, "error": outcome.error, **outcome.run.summary()}
        for trial, point, outcome in zip(
            trials, points, run_trials(trials, folder, "sweep", cluster), strict=True
        )
    ]
    write_json(
        folder / "summary.json", summary := {"format_version": FORMAT_VERSION, "trials": results}
    )
    return summary


def evaluate_many(
    params: Params,
    controller: Controller,
    variations: Mapping[str, dict[str, Any]],
    cluster: Cluster,
) -> dict[str, Any]:
    """One experiment for each named set of changes."""
    from flows.studies.summary import publish_study

    names, folder = list(variations), SWEEPS / new_name()
    size = min(_EXPERIMENTS_PER_TRIAL, -(-len(names) // cluster.workers))
    batches: list[Sequence[str]] = [
        names[start : start + size] for start in range(0, len(names), size)
    ]
    trials = [
        Trial(
            f"{batch[0]} to {batch[-1]}",
            params,
            controller,
            [variations[n] for n in batch],
            report=False,
        )
        for batch in batches
    ]
    episodes: list[dict[str, Any]] = []
    errors = []
    for batch, outcome in zip(
        batches, run_trials(trials, folder, "evaluate", cluster, tracked=False), strict=True
    ):
        episodes += [
            e.summary() | {"course": batch[e.number], "episode": names.index(batch[e.number])}
            for e in outcome.run.episodes()
        ]
        errors += [outcome.error] if outcome.error else []
    completed = [episode for episode in episodes if episode["outcome"] == "completed"]
    calibrated = [episode for episode in episodes if "coverage_steps" in episode]
    steps = sum(episode["coverage_steps"] for episode in calibrated)
    totals = {
        "courses": len(names),
        "completed": len(completed),
        "completed_within_1mm": sum(episode["max_violation_m"] <= 0.001 for episode in completed),
        "worst_violation_m": max(
            (episode["max_violation_m"] for episode in episodes), default=None
        ),
        "worst_slip_m": max((episode["max_slip_m"] for episode in episodes), default=None),
        "stated_coverage": calibrated[0]["stated_coverage"] if steps else None,
        "measured_coverage": sum(e["measured_coverage"] * e["coverage_steps"] for e in calibrated)
        / steps
        if steps
        else None,
        "coverage_steps": steps,
    }
    rows = [
        [
            e["course"],
            f"{100 * e['max_violation_m']:.2f}",
            f"{1000 * e['max_slip_m']:.1f}",
            e["outcome"],
        ]
        for e in episodes
    ]
    tables = [
        ("Totals", ("figure", "value"), list(totals.items())),
        ("Courses", ("course", "violation cm", "slip mm", "outcome"), rows),
    ]
    summary = {
        "episodes": episodes,
        "best_controller": episodes[0]["controller"] if len(completed) == len(names) else None,
        "totals": totals,
        "errors": errors,
    }
    return publish_study(folder, "evaluate", params, summary, totals, tables)
