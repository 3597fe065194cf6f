"""The report's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flows.report.views import BLUE, GREY, INK, ORANGE, RED, View
from flows.workspace.runs import written
from pdl.data.tables import read_table
from pdl.storage.files import atomic


def panels(count: int, height: float = 3.0, columns: int = 0) -> tuple[Figure, list[Any]]:
    """A figure of panels that share a y axis."""
    columns = columns or count
    figure = Figure((10, height * -(-count // columns)), layout="constrained")
    axes = figure.subplots(-(-count // columns), columns, sharey=True, squeeze=False).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    for unused in axes[count:]:
        unused.set_visible(False)
    return figure, list(axes[:count])


def save(figure: Figure, path: Path) -> Path:
    """Write a PNG atomically."""
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)
    return path


def plot_violation(episodes: Sequence[Mapping[str, Any]], path: Path) -> Path:
    """Violation by episode."""
    figure, (axes,) = panels(1, 2.6)
    numbers = [episode["episode"] for episode in episodes]
    for key, style, label in (
        ("max_violation_m", {"color": BLUE}, "violation"),
        (
            "max_path_violation_m",
            {"color": GREY, "linestyle": "--", "zorder": 1},
            "worst −h at any tick",
        ),
    ):
        axes.plot(
            numbers, [100 * episode[key] for episode in episodes], marker="o", label=label, **style
        )
    if failed := [episode for episode in episodes if episode["outcome"] != "completed"]:
        heights = [100 * episode["max_violation_m"] for episode in failed]
        axes.plot(
            [e["episode"] for e in failed], heights, "x", color=RED, ms=12, label="did not complete"
        )
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="episode", ylabel="cm", title="Violation by episode")
    axes.legend(frameon=False)
    return save(figure, path)


def plot_barriers(views: Sequence[View], path: Path, columns: int = 0) -> Path:
    """Each h against time, a panel for each experiment."""
    figure, axes = panels(len(views), columns=columns)
    for view, panel in zip(views, axes, strict=True):
        names = view.system.columns("h")
        for name in names:
            panel.plot(
                view.log["t"], 100 * view.log[name], linewidth=1, label=name.replace("_", "")
            )
        panel.axhline(0, color=INK, linewidth=0.8)
        panel.set(xlabel="time (s)", title=view.title, ylim=view.barrier_range)
    axes[0].set_ylabel("h (cm); below 0 is unsafe")
    if len(names) <= 8:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False
        )
    return save(figure, path)


def plot_task(views: Sequence[View], path: Path) -> Path | None:
    """The system's own picture of the task, if it has one."""
    figure, (axes,) = panels(1)
    colors = [ORANGE, BLUE][-len(views) :]
    if not all(view.plot_task(axes, color) for view, color in zip(views, colors, strict=True)):
        return None
    figure.legend(loc="outside right upper", frameon=False)
    return save(figure, path)


def plot_fit(view: View, path: Path) -> Path | None:
    """The measured δ beside the δ̂ that was predicted before this data existed."""
    if not written(view.episode.dataset) or (data := read_table(view.episode.dataset)).empty:
        return None
    data = data[data["t"] < data["t"].iloc[0] + 3]
    rows = list(zip(view.system.columns("residual"), view.system.columns("error"), strict=True))[:2]
    figure, axes = panels(len(rows))
    for index, (panel, (residual, error)) in enumerate(zip(axes, rows, strict=True), start=1):
        measured = data[residual].where(data["interior"], np.nan)
        panel.plot(data["t"], measured, color=GREY, linewidth=2.5, label="measured")
        panel.plot(data["t"], measured - data[error], color=BLUE, linewidth=1, label="predicted")
        panel.set(xlabel="time (s)", title=f"Residual of h{index}, {view.title}")
    axes[0].set_ylabel("δ")
    axes[0].legend(frameon=False)
    return save(figure, path)
