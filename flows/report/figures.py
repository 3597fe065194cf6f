"""The report's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from flows.report.views import BLUE, GREY, INK, ORANGE, RED, View
from flows.workspace.runs import written
from pdl.data.headers import NO_UNIT
from pdl.data.tables import read_table
from pdl.evaluation.metrics import conclusive
from pdl.evaluation.strategy import Scoring
from pdl.evaluation.wording import display_unit, never_active
from pdl.storage.files import atomic

_WIDTH, _SHARED_GAP, LEGEND_LINE = 10.0, 0.3, 0.25
"""Inches: of every figure, between panels that share a y axis, and for a line of a legend."""
_BARRIER_HEIGHT, _TITLE_LINE = 2.55, 0.2
_COMPRESSION = 3
_LEGEND_COLUMNS = 2
_NAMED_ROWS = 5
"""Of each unit, this many rows of h get a colour and a name: those nearest to their boundary."""
_FITTED_ROWS = 2
_FITTED_SECONDS = 3.0
_CONSTANT = 1e-6
"""A row of h that varies less than this, as that of a link on its own axis, shows no fit."""


def escaped(name: str) -> str:
    """Escape dollar signs, between which Matplotlib would read mathematics."""
    return name.replace("$", r"\$")


class Margins(NamedTuple):
    """Inches for the words around each panel. A layout engine would double a figure's cost."""

    above: float = 0.4
    below: float = 0.55
    left: float = 0.95
    right: float = 0.2


_USUAL = Margins()


def room_for_titles(views: Sequence[View], more_lines: int = 0) -> Margins:
    """A comparison's titles have more than one line."""
    breaks = more_lines + max(view.title.count("\n") for view in views)
    return Margins(above=_USUAL.above + _TITLE_LINE * breaks)


def _grid(
    figure: Figure, count: int, columns: int, sharey: bool, band: tuple[float, float], room: Margins
) -> list[Any]:
    """Panels between the bottom and the top of `band`, which are in inches."""
    rows, (bottom, top), height = -(-count // columns), band, figure.get_figheight()
    across, down = _SHARED_GAP if sharey else room.left, room.above + room.below
    panel_width = (_WIDTH - room.left - room.right + across) / columns - across
    places = {
        "left": room.left / _WIDTH,
        "right": 1 - room.right / _WIDTH,
        "bottom": (bottom + room.below) / height,
        "top": (top - room.above) / height,
        "wspace": across / panel_width,
        "hspace": down / ((top - bottom) / rows - down),
    }
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False, gridspec_kw=places).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    for unused in axes[count:]:
        unused.set_visible(False)
    return list(axes[:count])


def panels(
    count: int,
    height: float = 3.0,
    columns: int = 0,
    sharey: bool = True,
    room: Margins = _USUAL,
    footer: float = 0.0,
) -> tuple[Figure, list[Any]]:
    """A figure of panels, which by default share a y axis, above `footer` inches for a legend."""
    columns = columns or count
    top = footer + height * -(-count // columns)
    figure = Figure((_WIDTH, top))
    return figure, _grid(figure, count, columns, sharey, (footer, top), room)


def save(figure: Figure, path: Path) -> Path:
    """Write a PNG atomically."""
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100, pil_kwargs={"compress_level": _COMPRESSION})
    return path


def _plot_unit(axes: Any, episodes: Sequence[Mapping[str, Any]], unit: str) -> None:
    """An episode with nothing measured in this unit leaves a gap."""
    factor, shown = display_unit(unit)
    numbers = np.array([episode["episode"] for episode in episodes])
    heights = factor * np.array([episode["violations"].get(unit, np.nan) for episode in episodes])
    axes.plot(numbers, heights, "o-", color=BLUE, label="violation")
    if any("landing_errors_m" in episode for episode in episodes):
        path = [np.nan if e["min_barrier"] is None else e["max_path_violation_m"] for e in episodes]
        style = {"color": GREY, "zorder": 1, "label": "worst −h at any tick"}
        axes.plot(numbers, factor * np.array(path), "o--", **style)
    completed = np.array([episode["outcome"] == "completed" for episode in episodes])
    marks = {
        "did not complete": ("x", RED, ~completed),
        "data missing": ("s", ORANGE, completed & [not conclusive(e) for e in episodes]),
        "filter never active": ("D", INK, np.array([never_active(e) for e in episodes])),
    }
    for label, (marker, color, chosen) in marks.items():
        if (chosen := chosen & np.isfinite(heights)).any():
            style = {"color": color, "ms": 12, "fillstyle": "none", "label": label}
            axes.plot(numbers[chosen], heights[chosen], marker, **style)
    for index, number in enumerate(numbers[np.isnan(heights)]):
        axes.axvline(number, color=RED, linestyle=":", label=None if index else "not measured")
    axes.axhline(0, color=INK, linewidth=0.8, zorder=0)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="episode", ylabel=shown, title="Violation by episode")


