"""`pdl stress`: hostile trials in parallel, and their summary."""

from pathlib import Path
from typing import Any

import numpy as np

from flows.console import difference_lines, say
from flows.report.animation import write_worst_moments
from flows.report.attachments import attach
from flows.report.stress import JointTrace, draw_disturbed, draw_straying, draw_stress
from flows.report.views import view_of
from flows.stress.batch import KIND, batch_tags, read_batch
from flows.stress.disturbances import Disturbance
from flows.stress.tally import Tally, barrier_table, headline, tally, worst
from flows.stress.trials import Rig, Verdict
from flows.stress.variation_tally import (
    failure_lines,
    spelled,
    tally_variations,
    variation_cautions,
    variation_headline,
    variation_metrics,
    variation_tables,
)
from flows.stress.variations import Variation, disturbed, harmless, variations
from flows.studies.cluster import Cluster, run_trials
from flows.studies.summary import publish_study
from flows.studies.sweep import SWEEPS
from flows.studies.trial import Trial
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.differences import differences
from flows.workspace.runs import Episode, Run, new_name
from pdl.controller import Controller
from pdl.evaluation.wording import Table, listed
from pdl.exceptions import PdlError
from pdl.settings.params import Params

_LARGEST_BATCH = 250
"""Trials. Starting a batch's process costs about as much as twenty of them."""
_STILL = "worst-moment.png"


