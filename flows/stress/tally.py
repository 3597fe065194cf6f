"""What many trials add up to."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from scipy.special import betaincinv

from flows.stress.trials import Verdict
from pdl.data.headers import NO_UNIT
from pdl.evaluation.wording import Table, amount_text, mesh_name
from pdl.systems.base import System

CONFIDENCE = 0.95
_ROWS_SHOWN = 12


class RowTally(TypedDict):
    """One row of h. Below zero it was crossed."""

    name: str
    unit: str
    closest: float
    median_closest: float


class MeshTally(TypedDict):
    """What the links' true geometry did, whatever their spheres did."""

    touched: int
    closest_m: float
    name: str | None


class Tally(TypedDict):
    """The figures of a stress test."""

    trials: int
    held: int
    violations: int
    violation_rate_bound: float
    confidence: float
    past_urdf_limit_or_broken_off: int
    max_violation_m: float | None
    """Of the rows in metres, as is `closest_m`; None if there are none."""
    closest_m: float | None
    infeasible_share: float
    barriers: list[RowTally]
    failed_trials: list[int]
    meshes: MeshTally | None
    """None unless a barrier guards links."""
    trials_with_a_passing_ball: int


def rate_bound(failures: int, trials: int) -> float:
    """Clopper and Pearson's one-sided upper bound on the chance that a trial fails."""
    if failures == trials:
        return 1.0
    return float(betaincinv(failures + 1, trials - failures, CONFIDENCE))


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    """The deepest crossing, among the trials with a contact, or else a fault, if there are any."""
    return max(verdicts, key=lambda one: (one.touched, one.fault is not None, one.depth))


def _meshes(verdicts: Sequence[Verdict]) -> MeshTally | None:
    measured = [(v.mesh_distance, v.mesh_name) for v in verdicts if v.mesh_distance is not None]
    if not measured:
        return None
    closest, name = min(measured)
    return MeshTally(touched=sum(v.touched for v in verdicts), closest_m=closest, name=name)


def tally(verdicts: Sequence[Verdict], system: System) -> Tally:
    """Count the trials that held, and find how near each row came."""
    least = np.array([verdict.least for verdict in verdicts])
    rows = [
        RowTally(
            name=row.name,
            unit=row.unit or NO_UNIT,
            closest=float(values.min()),
            median_closest=float(np.median(values)),
        )
        for row, values in zip(system.barrier_rows, least.T, strict=True)
    ]
    closest = min((row["closest"] for row in rows if row["unit"] == "m"), default=None)
    failed = [verdict.number for verdict in verdicts if not verdict.held]
    return Tally(
        trials=len(verdicts),
        held=len(verdicts) - len(failed),
        violations=len(failed),
        violation_rate_bound=rate_bound(len(failed), len(verdicts)),
        confidence=CONFIDENCE,
        past_urdf_limit_or_broken_off=sum(verdict.fault is not None for verdict in verdicts),
        max_violation_m=None if closest is None else max(0.0, -closest),
        closest_m=closest,
        infeasible_share=float(np.mean([verdict.infeasible_share for verdict in verdicts])),
        barriers=rows,
        failed_trials=failed,
        meshes=_meshes(verdicts),
        trials_with_a_passing_ball=sum(verdict.lanes > 0 for verdict in verdicts),
    )


def headline(figures: Tally) -> str:
    """The result in a few sentences."""
    sentences = [
        f"{figures['held']} of {figures['trials']} hostile trials held",
        f"With {CONFIDENCE:.0%} confidence, at most {figures['violation_rate_bound']:.2%} of such "
        "trials fail",
    ]
    if passing := figures["trials_with_a_passing_ball"]:
        sentences.append(f"A ball passed in {passing}")
    if meshes := figures["meshes"]:
        name = mesh_name(str(meshes["name"]), figures)
        nearest = f"{amount_text(meshes['closest_m'], 'm')}, at {name}"
        sentences.append(f"A true mesh touched in {meshes['touched']}; the least gap was {nearest}")
    return ". ".join(sentences)


def barrier_table(figures: Tally) -> Table:
    """The rows that came nearest, the nearest of each unit first."""
    by_unit: dict[str, list[RowTally]] = {}
    for row in sorted(figures["barriers"], key=lambda row: row["closest"]):
        by_unit.setdefault(row["unit"], []).append(row)
    each = max(1, _ROWS_SHOWN // len(by_unit))
    rows = [
        [row["name"], amount_text(row["closest"], unit), amount_text(row["median_closest"], unit)]
        for unit in sorted(by_unit)
        for row in by_unit[unit][:each]
    ]
    headings = ["barrier", "in any trial", "in the median trial"]
    return "The least h of the nearest barriers (below zero is a crossing)", headings, rows
