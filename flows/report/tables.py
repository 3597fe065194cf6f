"""The report's tables. A figure that was not measured is a dash."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from flows.console import episode_table
from flows.workspace.records import EpisodeSummary
from flows.workspace.runs import Episode
from pdl.data.headers import MeshFigures
from pdl.data.tables import read_log_header
from pdl.evaluation.wording import ABSENT, Table, amount_text, mesh_name, path_unit

FOLDED_BEYOND = 30
"""Of a table with more rows than this, the page shows this many and folds the rest away."""
_LEADING_ROWS = 10


def _rounded(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _cells(values: Mapping[str, Any], *keys: str) -> list[str]:
    return [ABSENT if values.get(key) is None else _rounded(values[key]) for key in keys]


def _amount(value: float | None, unit: str | None) -> str:
    return ABSENT if value is None or unit is None else amount_text(value, unit)


def _bounds(results: Sequence[EpisodeSummary]) -> Table:
    errors = ("largest error of the nominal model", "of the controller's model")
    headings = ("episode", *errors, "bound", "measured", "assumptions that fail")
    rows = [
        [
            result["episode"],
            *_cells(result, "delta_max", "delta_error_max"),
            _amount(result.get("pssf_bound_m"), path_unit(result)),
            _amount(result["max_path_violation_m"], path_unit(result)),
            "; ".join(result.get("pssf_caveats", ["not validated"])) or "none",
        ]
        for result in results
    ]
    return "How far the model's error could let a barrier be crossed (PSSf bound)", headings, rows


def _estimators(episodes: Sequence[Episode], results: Sequence[EpisodeSummary]) -> Table:
    errors = ("mean error of the nominal model", "held-out error", "margin")
    headings = ("episode", *errors, "stated coverage", "measured", "ticks far from data")
    rows = []
    for episode, result in zip(episodes, results, strict=True):
        fit = episode.fit_report()
        rows.append(
            [
                episode.number,
                *_cells(fit, "nominal_mae", "held_out_mae", "margin"),
                *_cells(result, "stated_coverage", "measured_coverage"),
                result["novel_ticks"] if _maps_its_data(episode) else ABSENT,
            ]
        )
    return "Estimator", headings, rows


def _maps_its_data(episode: Episode) -> bool:
    with np.load(episode.controller / "arrays.npz", allow_pickle=False) as arrays:
        return "novelty_centers" in arrays


def _timing(episodes: Sequence[Episode]) -> Table:
    times = ("median µs", "p99 µs", "jitter p99 µs", "missed deadlines")
    rows = []
    for episode in episodes:
        header = read_log_header(episode.log)
        cost = _cells(header["timing"], "tick_median_us", "tick_p99_us")
        if header["lockstep"]:  # it has no deadlines to meet
            clock, punctuality = "simulated", [ABSENT, ABSENT]
        else:
            missed = str(header["timing"]["missed_deadlines"]) if header["rows"] else ABSENT
            clock, punctuality = "real time", [*_cells(header["timing"], "jitter_p99_us"), missed]
        rows.append([episode.number, header["tick"], clock, *cost, *punctuality])
    return "Timing", ("episode", "tick", "clock", *times), rows


def mesh_table(results: Sequence[EpisodeSummary]) -> list[Table]:
    """How near the true meshes came in these episodes, the nearest first. None or one."""
    results = [result for result in results if "meshes" in result]
    found = [{mesh_name(row["name"], one): row for row in one["meshes"]} for one in results]
    nearest = sorted((row["distance_m"], name) for each in found for name, row in each.items())
    rows = [
        [name, *(_approach(each.get(name)) for each in found)]
        for name in dict.fromkeys(name for _, name in nearest)
    ]
    headings = ["barrier", *(f"episode {result['episode']}" for result in results)]
    title = "Least distance of the true meshes, where they came near"
    return [(title, headings, rows)] if rows else []


def _approach(row: MeshFigures | None) -> str:
    return "far" if row is None else f"{amount_text(row['distance_m'], 'm')} at {row['t']:.2f} s"


def barrier_table(results: Sequence[EpisodeSummary]) -> list[Table]:
    """The least h of each row in these episodes, by unit and the nearest first. None or one."""
    results = [result for result in results if result["barriers"]]
    least: dict[tuple[str, str], dict[int, float]] = {}
    for result in results:
        for row in result["barriers"]:
            if row["min"] is not None:
                least.setdefault((row["unit"], row["name"]), {})[result["episode"]] = row["min"]
    nearest = sorted(least, key=lambda key: (key[0], min(least[key].values())))
    by_unit = [list(keys) for _, keys in groupby(nearest, key=lambda key: key[0])]
    # The page folds a long table, so the nearest rows of every unit come before all the others.
    ordered = [key for keys in by_unit for key in keys[:_LEADING_ROWS]]
    ordered += [key for keys in by_unit for key in keys[_LEADING_ROWS:]]
    rows = [
        [name, *(_amount(least[unit, name].get(result["episode"]), unit) for result in results)]
        for unit, name in (ordered if len(nearest) > FOLDED_BEYOND else nearest)
    ]
    headings = ["barrier", *(f"episode {result['episode']}" for result in results)]
    return [("Least h of each barrier; below 0 is unsafe", headings, rows)] if rows else []


def without_empty_columns(table: Table) -> Table:
    """The table without the columns in which nothing was measured."""
    title, headings, rows = table
    kept = [i for i in range(len(headings)) if not rows or any(row[i] != ABSENT for row in rows)]
    return title, [headings[i] for i in kept], [[row[i] for i in kept] for row in rows]


def episode_tables(episodes: Sequence[Episode], results: Sequence[EpisodeSummary]) -> list[Table]:
    """The tables with a row for each episode, but for those that would hold only its number."""
    tables = [
        ("Episodes", *episode_table(results)),
        _bounds(results),
        _estimators(episodes, results),
        _timing(episodes),
    ]
    return [table for table in map(without_empty_columns, tables) if len(table[1]) > 1]
