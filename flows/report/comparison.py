"""The comparison's figure: a panel for each controller."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from flows.report.figures import LEGEND_LINE, panels, plot_barriers, room_for_titles, save
from flows.report.views import BLUE, INK, ORANGE, RED, View
from pdl.biped.system import Biped
from pdl.controller import load_controller
from pdl.evaluation.metrics import true_barriers
from pdl.systems.base import stack

_COLUMNS = 4
_FIRST_PHASE = 0.7
"""Before this, the window on the stone is still wide open."""
_LAST_PHASE = 1.1
_COLORS = (BLUE, ORANGE)


def _plot_steps(panel: Any, view: View, biped: Biped) -> float:
    """Draw the panel, and return the least h at a landing, in cm."""
    log = {name: view.log[name].to_numpy() for name in view.log}
    h = 100 * true_barriers(log, load_controller(view.episode.controller))
    phase = biped.phase(stack(log, biped.columns("q")))
    landings = np.flatnonzero(np.diff(log["step"]))
    for rows in np.split(np.arange(len(phase)), landings + 1):
        for row, color in enumerate(_COLORS):
            panel.plot(phase[rows], h[rows, row], color=color, linewidth=0.7, alpha=0.55)

    errors = 100 * np.abs(view.header["metrics"]["landing_errors_m"])
    room = 100 * view.header["task"]["stone_width"] / 2 - errors
    colors = np.where(room < 0, RED, INK).tolist()
    panel.scatter(phase[landings], room, s=14, c=colors, zorder=3, linewidths=0)
    panel.axhline(0, color=INK, linewidth=0.8)
    panel.set_title(view.title, fontsize=10)
    panel.set(xlabel="phase τ", xlim=(_FIRST_PHASE, _LAST_PHASE))
    return float(room.min(initial=0.0))


def plot_comparison(views: Sequence[View], path: Path) -> Path:
    """For a biped, h against phase with the steps overlaid. For any other robot, against time."""
    biped = views[0].system
    if not isinstance(biped, Biped):
        return plot_barriers(views, path, columns=3)
    columns, room = min(_COLUMNS, len(views)), room_for_titles(views)
    figure, axes = panels(len(views), columns=columns, room=room, footer=LEGEND_LINE)
    deepest = min(_plot_steps(panel, view, biped) for panel, view in zip(axes, views, strict=True))
    width = 100 * biped.description["stone_width"]
    bottom, top = max(min(1.2 * deepest, -width), -3 * width), 1.5 * width
    for panel in axes:
        panel.axhspan(bottom, 0, color=RED, alpha=0.06, linewidth=0)
        panel.set_ylim(bottom, top)
    for panel in axes[::_COLUMNS]:
        panel.set_ylabel("h (cm); below 0 is unsafe")
    edges = zip(_COLORS, biped.barrier_rows, strict=True)
    dots = ((INK, "landed on the stone"), (RED, "missed"))
    handles = [
        *(Line2D([], [], color=color, label=row.name) for color, row in edges),
        *(Line2D([], [], color=color, marker="o", ls="", label=label) for color, label in dots),
    ]
    figure.legend(handles=handles, loc="lower center", borderaxespad=0, ncols=4, frameon=False)
    return save(figure, path)
