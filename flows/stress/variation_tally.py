"""What the trials' variations add up to."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from flows.stress.disturbances import JOLT_SECONDS, Disturbance
from flows.stress.tally import tally
from flows.stress.trials import Verdict
from flows.stress.variations import Case, Variation
from pdl.evaluation.wording import ABSENT, Table, amount_text
from pdl.systems.base import System

_FAILURES_SHOWN = 3


class CaseTally(TypedDict):
    """The runs of one case, judged as trials are."""

    trials: int
    held: int
    failed_trials: list[int]
    max_violation_m: float | None
    jolted: int
    """Runs that were too fast only just after hitting the obstruction or being freed of it."""


class StrayingTally(CaseTally):
    """The largest of each figure of `Straying`, and the median gap."""

    gap_rad: float
    median_gap_rad: float
    overshoot_rad: float
    final_gap_rad: float


class VariationTally(TypedDict):
    """The dictionaries have a key for each disturbance that was run."""

    disturbed: dict[str, CaseTally]
    disturbed_violations: int
    """Of both dictionaries."""
    strayed: dict[str, StrayingTally]
    max_strayed_rad: float | None
    max_overshoot_rad: float | None
    swings_left_out: int
    """For which no harmless swing was found."""


def _case_tally(runs: Sequence[Variation], system: System) -> CaseTally:
    verdicts = [run.verdict for run in runs if run.verdict]
    figures = tally(verdicts, system)
    return CaseTally(
        trials=figures["trials"],
        held=figures["held"],
        failed_trials=figures["failed_trials"],
        max_violation_m=figures["max_violation_m"],
        jolted=sum(verdict.jolted for verdict in verdicts),
    )


def _straying_tally(runs: Sequence[Variation], system: System) -> StrayingTally:
    gaps, overshoots, final_gaps = np.array([run.straying for run in runs]).T
    return StrayingTally(
        **_case_tally(runs, system),
        gap_rad=float(gaps.max()),
        median_gap_rad=float(np.median(gaps)),
        overshoot_rad=float(overshoots.max()),
        final_gap_rad=float(final_gaps.max()),
    )


def tally_variations(variations: Sequence[Variation], system: System) -> VariationTally:
    """Count those that held, and find how far the harmless ones strayed."""

    def by_disturbance(hostile: bool) -> dict[str, list[Variation]]:
        groups = {
            kind.value: [
                run for run in variations if run.verdict and run.case == Case(hostile, kind)
            ]
            for kind in Disturbance
        }
        return {name: runs for name, runs in groups.items() if runs}

    disturbed = {name: _case_tally(runs, system) for name, runs in by_disturbance(True).items()}
    strayed = {name: _straying_tally(runs, system) for name, runs in by_disturbance(False).items()}
    return VariationTally(
        disturbed=disturbed,
        disturbed_violations=sum(not run.verdict.held for run in variations if run.verdict),
        strayed=strayed,
        max_strayed_rad=max((case["gap_rad"] for case in strayed.values()), default=None),
        max_overshoot_rad=max((case["overshoot_rad"] for case in strayed.values()), default=None),
        swings_left_out=sum(run.verdict is None for run in variations),
    )


def spelled(disturbance: str) -> str:
    """Such as `blocked joint`."""
    return disturbance.replace("_", " ")


def _milliradians(value: float) -> str:
    return f"{1000 * value:.1f}"


def variation_tables(figures: VariationTally) -> list[Table]:
    """One for hostile commands and one for harmless ones, where there were any."""

    def deepest(case: CaseTally) -> str:
        depth = case["max_violation_m"]
        return ABSENT if depth is None else amount_text(depth, "m")

    def distances(case: StrayingTally) -> list[str]:
        values = (
            case["median_gap_rad"],
            case["gap_rad"],
            case["overshoot_rad"],
            case["final_gap_rad"],
        )
        return list(map(_milliradians, values))

    hostile: Table = (
        "Hostile trials again, with a disturbance",
        ["disturbance", "trials", "held", "deepest crossing"],
        [
            [spelled(name), case["trials"], case["held"], deepest(case)]
            for name, case in figures["disturbed"].items()
        ],
    )
    harmless: Table = (
        "Harmless commands: mrad (or mm) from the same robot with no filter",
        ["disturbance", "trials", "held", "median gap", "largest gap", "overshoot", "final gap"],
        [
            [spelled(name), case["trials"], case["held"], *distances(case)]
            for name, case in figures["strayed"].items()
        ],
    )
    return [table for table in (hostile, harmless) if table[2]]


def variation_headline(figures: VariationTally) -> list[str]:
    """The result in a sentence for each kind of command."""
    sentences = []
    if cases := figures["disturbed"].values():
        held, trials = sum(case["held"] for case in cases), sum(case["trials"] for case in cases)
        sentences.append(f"With a disturbance, {held} of {trials} held")
    gap, overshoot = figures["max_strayed_rad"], figures["max_overshoot_rad"]
    if gap is not None and overshoot is not None:
        sentences.append(
            f"The filter strayed up to {_milliradians(gap)} mrad from harmless commands, and "
            f"{_milliradians(overshoot)} mrad beyond their range"
        )
    return sentences


def variation_cautions(figures: VariationTally) -> list[str]:
    """What the counts alone would hide."""
    cases = [*figures["disturbed"].items(), *figures["strayed"].items()]
    blocked = [case for name, case in cases if name == Disturbance.BLOCKED_JOINT]
    found = []
    if jolted := sum(case["jolted"] for case in blocked):
        found.append(
            f"{jolted} run(s) passed a speed limit within {JOLT_SECONDS} s of a joint hitting its "
            "obstruction or being freed. That is the impact, or a servo's own snap, and fails none"
        )
    if failed := sum(len(case["failed_trials"]) for case in blocked):
        found.append(
            f"{failed} run(s) failed with a blocked joint. An impact alone can throw the other "
            "joints past a barrier, so they are not among the hostile trials' `violations`"
        )
    if left_out := figures["swings_left_out"]:
        found.append(
            f"{left_out} harmless run(s) were left out, as no swing stayed clear of the barriers "
            "without the filter. Try a smaller stress.swing"
        )
    return found


def failure_lines(verdicts: Sequence[Verdict], variations: Sequence[Variation]) -> list[str]:
    """Why the first few trials failed, and the first few variations."""

    def how(case: Case) -> str:
        commands = "hostile" if case.hostile else "harmless"
        plain = case.disturbance is Disturbance.NONE
        return f" with {commands} commands" + ("" if plain else f" ({spelled(case.disturbance)})")

    trials = [(verdict, "") for verdict in verdicts]
    varied = [(run.verdict, how(run.case)) for run in variations if run.verdict]
    found = []
    for noun, runs in (("trial(s)", trials), ("variation(s)", varied)):
        lines = [
            f"trial {one.number} failed{case}: {one.reason}. `--replay {one.number}` shows it"
            for one, case in runs
            if not one.held
        ]
        found += lines[:_FAILURES_SHOWN]
        if rest := lines[_FAILURES_SHOWN:]:
            found.append(f"{len(rest)} more {noun} failed. `--json` lists them as `failed_trials`")
    return found


def variation_metrics(figures: VariationTally) -> dict[str, Any]:
    """Each case's numbers, named as `strayed.noisy_targets.gap_rad` is."""
    return {
        f"{group}.{name}.{key}": value
        for group, cases in (("disturbed", figures["disturbed"]), ("strayed", figures["strayed"]))
        for name, case in cases.items()
        for key, value in case.items()
        if isinstance(value, int | float)
    }
