"""What the terminal shows. Progress goes to standard error and results to standard output."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

progress = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(message: str) -> None:
    """One line of progress."""
    progress.print(message)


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
    """The outcome, with the reason for a stop."""
    reason = episode.get("stop_reason")
    return episode["outcome"] + (f" ({reason})" if reason else "")


EPISODE_HEADINGS = ("episode", "violation cm", "path cm", "slip mm", "steps", "outcome")


def episode_row(episode: Mapping[str, Any]) -> list[object]:
    """The cells under `EPISODE_HEADINGS`."""
    return [
        episode["episode"],
        f"{100 * episode['max_violation_m']:.2f}",
        f"{100 * episode['max_path_violation_m']:.2f}",
        f"{1000 * episode['max_slip_m']:.1f}",
        f"{episode['steps_completed']}/{episode['steps_planned']}",
        outcome_text(episode),
    ]


def print_summary(summary: Mapping[str, Any], as_json: bool) -> None:
    """The result of `run` or `evaluate`."""
    if as_json:
        return print_json(summary)
    print_table(EPISODE_HEADINGS, map(episode_row, summary["episodes"]))
    print(f"\nbest controller: {summary['best_controller'] or 'none: no experiment completed'}")
    print(f"report: {summary['report']}")
