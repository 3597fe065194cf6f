"""`pdl import`: from logs made elsewhere to a controller, with no runner."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flows.console import say
from flows.stages.synthesize import synthesize
from flows.stages.validate import validate
from flows.tracking.tracker import tolerated
from flows.versioning.store import version
from flows.workspace import root as workspace
from flows.workspace.runs import FORMAT_VERSION, Episode, Run, new_name
from pdl.controller import Controller
from pdl.data.tables import read_header, read_table
from pdl.exceptions import InputError, LogRejected
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.importing.units import check_context
from pdl.settings.params import Params
from pdl.storage.files import remove


def _learn(run: Run, sources: list[Episode]) -> None:
    from flows.report.page import write_report
    from flows.stages.train import train
    from flows.tracking.publish import log_run

    episode = run.episode(1)
    say("training")
    train(run.params, sources, episode, None)
    synthesize(run.params, episode)
    version([episode])
    rows = [
        [name, f"{value:.4g}"]
        for name, value in episode.fit_record()["report"].items()
        if value is not None
    ]
    run.update(tables=[["Fit", ["figure", "value"], rows]], finished=True)
    write_report(run)
    with tolerated(run.folder):
        log_run(run, [episode])


def import_and_learn(
    params: Params,
    files: Sequence[Path],
    mapping_name: str | None,
    previous: Controller | None,
    learn: bool,
) -> dict[str, Any]:
    """Convert, validate and version each file, then fit one estimator to them all."""
    controller = previous or Controller.from_params(params)
    mapping, folder = read_mapping(mapping_name, controller.system), Path("imports") / new_name()
    sources = [Episode(folder / f"log_{index}", 0) for index in range(len(files))]
    with workspace.exclusive():
        workspace.ensure_repository()
        try:
            for file, source in zip(files, sources, strict=True):
                say(f"reading {file}")
                import_log(file, mapping, controller.system, source.log)
                controller.save(source.controller)
        except BaseException:
            remove(folder)  # it holds only copies
            raise
        run = Run.create(folder, "import", params, label=", ".join(f.name for f in files)[:100])
        try:
            for file, source in zip(files, sources, strict=True):
                try:
                    validate(params, source)
                except LogRejected as error:
                    raise InputError(f"{file}, imported as {error}") from None
                if not read_header(source.dataset)["rows"]:
                    raise InputError(
                        f"{file}: no unbroken stretch lasts twice dataset.smoothing. "
                        "Record for longer, or raise dataset.max_gap."
                    )
                check_context(read_table(source.dataset), controller.system, file)
        finally:
            version(sources)
        if learn:
            _learn(run, sources)
    logs = [
        {
            "file": str(file),
            "log": str(s.log),
            "rows": read_header(s.log)["rows"],
            "rows_used": read_header(s.dataset)["rows"],
        }
        for file, s in zip(files, sources, strict=True)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "logs": logs,
        "controller": str(run.episode(1).controller) if learn else None,
        "fit": run.episode(1).fit_record().get("report"),
        "mlflow_run_id": run.record.get("mlflow_run_id"),
    }
