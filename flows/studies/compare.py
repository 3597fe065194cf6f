"""`pdl compare`: every controller on one gait, course and plant."""

import re
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, TypedDict

import numpy as np

from flows.report.comparison import plot_comparison
from flows.report.views import View, view_of
from flows.studies import margins as fixed
from flows.studies.cluster import Cluster, Outcome, run_trials
from flows.studies.summary import publish_study
from flows.studies.sweep import SWEEPS
from flows.studies.trial import Trial
from flows.workspace import root as workspace
from flows.workspace.records import EpisodeSummary
from flows.workspace.runs import new_name
from pdl.biped.params import BipedParams
from pdl.controller import Controller
from pdl.dynamics.drive import Drive
from pdl.evaluation.wording import ABSENT, Table, amounts_text, measured_numbers, violation_text
from pdl.filtering.select import build_filter
from pdl.settings.params import Params
from pdl.systems.loading import make_params
from rt_runner.plants.registry import plant_class

Margin = float | list[float]
"""One for all barriers, or one for each."""

EQUAL_MARGINS = (15.0, 30.0, 45.0)
TRUE_MODEL = "true model"
_COSTS = {
    "max_slip_m": ("slip mm", 1000.0),
    "rms_torque_nm": ("RMS N m", 1.0),
    "peak_torso_lean_rad": ("lean deg", 180 / np.pi),
    "max_impact_speed_m_s": ("impact m/s", 1.0),
}


class Seed(TypedDict):
    """One controller's trial with one seed."""

    episodes: list[EpisodeSummary]
    error: str | None


class Row(TypedDict):
    """One controller. Medians are of each seed's last experiment, whatever became of it."""

    controller: str
    completed: int
    median: dict[str, float]
    violations: dict[str, float]
    """The median in each unit."""
    seeds: list[Seed]


def true_model_controller(params: Params) -> Controller:
    """The limit of learning: a filter that is handed the simulated plant's true parameters.

    Its model has no place for lag, delay, stiction, flexibility or a change of load.
    """
    controller, plant = Controller.from_params(params), params.plant
    model = controller.system.true_model(plant)
    parameters = model.with_friction(plant.viscous_friction, plant.coulomb_friction).parameters
    arrays, gain = {"parameters": parameters}, plant.for_each_motor("motor_gain", model.nu)
    if isinstance(params, BipedParams):
        gain = (gain + gain[::-1]) / 2  # one model serves either stance leg
    if plant.load_friction or (gain != 1).any():
        drive = Drive.ideal(model.nq)._replace(
            gain_error=model.input_matrix @ (gain - 1),
            load_friction=plant.load_friction * model.input_matrix.sum(axis=1),
        )
        arrays["drive"] = np.array(drive)
    return controller.with_estimator({"kind": "structured"}, arrays, [])


def _margin_name(margin: Margin) -> str:
    return f"margin {fixed.margin_text(margin)}"


def _contenders(margins: Sequence[Margin]) -> dict[str, dict[str, Any]]:
    unlearned, papers = {"episodes": 0}, {"learner.kind": "pdl", "learner.as_printed": False}
    return {
        "PD alone": {**unlearned, "filter.enabled": False},
        "CBF-QP": unlearned,
        **{_margin_name(margin): {**unlearned, "filter.margin": margin} for margin in margins},
        "Algorithm 1 as printed": {**papers, "learner.as_printed": True},
        "damped": papers,
        "structured": {"learner.kind": "structured", "learner.as_printed": False},
        TRUE_MODEL: unlearned,
    }


