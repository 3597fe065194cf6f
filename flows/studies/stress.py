"""`pdl stress`: hostile trials in parallel, and their summary."""

from pathlib import Path
from typing import Any

import numpy as np

from flows.console import difference_lines
from flows.report.animation import write_worst_moments
from flows.report.attachments import attach
from flows.report.stress import draw_stress
from flows.report.views import view_of
from flows.stress.batch import KIND, batch_tags, read_verdicts
from flows.stress.tally import Tally, barrier_table, headline, tally, worst
from flows.stress.trials import Rig, Verdict
from flows.studies.cluster import Cluster, run_trials
from flows.studies.summary import publish_study
from flows.studies.sweep import SWEEPS
from flows.studies.trial import Trial
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.differences import differences
from flows.workspace.records import Table
from flows.workspace.runs import Episode, Run, new_name
from pdl.controller import Controller
from pdl.exceptions import PdlError
from pdl.settings.params import Params

_LARGEST_BATCH = 250
"""Trials. Starting a batch's process costs about as much as twenty of them."""
_STILL = "worst-moment.png"


def _in_parallel(rig: Rig, numbers: range, folder: Path, cluster: Cluster) -> list[Verdict]:
    size = min(_LARGEST_BATCH, -(-len(numbers) // cluster.workers))
    batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    trials = [
        Trial(f"trials {own[0]} to {own[-1]}", rig.params, rig.controller, tags=batch_tags(own))
        for own in batches
    ]
    outcomes = run_trials(trials, folder, KIND, cluster, tracked=False)
    for outcome in outcomes:
        if outcome.error:  # trials that are missing must not improve the figures
            raise PdlError(f"{outcome.run.folder}: some trials did not run: {outcome.error}")
    return [verdict for outcome in outcomes for verdict in read_verdicts(outcome.run)]


def _cautions(rig: Rig, figures: Tally) -> list[str]:
    document, found = rig.controller.document, []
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


def _command_table(title: str, verdicts: list[Verdict]) -> Table:
    held: dict[str, list[bool]] = {}
    for verdict in verdicts:
        held.setdefault(verdict.command, []).append(verdict.held)
    rows = [[name, len(results), sum(results)] for name, results in held.items()]
    return title, ["command", "trials", "held"], rows


def stress(
    params: Params, controller: Controller, numbers: range, cluster: Cluster
) -> dict[str, Any]:
    """Run the trials with these numbers, keep the worst as a log, and publish the summary."""
    rig, folder = Rig(params, controller), SWEEPS / new_name()
    attempt = rig.attempt(numbers[0])  # bad settings fail here, before any worker starts
    verdicts = [attempt.verdict]
    if len(numbers) > 1:
        verdicts = _in_parallel(rig, numbers, folder, cluster)
        attempt = rig.attempt(worst(verdicts).number)
    kept, verdict = Episode(folder / "worst", 0), attempt.verdict
    with workspace.exclusive():
        workspace.ensure_repository()
        controller.save(kept.controller)
        rig.save_log(attempt, kept.log)
        version([kept])

    figures = tally(verdicts, controller.system)
    least = np.array([each.least for each in verdicts])
    name = ", ".join(filter(None, [f"number {verdict.number}", verdict.command, verdict.fault]))
    pictures, rows = Run(folder).report.parent, controller.system.barrier_rows
    draw_stress(pictures, rows, least, attempt.recording.t, attempt.h, name)
    view = view_of(kept)
    view.title = f"trial {verdict.number}"
    write_worst_moments([view], [params.model_dump()], pictures / _STILL)
    if (pictures / _STILL).exists():
        attach(pictures, "still", {_STILL: "The worst moment of the worst trial."})
    ranges, cautions = params.stress.model_dump(exclude={"gate"}), _cautions(rig, figures)
    tables = [
        _command_table(headline(figures), verdicts),
        barrier_table(figures),
        (f"Plants: {rig.twin.origin}, varied", ["setting", "value"], list(ranges.items())),
    ]
    summary = {
        **figures,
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
    metrics = {key: value for key, value in figures.items() if isinstance(value, int | float)}
    if meshes := figures["meshes"]:
        metrics |= {"meshes_touched": meshes["touched"], "meshes_closest_m": meshes["closest_m"]}
    return publish_study(folder, KIND, params, summary, metrics, tables, cautions)