def _in_parallel(
    rig: Rig, numbers: range, folder: Path, cluster: Cluster
) -> tuple[list[Verdict], list[Variation]]:
    size = min(_LARGEST_BATCH, -(-len(numbers) // cluster.workers))
    batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    trials = [
        Trial(f"trials {own[0]} to {own[-1]}", rig.params, rig.controller, tags=batch_tags(own))
        for own in batches
    ]
    verdicts, varied = [], []
    for outcome in run_trials(trials, folder, KIND, cluster, tracked=False):
        if outcome.error:  # trials that are missing must not improve the figures
            raise PdlError(f"{outcome.run.folder}: some trials did not run: {outcome.error}")
        own_verdicts, own_variations = read_batch(outcome.run)
        verdicts += own_verdicts
        varied += own_variations
    return verdicts, varied


def _cautions(rig: Rig, figures: Tally) -> list[str]:
    document = rig.controller.document
    found = [f"not tried: {gap}" for gap in rig.controller.left_out]
    found += [f"the filter may fail: {hazard}" for hazard in rig.controller.hazards]
    kinds = {barrier["kind"] for barrier in document["system"]["barriers"]}
    missing = [kind for kind in ("joint_limits", "joint_speeds") if kind not in kinds]
    if figures["past_urdf_limit_or_broken_off"] and missing:
        found.append(f"nothing guards the URDF's limits. Add {' and '.join(missing)} to `barriers`")
    if figures["violations"] and not document["filter"].get("braking"):
        found.append(
            "linear gains know nothing of the torque limits. With a motor at every joint, set "
            "filter.alpha and filter.alpha_e to null"
        )
    return found + difference_lines(differences(rig.controller, rig.params))


def _false_alarms(verdicts: list[Verdict], varied: list[Variation]) -> list[str]:
    """A filter that has stopped holds any barrier, so such a run proves little."""
    every = [*verdicts, *(run.verdict for run in varied if run.verdict)]
    if not (numbers := sorted({verdict.number for verdict in every if verdict.stopped})):
        return []
    return [
        "the filter took a simulated motion for a sensor fault, and stopped the robot, in these "
        f"trials or their variations: {listed(list(map(str, numbers)))}"
    ]


def _command_table(title: str, verdicts: list[Verdict]) -> Table:
    held: dict[str, list[bool]] = {}
    for verdict in verdicts:
        held.setdefault(verdict.command, []).append(verdict.held)
    rows = [[name, len(results), sum(results)] for name, results in held.items()]
    return title, ["command", "trials", "held"], rows


def _draw_disturbed(rig: Rig, varied: list[Variation], pictures: Path) -> None:
    runs = {run.number: run for run in varied if run.case.hostile}
    if verdicts := [run.verdict for run in runs.values() if run.verdict]:
        number, (_, disturbance), *_ = runs[worst(verdicts).number]
        attempt, rows = disturbed(rig, number, disturbance), rig.controller.system.barrier_rows
        name = f"number {number}, {attempt.verdict.command}, {spelled(disturbance)}"
        draw_disturbed(pictures, rows, attempt.recording.t, attempt.h, name)


def _draw_straying(rig: Rig, varied: list[Variation], pictures: Path) -> None:
    runs = [(run.straying, run.number, run.case.disturbance) for run in varied if run.straying]
    if not runs or not (outcome := harmless(rig, *max(runs)[1:])):
        return
    (_, number, disturbance), comparison = max(runs), outcome[1]
    joint = int(comparison.gaps.max(axis=0).argmax())
    name = rig.controller.system.model.joints[joint]
    title = f"joint {name} in number {number} ({spelled(disturbance)})"
    trace = JointTrace(title, comparison.t, *(positions[:, joint] for positions in comparison[1:]))
    found = {kind: [one for one, _, own in runs if own is kind] for kind in Disturbance}
    groups = {spelled(kind): group for kind, group in found.items() if group}
    gaps = {kind: np.array([one.gap for one in group]) for kind, group in groups.items()}
    beyond = {kind: np.array([one.overshoot for one in group]) for kind, group in groups.items()}
    draw_straying(pictures, gaps, beyond, trace)


def stress(
    params: Params, controller: Controller, numbers: range, cluster: Cluster
) -> dict[str, Any]:
    """Run the trials with these numbers, keep the worst as a log, and publish the summary."""
    say("compiling the filter and reading the robot's shapes, which can take a minute")
    rig, folder = Rig(params, controller), SWEEPS / new_name()
    say(f"running trial {numbers[0]}")
    attempt = rig.attempt(numbers[0])  # bad settings fail here, before any worker starts
    if len(numbers) == 1:
        verdicts, varied = [attempt.verdict], variations(rig, numbers)
    else:
        say(f"starting Prefect and the workers for {len(numbers)} trials and their variations")
        verdicts, varied = _in_parallel(rig, numbers, folder, cluster)
        say("running the worst trial again, to keep its log")
        attempt = rig.attempt(worst(verdicts).number)
    kept, verdict = Episode(folder / "worst", 0), attempt.verdict
    with workspace.exclusive():
        workspace.ensure_repository()
        controller.save(kept.controller)
        rig.save_log(attempt, kept.log)
        version([kept])

    say("drawing the worst trials and writing the report")
    figures = tally(verdicts, controller.system)
    besides = tally_variations(varied, controller.system)
    least = np.array([each.least for each in verdicts])
    name = ", ".join(filter(None, [f"number {verdict.number}", verdict.command, verdict.fault]))
    pictures, rows = Run(folder).report.parent, controller.system.barrier_rows
    draw_stress(pictures, rows, least, attempt.recording.t, attempt.h, name)
    _draw_disturbed(rig, varied, pictures)
    _draw_straying(rig, varied, pictures)
    view = view_of(kept)
    view.title = f"trial {verdict.number}"
    write_worst_moments([view], [params.model_dump()], pictures / _STILL)
    if (pictures / _STILL).exists():
        attach(pictures, "still", {_STILL: "The worst moment of the worst trial."})
    ranges = params.stress.model_dump(exclude={"gate"})
    cautions = _cautions(rig, figures) + failure_lines(verdicts, varied)
    cautions += variation_cautions(besides) + _false_alarms(verdicts, varied)
    tables = [
        _command_table(". ".join([headline(figures), *variation_headline(besides)]), verdicts),
        barrier_table(figures),
        *variation_tables(besides),
        (f"Plants: {rig.twin.origin}, varied", ["setting", "value"], list(ranges.items())),
    ]
    summary = {
        **figures,
        **besides,
        "left_out": controller.left_out,
        "controller": controller.checksum,
        "seed": params.seed,
        "plants": rig.twin.origin,
        "settings": ranges,
        "worst": {
            "trial": verdict.number,
            "command": verdict.command,
            "fault": verdict.fault,
            "log": str(kept.log),
        },
        "cautions": cautions,
    }
    every = {**figures, **besides, **variation_metrics(besides)}
    metrics = {key: value for key, value in every.items() if isinstance(value, int | float)}
    if meshes := figures["meshes"]:
        metrics |= {"meshes_touched": meshes["touched"], "meshes_closest_m": meshes["closest_m"]}
    return publish_study(folder, KIND, params, summary, metrics, tables, cautions)
