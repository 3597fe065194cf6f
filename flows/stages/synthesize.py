"""Parameters and an estimator ► a controller."""

import numpy as np

from flows.console import say
from flows.workspace.runs import Episode
from pdl.controller import Controller
from pdl.settings.params import Params


def synthesize(params: Params, episode: Episode) -> None:
    """Write the episode's controller: with its fit if it has one, else the unlearned CBF-QP."""
    controller = Controller.from_params(params)
    if record := episode.fit_record():
        with np.load(episode.fit / "arrays.npz", allow_pickle=False) as arrays:
            data = [source["dataset_md5"] for source in record["sources"]]
            controller = controller.with_estimator(record["estimator"], dict(arrays), data)
    if not episode.number:
        for sentence in controller.system.description.get("left_out", ()):
            say(f"  note: {sentence}")
    controller.save(episode.controller)
