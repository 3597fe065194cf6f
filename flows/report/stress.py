"""The pictures of a stress test."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from flows.report.attachments import attach
from flows.report.figures import Margins, escaped, panels, save
from flows.report.views import BLUE, GREY, ORANGE
from pdl.arrays import Array, Indices
from pdl.data.headers import NO_UNIT
from pdl.evaluation.wording import display_unit
from pdl.systems.base import BarrierRow

_NAMED_ROWS = 3
_LINEAR_WITHIN = {"m": 0.001}
_LINEAR_ELSE = 0.01
"""The axis of h is linear this near zero, in a row's own unit, and logarithmic beyond."""

_LINEAR_MRAD = 1.0


class JointTrace(NamedTuple):
    """One joint in one harmless run."""

    title: str
    t: Array
    target: Array
    unfiltered: Array
    filtered: Array


def _by_unit(rows: Sequence[BarrierRow]) -> dict[str, Indices]:
    units = np.array([row.unit or NO_UNIT for row in rows])
    return {unit: np.flatnonzero(units == unit) for unit in dict.fromkeys(units.tolist())}


def _scale_for_h(panel: Any, unit: str) -> None:
    linear = display_unit(unit)[0] * _LINEAR_WITHIN.get(unit, _LINEAR_ELSE)
    panel.set_yscale("symlog", linthresh=linear)
    panel.axhline(0, color="black", linewidth=0.8)


def _spread(rows: Sequence[BarrierRow], least: Array) -> Figure:
    figure, axes = panels(len(units := _by_unit(rows)), sharey=False)
    for (unit, own), panel in zip(units.items(), axes, strict=True):
        factor, shown = display_unit(unit)
        nearest = np.sort(factor * least[:, own].min(axis=1))
        panel.plot(np.arange(1, len(nearest) + 1), nearest, ".", markersize=4)
        panel.set(xlabel="trials, nearest first", ylabel=f"least h ({shown})")
        _scale_for_h(panel, unit)
    return figure


def _nearest_rows(rows: Sequence[BarrierRow], t: Array, h: Array) -> Figure:
    figure, axes = panels(len(units := _by_unit(rows)), sharey=False, room=Margins(above=0.7))
    for (unit, own), panel in zip(units.items(), axes, strict=True):
        factor, shown = display_unit(unit)
        for row in own[np.argsort(h[:, own].min(axis=0))[:_NAMED_ROWS]]:
            panel.plot(t, factor * h[:, row], label=escaped(rows[row].name))
        panel.set(xlabel="time (s)", ylabel=f"h ({shown})")
        panel.legend(fontsize="x-small", frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
        _scale_for_h(panel, unit)
    return figure


def draw_stress(
    folder: Path, rows: Sequence[BarrierRow], least: Array, t: Array, h: Array, worst: str
) -> None:
    """`least` is trials × rows. `t` and `h` (ticks × rows) are of the trial called `worst`."""
    save(_spread(rows, least), folder / "nearest.png")
    save(_nearest_rows(rows, t, h), folder / "worst.png")
    captions = {
        "nearest.png": "How near each trial came to a barrier. Below the line it crossed.",
        "worst.png": f"The nearest barriers in the worst trial: {worst}.",
    }
    attach(folder, "stress", captions)


def draw_disturbed(folder: Path, rows: Sequence[BarrierRow], t: Array, h: Array, name: str) -> None:
    """`t` and `h` (ticks × rows) are of the disturbed trial called `name`."""
    save(_nearest_rows(rows, t, h), folder / "disturbed.png")
    caption = f"The nearest barriers in the worst trial with a disturbance: {name}."
    attach(folder, "stress_disturbed", {"disturbed.png": caption})


def draw_straying(
    folder: Path, gaps: Mapping[str, Array], overshoots: Mapping[str, Array], worst: JointTrace
) -> None:
    """`gaps` and `overshoots` hold each harmless run's figure, by its disturbance."""
    figure, (*spreads, trace) = panels(3, sharey=False, room=Margins(below=0.6))
    for panel, figures, label in zip(
        spreads, (gaps, overshoots), ("gap", "overshoot"), strict=True
    ):
        for place, values in enumerate(figures.values()):
            across = place + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
            panel.plot(across, 1000 * np.sort(values), ".", color=BLUE, clip_on=False)
        names = [name.replace(" ", "\n") for name in figures]
        panel.set_xticks(range(len(names)), names, fontsize="x-small")
        panel.set_yscale("symlog", linthresh=_LINEAR_MRAD)
        panel.yaxis.set_major_formatter("{x:g}")
        top = max(10 * _LINEAR_MRAD, 2000 * max(values.max() for values in figures.values()))
        panel.set(ylabel=f"{label} (mrad or mm)", xlim=(-0.5, len(names) - 0.5), ylim=(0, top))
    trace.plot(worst.t, worst.target, "--", color=GREY, label="target")
    trace.plot(worst.t, worst.unfiltered, color=ORANGE, linewidth=2.5, label="no filter")
    trace.plot(worst.t, worst.filtered, color=BLUE, linewidth=1.2, label="filtered")
    trace.set(xlabel="time (s)", ylabel="position (rad or m)")
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3}
    trace.legend(fontsize="x-small", frameon=False, columnspacing=1, **above)
    save(figure, folder / "strayed.png")
    caption = (
        "How far the filter strayed from harmless commands, a dot for each run. "
        f"On the right is the furthest: {worst.title}."
    )
    attach(folder, "stress_strayed", {"strayed.png": caption})
