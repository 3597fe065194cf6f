"""What the terminal shows. Progress goes to standard error and results to standard output."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from pdl.evaluation.wording import (
    ABSENT,
    amount_text,
    crossed_barriers,
    listed,
    mesh_name,
    mesh_text,
    path_unit,
    slip_text,
    violation_text,
)

progress = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
progress_log = logging.getLogger("pdl.progress")
"""Every line of progress, for whoever adds a handler."""
progress_log.setLevel(logging.INFO)
progress_log.propagate = False


def say(message: str) -> None:
    """One line of progress."""
    progress.print(message)
    progress_log.info(message)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table of results."""
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)


def print_json(value: Any) -> None:
    """The whole of standard output under `--json`."""
    print(json.dumps(value, indent=1, allow_nan=False))


def outcome_text(episode: Mapping[str, Any]) -> str:
    """The outcome, with the reason for a stop, and a mark if the controller failed screening."""
    reason = episode.get("stop_reason")
    text = episode["outcome"] + (f" ({reason})" if reason else "")
    return text + (", failed screening" if episode.get("screening") else "")


def result_line(episode: Mapping[str, Any]) -> str:
    """How one experiment went."""
    meshes = f", true meshes {mesh_text(episode)}" if "meshes" in episode else ""
    return f"{outcome_text(episode)}, violation {violation_text(episode)}{meshes}"


def _path_text(episode: Mapping[str, Any]) -> str:
    unit = path_unit(episode)
    return amount_text(episode["max_path_violation_m"], unit) if unit else ABSENT


def episode_table(episodes: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows. A column that would say nothing of these episodes is left out."""
    columns = {
        "episode": [str(episode["episode"]) for episode in episodes],
        "violation": [violation_text(episode) for episode in episodes],
    }
    if any("landing_errors_m" in episode for episode in episodes):
        columns["path"] = [_path_text(episode) for episode in episodes]
        columns["slip"] = [slip_text(episode) for episode in episodes]
        columns["steps"] = [f"{e['steps_completed']}/{e['steps_planned']}" for e in episodes]
    elif any(map(crossed_barriers, episodes)):
        columns["barrier"] = [
            ", ".join(crossed_barriers(episode)) or ABSENT for episode in episodes
        ]
    if any("meshes" in episode for episode in episodes):
        columns["true meshes"] = [mesh_text(episode) for episode in episodes]
    if any(episode.get("meshes") for episode in episodes):
        columns["nearest"] = [
            mesh_name(e["meshes"][0]["name"], e) if e.get("meshes") else ABSENT for e in episodes
        ]
    columns["outcome"] = [outcome_text(episode) for episode in episodes]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def caution_lines(episodes: Iterable[Mapping[str, Any]]) -> list[str]:
    """Each caution once, after the episodes that it is about."""
    numbers: dict[str, list[str]] = {}
    for episode in episodes:
        for caution in episode.get("cautions", ()):
            numbers.setdefault(caution, []).append(str(episode["episode"]))
    return [
        f"{'episodes' if len(about) > 1 else 'episode'} {listed(about)}: {caution}"
        for caution, about in numbers.items()
    ]


def difference_lines(differences: list[str]) -> list[str]:
    """One line for an evaluated controller that today's settings would not build."""
    line = (
        f"the controller was built from other settings than the workspace's "
        f"({listed(differences)}). It keeps its own, and is measured against its own barriers"
    )
    return [line] if differences else []


def print_summary(summary: Mapping[str, Any], as_json: bool, learned: str | None = None) -> None:
    """The result of `run` or `evaluate`."""
    if as_json:
        return print_json(summary)
    episodes, best = summary["episodes"], summary["best_controller"]
    print_table(*episode_table(episodes))
    print()
    if learned:
        print(learned)
    for line in difference_lines(summary["differences"]) + caution_lines(episodes):
        print(f"note: {line}")
    if any(episode["screening"] for episode in episodes if episode["controller"] == best):
        best += " (failed screening: it may not move a robot)"
    print(f"best controller: {best or 'none: no experiment completed'}")
    print(f"report: {summary['report']}")
