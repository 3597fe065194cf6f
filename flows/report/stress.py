"""The pictures of a stress test."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flows.report.attachments import attach
from flows.report.figures import Margins, panels, save
from pdl.arrays import Array
from pdl.data.headers import NO_UNIT
from pdl.evaluation.wording import display_unit
from pdl.systems.base import BarrierRow

_NAMED_ROWS = 3
_LINEAR_WITHIN = {"m": 0.001}
_LINEAR_ELSE = 0.01
"""The axis of h is linear this near zero, in a row's own unit, and logarithmic beyond."""


def draw_stress(
    folder: Path, rows: Sequence[BarrierRow], least: Array, t: Array, h: Array, worst: str
) -> None:
    """`least` is trials × rows. `t` and `h` (ticks × rows) are of the trial called `worst`."""
    units = np.array([row.unit or NO_UNIT for row in rows])
    kinds = list(dict.fromkeys(units.tolist()))
    spread, spread_panels = panels(len(kinds), sharey=False)
    course, course_panels = panels(len(kinds), sharey=False, room=Margins(above=0.7))
    for unit, by_trial, by_time in zip(kinds, spread_panels, course_panels, strict=True):
        own, (factor, shown) = np.flatnonzero(units == unit), display_unit(unit)
        nearest = np.sort(factor * least[:, own].min(axis=1))
        by_trial.plot(np.arange(1, len(nearest) + 1), nearest, ".", markersize=4)
        by_trial.set(xlabel="trials, nearest first", ylabel=f"least h ({shown})")
        for row in own[np.argsort(h[:, own].min(axis=0))[:_NAMED_ROWS]]:
            by_time.plot(t, factor * h[:, row], label=rows[row].name.replace("$", r"\$"))
        by_time.set(xlabel="time (s)", ylabel=f"h ({shown})")
        by_time.legend(fontsize="x-small", frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
        for panel in (by_trial, by_time):
            panel.set_yscale("symlog", linthresh=factor * _LINEAR_WITHIN.get(unit, _LINEAR_ELSE))
            panel.axhline(0, color="black", linewidth=0.8)
    captions = {
        "nearest.png": "How near each trial came to a barrier. Below the line it crossed.",
        "worst.png": f"The nearest barriers in the worst trial: {worst}.",
    }
    for figure, name in zip((spread, course), captions, strict=True):
        save(figure, folder / name)
    attach(folder, "stress", captions)
