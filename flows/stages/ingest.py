"""Files recorded elsewhere ► a log and a dataset for each recording."""

from collections.abc import Sequence
from pathlib import Path

from flows.console import say
from flows.stages.validate import validate
from flows.workspace.runs import Episode
from pdl.controller import Controller
from pdl.data.tables import read_header, read_table
from pdl.exceptions import InputError, LogRejected
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.importing.units import check_context
from pdl.settings.params import Params
from pdl.storage.files import remove


def ingest(
    files: Sequence[Path],
    mapping_name: str | None,
    controller: Controller,
    params: Params,
    folder: Path,
) -> list[Episode]:
    """Write each recording's log, controller and dataset to `folder`/log_N, or none at all.

    A log's header names its files under `imported`, and lists the rows that were lost and the
    signals that look wrong under `warnings`.
    """
    plan, episodes = read_mapping(mapping_name, controller.system), list[Episode]()
    try:
        for index, paths in enumerate(plan.recordings(files)):
            episodes.append(episode := Episode(folder / f"log_{index}", 0))
            say(f"reading {(source := ' + '.join(map(str, dict.fromkeys(paths))))}")
            import_log(paths, plan, controller.system, episode.log, params.dataset)
            controller.save(episode.controller)
            _make_dataset(params, episode, source)
            check_context(read_table(episode.dataset), controller.system, source)
    except BaseException:
        for episode in episodes:
            remove(episode.folder)  # it holds only copies
        raise
    return episodes


def _make_dataset(params: Params, episode: Episode, source: str) -> None:
    try:
        validate(params, episode)
    except LogRejected as error:
        raise LogRejected(str(error).replace(str(episode.log), source)) from None
    if not read_header(episode.dataset)["rows"]:
        raise InputError(
            f"{source}: no unbroken stretch lasts ten samples and twice dataset.smoothing. "
            "Record for longer, or raise dataset.max_gap."
        )