def plot_violation(episodes: Sequence[Mapping[str, Any]], path: Path) -> Path | None:
    """Violation by episode, a panel for each unit. None if no violation was measured."""
    if not (units := dict.fromkeys(unit for e in episodes for unit in e["violations"])):
        return None
    figure, axes = panels(len(units), 2.6, sharey=False)
    for panel, unit in zip(axes, units, strict=True):
        _plot_unit(panel, episodes, unit)
    axes[0].legend(frameon=False)
    return save(figure, path)


def _least_by_row(views: Sequence[View]) -> dict[str, dict[str, float]]:
    """For each unit, each row's name and its least h in any of the experiments."""
    least: dict[str, dict[str, float]] = {}
    for view in views:
        for row, column in zip(view.system.barrier_rows, view.system.columns("h"), strict=True):
            rows = least.setdefault(row.unit or NO_UNIT, {})
            rows[row.name] = min(rows.get(row.name, np.inf), view.log[column].min())
    return least


def _plot_rows(panel: Any, view: View, unit: str, named: list[str]) -> None:
    factor, _ = display_unit(unit)
    for row, column in zip(view.system.barrier_rows, view.system.columns("h"), strict=True):
        if (row.unit or NO_UNIT) != unit:
            continue
        style = {"color": GREY, "linewidth": 0.5, "zorder": 1, "label": "the other rows"}
        if row.name in named:
            style = {"color": f"C{named.index(row.name)}", "linewidth": 1, "label": row.name}
        panel.plot(view.log["t"], factor * view.log[column], **style)
    panel.axhline(0, color=INK, linewidth=0.8)
    panel.set(xlabel="time (s)", title=view.title)


def plot_barriers(views: Sequence[View], path: Path, columns: int = 0) -> Path:
    """Each h against time, as the sensors gave it: for each unit, a panel for each experiment."""
    least, columns = _least_by_row(views), columns or len(views)
    keyed = min(max(map(len, least.values())), _NAMED_ROWS + 1)
    footer = LEGEND_LINE * -(-keyed // _LEGEND_COLUMNS)
    height = footer + _BARRIER_HEIGHT * -(-len(views) // columns)
    figure = Figure((_WIDTH, height * len(least)))
    for below, (unit, rows) in enumerate(reversed(least.items())):
        named = sorted(rows, key=rows.__getitem__)[:_NAMED_ROWS]
        band = below * height + footer, (below + 1) * height
        axes = _grid(figure, len(views), columns, True, band, room_for_titles(views))
        lines: dict[str, Any] = {}
        for view, panel in zip(views, axes, strict=True):
            _plot_rows(panel, view, unit, named)
            lines |= {line.get_label(): line for line in panel.lines}
        focus = views[0].barrier_range
        if unit == "m" and focus and 100 * min(rows.values()) < focus[1]:  # else it would be empty
            axes[0].set_ylim(focus)
        axes[0].set_ylabel(f"h ({display_unit(unit)[1]}); below 0 is unsafe")
        labels = [label for label in (*named, "the other rows") if label in lines]
        handles = [lines[label] for label in labels]
        figure.legend(
            handles,
            [escaped(label) for label in labels],
            loc="upper center",
            bbox_to_anchor=(0.5, band[0] / figure.get_figheight()),
            borderaxespad=0,
            ncols=_LEGEND_COLUMNS,
            fontsize=9,
            frameon=False,
        )
    return save(figure, path)


def plot_task(views: Sequence[View], path: Path) -> Path | None:
    """The system's own picture of the task, if it has one."""
    figure, (axes,) = panels(1, room=Margins(right=1.4))
    colors = [ORANGE, BLUE][-len(views) :]
    if not all(view.plot_task(axes, color) for view, color in zip(views, colors, strict=True)):
        return None
    figure.legend(loc="upper right", frameon=False)
    return save(figure, path)


def plot_fit(view: View, path: Path) -> Path | None:
    """The measured δ beside the δ̂ that was predicted before this data existed."""
    if not written(view.episode.dataset) or (data := read_table(view.episode.dataset)).empty:
        return None
    data, system = data[data["t"] < data["t"].iloc[0] + _FITTED_SECONDS], view.system
    # Rows that were crossed, or nearly so, are those whose prediction mattered.
    h = view.log[system.columns("h")].to_numpy()
    nearest = np.lexsort((h.min(axis=0), np.ptp(h, axis=0) < _CONSTANT))[:_FITTED_ROWS]
    figure, axes = panels(len(nearest), sharey=False, room=room_for_titles([view], more_lines=1))
    for panel, index in zip(axes, sorted(nearest), strict=True):
        row = system.barrier_rows[index]
        measured = data[system.columns("residual")[index]].where(data["interior"], np.nan)
        predicted = measured - data[system.columns("error")[index]]
        panel.plot(data["t"], measured, color=GREY, linewidth=2.5, label="measured")
        panel.plot(data["t"], predicted, color=BLUE, linewidth=1, label="predicted")
        label = f"δ ({Scoring.of(system.kind).residual_unit(row)})" if row.unit else "δ"
        panel.set(xlabel="time (s)", ylabel=label, title=f"{escaped(row.name)}\n{view.title}")
    axes[0].legend(frameon=False)
    return save(figure, path)
