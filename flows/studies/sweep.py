"""`pdl sweep`, and evaluation on many courses."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flows.console import caution_lines, difference_lines, outcome_text, say
from flows.studies.cluster import Cluster, run_trials
from flows.studies.trial import Trial
from flows.workspace.differences import differences
from flows.workspace.preflight import check
from flows.workspace.runs import FORMAT_VERSION, new_name
from pdl.controller import Controller
from pdl.evaluation.metrics import conclusive
from pdl.evaluation.wording import slip_text, violation_text
from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.storage.files import write_json
from pdl.systems.loading import make_params

SWEEPS = Path("sweeps")
MAX_TRIALS = 10_000
_EXPERIMENTS_PER_TRIAL = 10
_MAX_LABEL = 200
_MILLIMETRE = 0.001


def sweep(params: Params, grid: Mapping[str, Any], cluster: Cluster) -> dict[str, Any]:
    """The whole loop at every point of a grid of dotted keys."""
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"--grid: {key}: give a list of values, such as {key}=[1, 2].")
    combinations = list(itertools.islice(itertools.product(*grid.values()), MAX_TRIALS + 1))
    if len(combinations) > MAX_TRIALS:
        raise InputError(f"--grid: makes over {MAX_TRIALS} trials. Use fewer values.")
    folder, trials = SWEEPS / new_name(), []
    points = [dict(zip(grid, values, strict=True)) for values in combinations]
    for point in points:
        label = " ".join(f"{key}={json.dumps(value)}" for key, value in point.items())
        own = check(make_params(params.model_dump(), point))
        trials.append(Trial(label.replace('"', "")[:_MAX_LABEL], own, tags={"sweep": folder.name}))
    outcomes = run_trials(trials, folder, "sweep", cluster)
    results = [
        {"label": trial.label, "set": point, "error": outcome.error, **outcome.run.summary()}
        for trial, point, outcome in zip(trials, points, outcomes, strict=True)
    ]
    summary = {"format_version": FORMAT_VERSION, "trials": results}
    write_json(folder / "summary.json", summary)
    return summary


def _totals(episodes: Sequence[Mapping[str, Any]], courses: int) -> dict[str, float | None]:
    """A figure that no experiment measured is None."""
    violations = [e["max_violation_m"] for e in episodes if e["violations"]]
    slips = [e["max_slip_m"] for e in episodes if e["slip_measured"]]
    within = [e for e in episodes if conclusive(e) and e["max_violation_m"] <= _MILLIMETRE]
    calibrated = [e for e in episodes if "coverage_steps" in e]
    steps = sum(e["coverage_steps"] for e in calibrated)
    covered = sum(e["measured_coverage"] * e["coverage_steps"] for e in calibrated)
    return {
        "courses": courses,
        "completed": sum(e["outcome"] == "completed" for e in episodes),
        "completed_within_1mm": len(within),
        "worst_violation_m": max(violations, default=None),
        "worst_slip_m": max(slips, default=None),
        "stated_coverage": calibrated[0]["stated_coverage"] if steps else None,
        "measured_coverage": covered / steps if steps else None,
        "coverage_steps": steps,
    }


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
    batches = [names[start : start + size] for start in range(0, len(names), size)]
    trials = []
    for batch in batches:
        label, changes = f"{batch[0]} to {batch[-1]}", [variations[name] for name in batch]
        trials.append(Trial(label, params, controller, changes, report=False))
    outcomes = run_trials(trials, folder, "evaluate", cluster, tracked=False)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    episodes: list[dict[str, Any]] = []
    for batch, outcome in zip(batches, outcomes, strict=True):
        episodes += [
            e.summary() | {"course": batch[e.number], "episode": names.index(batch[e.number])}
            for e in outcome.run.episodes()
        ]
    totals, differing = _totals(episodes, len(names)), differences(controller, params)
    notes = difference_lines(differing) + caution_lines(episodes)
    for note in notes:
        say(f"note: {note}")
    figures = [(key, "not measured" if value is None else value) for key, value in totals.items()]
    rows = [
        [e["episode"], e["course"], violation_text(e), slip_text(e), outcome_text(e)]
        for e in episodes
    ]
    tables = [
        ("Totals", ("figure", "value"), figures),
        ("Courses", ("episode", "course", "violation", "slip", "outcome"), rows),
    ]
    best = episodes[0]["controller"] if totals["completed"] == len(names) else None
    summary = {
        "episodes": episodes,
        "best_controller": best,
        "best_controller_cautions": caution_lines(episodes) if best else [],
        "differences": differing,
        "totals": totals,
        "errors": errors,
    }
    return publish_study(folder, "evaluate", params, summary, totals, tables, notes)
