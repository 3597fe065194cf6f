"""`pdl compare`: every controller on one gait, course and plant."""

import re
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from flows.report.figures import plot_barriers
from flows.report.views import view_of
from flows.studies.cluster import Cluster, Outcome, run_trials
from flows.studies.summary import publish_study
from flows.studies.sweep import SWEEPS
from flows.studies.trial import Trial
from flows.workspace.runs import new_name
from pdl.controller import Controller
from pdl.settings.params import Params
from pdl.systems.loading import make_params

_COSTS = {
    "max_slip_m": ("slip mm", 1000.0),
    "rms_torque_nm": ("RMS N m", 1.0),
    "peak_torso_lean_rad": ("lean deg", 180 / np.pi),
    "max_impact_speed_m_s": ("impact m/s", 1.0),
}
TRUE_MODEL = "true model"


def true_model_controller(params: Params) -> Controller:
    """The limit of learning: a filter that is handed the simulated plant's true parameters."""
    controller = Controller.from_params(params)
    model = controller.system.true_model(params.plant)
    parameters = model.with_friction(
        params.plant.viscous_friction, params.plant.coulomb_friction
    ).parameters
    return controller.with_estimator({"kind": "structured"}, {"parameters": parameters}, [])


def _contenders(margins: Sequence[float]) -> dict[str, dict[str, Any]]:
    unlearned, papers = {"episodes": 0}, {"learner.kind": "pdl", "learner.as_printed": False}
    return {
        "PD alone": {**unlearned, "filter.enabled": False},
        "CBF-QP": unlearned,
        **{f"margin {margin:g}": {**unlearned, "filter.margin": margin} for margin in margins},
        "Algorithm 1 as printed": {**papers, "learner.as_printed": True},
        "damped": papers,
        "structured": {"learner.kind": "structured", "learner.as_printed": False},
        TRUE_MODEL: unlearned,
    }


def _row(name: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The last experiment of each seed, whatever became of it."""
    histories = [[episode.summary() for episode in o.run.episodes()] for o in outcomes]
    finals = [history[-1] for history, o in zip(histories, outcomes, strict=True) if not o.error]
    shared = [key for key in ("max_violation_m", *_COSTS) if finals and key in finals[0]]
    return {
        "controller": name,
        "completed": sum(final["outcome"] == "completed" for final in finals),
        "median": {key: median(final[key] for final in finals) for key in shared},
        "seeds": [
            {"episodes": h, "error": o.error} for h, o in zip(histories, outcomes, strict=True)
        ],
    }


def _seed_cell(seed: dict[str, Any]) -> str:
    if seed["error"]:
        return "error"
    final = seed["episodes"][-1]
    return (
        f"{100 * final['max_violation_m']:.2f}"
        if final["outcome"] == "completed"
        else final["outcome"]
    )


def comparison_table(rows: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Headings and cells. Costs are medians over the seeds."""
    costs = [key for key in _COSTS if any(key in row["median"] for row in rows)]
    headings = [
        "controller",
        "completed",
        "median cm",
        "cm by seed",
        *(_COSTS[key][0] for key in costs),
    ]
    return headings, [
        [
            row["controller"],
            f"{row['completed']}/{len(row['seeds'])}",
            f"{100 * row['median'].get('max_violation_m', np.nan):.2f}",
            " ".join(map(_seed_cell, row["seeds"])),
            *(f"{_COSTS[key][1] * row['median'].get(key, np.nan):.3g}" for key in costs),
        ]
        for row in rows
    ]


def compare(
    params: Params, seeds: int, margins: Sequence[float], cluster: Cluster
) -> dict[str, Any]:
    """Run the comparison, and log its table and figure."""
    folder, contenders, trials = SWEEPS / new_name(), _contenders(margins), []
    for name, changes in contenders.items():
        for seed in range(params.seed, params.seed + seeds):
            own = make_params(params.model_dump(), {**changes, "seed": seed})
            given = true_model_controller(own) if name == TRUE_MODEL else None
            trials.append(Trial(f"{name}, seed {seed}", own, given, tags={"sweep": folder.name}))
    outcomes = run_trials(trials, folder, "compare", cluster)
    rows, views = [], []
    for index, name in enumerate(contenders):
        mine = outcomes[index * seeds : (index + 1) * seeds]
        rows.append(_row(name, mine))
        if not mine[0].error and len((view := view_of(mine[0].run.episodes()[-1])).log):
            view.title = f"{name}: {view.header['outcome']}"
            views.append(view)
    if views:
        plot_barriers(views, folder / "report" / "comparison.png", columns=3)
    metrics = {
        f"{re.sub(r'[^a-z0-9]+', '_', row['controller'].lower())}.{key}": value
        for row in rows
        for key, value in {**row["median"], "completed": row["completed"]}.items()
    }
    table = ("Comparison", *comparison_table(rows))
    return publish_study(folder, "compare", params, {"controllers": rows}, metrics, [table])
