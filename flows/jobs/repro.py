"""What `dvc repro` calls: one stage at a time, from params.yaml alone."""

from pathlib import Path

import pandas as pd

from flows.console import print_summary, say
from flows.stages.experiment import runner_for
from flows.stages.plan import episode_steps, trial_steps
from flows.versioning.real_logs import keeps_real_log
from flows.workspace.root import ensure_repository, exclusive, home
from flows.workspace.runs import Episode, Run, written
from pdl.data.tables import read_header
from pdl.evaluation.wording import measured_numbers
from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.storage.files import write_json, write_text
from pdl.storage.text import read_yaml

_RUN = Run(Path("pipeline"))
_HEADLINE = (
    "max_violation_",
    "max_path_violation_m",
    "max_slip_m",
    "mesh_",
    "steps_completed",
    "outcome",
)
"""How the names begin of the figures that `dvc metrics` shows."""


def _check_pipeline(params: Params) -> None:
    stages = read_yaml(Path("dvc.yaml")).get("stages", {})
    if params.episodes and f"train_{params.episodes}" not in stages:
        raise InputError(
            f"params.yaml: episodes: is {params.episodes}, and dvc.yaml has stages for fewer. "
            "Run `pdl pipeline` to write it again."
        )
    for name in params.files():
        if repr(name) not in repr(stages):
            say(f"note: DVC does not watch {name} for changes until you run `pdl pipeline`")


def _skip(name: str, episode: Episode) -> None:
    """DVC wants every output, even of an episode beyond `episodes`."""
    folders = {"train": episode.fit, "synthesize": episode.controller}
    if name in folders:
        write_text(folders[name] / "skipped", "")
    elif name == "validate":
        write_text(episode.dataset, "")
    elif not written(episode.log) or read_header(episode.log)["simulated"]:
        write_text(episode.log, "")


def _report(params: Params) -> None:
    from flows.report.page import write_report
    from flows.tracking.publish import conclude

    run = Run.create(_RUN.folder, "dvc", params)
    write_report(run)
    conclude(run)
    summary = run.summary()
    figures = [measured_numbers(e) | {"outcome": e["outcome"]} for e in summary["episodes"]]
    metrics = {
        f"episode_{row['episode']}": {k: v for k, v in row.items() if k.startswith(_HEADLINE)}
        for row in figures
    }
    write_json(run.folder / "metrics.json", metrics)
    table = pd.DataFrame([{"episode": None, "max_violation_m": None} | row for row in figures])
    write_text(run.folder / "violation.csv", table.to_csv(index=False))
    print_summary(summary, as_json=False)


def run_stage(params: Params, name: str, number: int) -> None:
    """Run one stage of dvc.yaml."""
    episode = _RUN.episode(number)
    if (name, number) == ("synthesize", 0):
        ensure_repository()
        _check_pipeline(params)
    if name == "report":
        _report(params)
    elif number > params.episodes:
        _skip(name, episode)
    elif name == "experiment":
        if not keeps_real_log(params, episode):
            # Queued experiments take turns. In the workspace itself a second job is refused.
            with exclusive(wait=home() != Path.cwd()), runner_for(params) as address:
                next(trial_steps(params, episode, address)).work()
    elif steps := [step for step in episode_steps(params, _RUN, number, "") if step.name == name]:
        steps[0].work()
    else:
        raise InputError(f"stage: episode {number} has no stage `{name}`. See dvc.yaml.")
