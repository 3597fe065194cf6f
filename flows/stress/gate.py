"""A campaign's stress test of a new controller, before it moves the robot."""

from flows.report.attachments import attach
from flows.stress.tally import barrier_table, headline, tally, worst
from flows.stress.trials import Rig
from flows.workspace.runs import FORMAT_VERSION, Episode
from pdl.controller import Controller
from pdl.settings.params import Params
from pdl.storage.files import write_json


def stress_objections(params: Params, controller: Controller, episode: Episode) -> list[str]:
    """Why `stress.gate` keeps the controller from running. The evidence stays in the episode."""
    if not params.stress.gate:
        return []
    rig = Rig(params, controller)
    verdicts = rig.verdicts(range(params.stress.gate))
    figures = tally(verdicts, controller.system)
    write_json(episode.folder / "stress.json", {"format_version": FORMAT_VERSION, **figures})
    title, headings, rows = barrier_table(figures)
    attach(episode.folder, "stress", tables=[(f"{headline(figures)}. {title}", headings, rows)])
    if not figures["violations"]:
        return []
    log = episode.folder / "stress-worst.parquet"
    rig.save_log(rig.attempt(worst(verdicts).number), log)
    return [f"it failed {figures['violations']} of {figures['trials']} hostile trials; see {log}"]
