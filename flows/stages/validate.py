"""A log ► a dataset of residuals."""

from flows.workspace.runs import Episode
from pdl.controller import load_controller
from pdl.data.dataset import build_dataset
from pdl.data.tables import read_batches, read_header, read_table, write_table
from pdl.evaluation.bounds import pssf_report
from pdl.settings.params import Params


def validate(params: Params, episode: Episode) -> None:
    """Check the log, compute its residuals and work out the PSSf bound."""
    controller, header = load_controller(episode.controller), read_header(episode.log)
    dataset = build_dataset(
        read_batches(episode.log), header, controller, params.dataset, episode.log
    )
    bound = {}
    if "metrics" in header:  # an imported log has none: some other controller made it
        log = read_table(episode.log)
        bound = pssf_report(controller, log, dataset, header["metrics"])
    write_table(episode.dataset, [dataset], {"table": "dataset", "bound": bound})
