"""Parameters and an estimator ► a controller."""

from pathlib import Path

import numpy as np

from flows.console import say
from flows.workspace.records import Source
from flows.workspace.runs import Episode, written
from pdl.controller import Controller
from pdl.data.tables import read_header, read_table
from pdl.settings.params import Params
from pdl.systems.base import stack
from pdl.systems.remarks import remarks


def _admitting_imports(controller: Controller, params: Params, sources: list[Source]) -> Controller:
    """The controller, with `self_collision` admitting the poses of the logs that were imported."""
    system = controller.system
    if not system.description.get("pairs"):
        return controller
    origins = [Episode(Path(source["folder"]), 0) for source in sources]
    recorded = [
        stack(read_table(origin.dataset), system.columns("q"))
        for origin in origins
        if written(origin.log)
        and written(origin.dataset)
        and read_header(origin.log).get("imported")
    ]
    if not recorded:
        return controller
    description = system.admitting(params, np.vstack(recorded))
    return Controller({**controller.document, "system": description}, {})


def synthesize(params: Params, episode: Episode) -> None:
    """Write the episode's controller: with its fit if it has one, else the unlearned CBF-QP."""
    controller = Controller.from_params(params)
    if record := episode.fit_record():
        controller = _admitting_imports(controller, params, record["sources"])
        with np.load(episode.fit / "arrays.npz", allow_pickle=False) as arrays:
            data = [source["dataset_md5"] for source in record["sources"]]
            controller = controller.with_estimator(record["estimator"], dict(arrays), data)
    if not episode.number:
        for sentence in remarks(controller.system.description):
            say(f"  note: {sentence}")
    controller.save(episode.controller)