def _medians(records: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Of each key, over the records that have it."""
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: median(record[key] for record in records if key in record) for key in keys}


def _row(name: str, outcomes: Sequence[Outcome]) -> Row:
    seeds = [
        Seed(episodes=[episode.summary() for episode in one.run.episodes()], error=one.error)
        for one in outcomes
    ]
    finals = [seed["episodes"][-1] for seed in seeds if not seed["error"]]
    numbers = _medians([measured_numbers(final) for final in finals])
    shown = {k: v for k, v in numbers.items() if k in _COSTS or k.startswith("max_violation")}
    if measured := [final["max_violation_m"] for final in finals if final["violations"]]:
        shown["max_violation_m"] = median(measured)  # whatever its unit, as in an episode's summary
    return {
        "controller": name,
        "completed": sum(final["outcome"] == "completed" for final in finals),
        "median": shown,
        "violations": _medians([final["violations"] for final in finals]),
        "seeds": seeds,
    }


def _seed_cell(seed: Seed) -> str:
    if seed["error"]:
        return "error"
    final = seed["episodes"][-1]
    return violation_text(final) if final["outcome"] == "completed" else final["outcome"]


def comparison_table(rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Headings and cells. Costs are medians over the seeds."""
    costs = {key: cost for key, cost in _COSTS.items() if any(key in r["median"] for r in rows)}
    headings = ["controller", "completed", "median violation", "by seed"]
    cells = []
    for row in rows:
        medians = row["median"]
        cells.append(
            [
                row["controller"],
                f"{row['completed']}/{len(row['seeds'])}",
                amounts_text(row["violations"]) if row["completed"] else ABSENT,
                "; ".join(map(_seed_cell, row["seeds"])),
                *(
                    f"{factor * medians[key]:.3g}" if key in medians else ABSENT
                    for key, (_, factor) in costs.items()
                ),
            ]
        )
    return headings + [heading for heading, _ in costs.values()], cells


def _search_margins(params: Params) -> list[fixed.Attempt]:
    """Only a simulated biped is searched. `run_trials` refuses any plant that is not simulated."""
    simulated = plant_class(params.plant.backend, params.system).simulated
    if not isinstance(params, BipedParams) or params.runner.address or not simulated:
        return []
    with workspace.exclusive():
        return fixed.search(params)


def _search_cautions(params: Params, attempts: list[fixed.Attempt]) -> list[str]:
    if not attempts or fixed.best(attempts).safe:
        return []
    unlimited = isinstance(params, BipedParams) and not params.barrier.joint_limits
    return [
        f"none of {len(attempts)} pairs of margins completed with no miss, so the best is shown"
        + (". Try --set barrier.joint_limits=true" if unlimited else "")
    ]


def _view(name: str, outcome: Outcome) -> View | None:
    if outcome.error:
        return None
    last = outcome.run.episodes()[-1]
    view, summary = view_of(last), last.summary()
    result = violation_text(summary) if summary["outcome"] == "completed" else summary["outcome"]
    view.title = f"{name}\n{result}"
    return view if len(view.log) else None


def compare(
    params: Params, seeds: int, margins: Sequence[Margin], cluster: Cluster
) -> dict[str, Any]:
    """Run the comparison, and log its tables and figure. With no `margins`, it chooses them."""
    for margin in margins:  # a list of the wrong length is refused before any trial runs
        own = make_params(params.model_dump(), {"filter.margin": margin}, "--margin")
        build_filter(Controller.from_params(own), "reference")
    attempts = [] if margins else _search_margins(params)
    found = [fixed.best(attempts).margin] if attempts else []
    contenders = _contenders(margins or [*EQUAL_MARGINS, *found])
    undrawn = [_margin_name(margin) for margin in EQUAL_MARGINS if found]

    folder, trials = SWEEPS / new_name(), []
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
        if name not in undrawn and (view := _view(name, mine[0])):
            views.append(view)
    if views:
        plot_comparison(views, folder / "report" / "comparison.png")
    metrics = {
        f"{re.sub(r'[^a-z0-9]+', '_', row['controller'].lower())}.{key}": value
        for row in rows
        for key, value in {**row["median"], "completed": row["completed"]}.items()
    }
    tables: list[Table] = [("Comparison", *comparison_table(rows))]
    if attempts:
        tables.append(fixed.search_table(attempts))
    cautions = _search_cautions(params, attempts)
    searched = [
        {"margin": margin, "outcome": walk["outcome"], "violations": walk["violations"]}
        for margin, walk in attempts
    ]
    summary = {"controllers": rows, "margin_search": searched, "cautions": cautions}
    return publish_study(folder, "compare", params, summary, metrics, tables, cautions)
