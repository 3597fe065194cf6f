"""The table that MLflow opens on: one of its saved views, kept as a tag of the experiment."""

import json
import time

from flows.tracking.tracker import Tracker

_KEY = "pdl"
_COLUMNS = (
    "tags.`violation_before`",
    "tags.`violation_after`",
    "metrics.`best_violation_m`",
    "params.`learner.kind`",
    "tags.`plant`",
    "params.`seed`",
    "attributes.`Dataset`",
)


def save_view(tracker: Tracker) -> str:
    """Save the view unless it is there, perhaps as a user has changed it. Returns its page."""
    client, experiment, tag = (
        tracker.client,
        tracker.experiment_id,
        f"mlflow.sharedViewState.{_KEY}",
    )
    if tag not in client.get_experiment(experiment).tags:
        state = {"searchFilter": "tags.level = 'run'", "selectedColumns": _COLUMNS}
        view = {
            "name": "Violation before and after",
            "createdAt": int(1000 * time.time()),
            "state": json.dumps(state),
        }
        client.set_experiment_tag(experiment, tag, json.dumps(view))
    return (
        f"/#/experiments/{experiment}/runs?viewStateShareKey={_KEY}&workflowType=machine_learning"
    )
