"""The table that MLflow opens on: one of its saved views, kept as a tag of the experiment."""

import json
import time

from flows.tracking.tracker import Tracker

_KEY = "pdl"
_COLUMNS = {
    "tags.`violation_before`": 130,
    "tags.`violation_after`": 130,
    "params.`learner.kind`": 110,
    "params.`seed`": 70,
    "tags.`plant`": 210,
    "metrics.`best_violation_m`": 140,
    "attributes.`Dataset`": 200,
}
"""In order, each with its width in pixels."""
_ALWAYS_SHOWN = ("attributes.`Run Name`", "runDateAndNestInfo")


def save_view(tracker: Tracker) -> str:
    """Save the view unless it is there, perhaps as a user has changed it. Returns its page."""
    client, experiment = tracker.client, tracker.experiment_id
    tag = f"mlflow.sharedViewState.{_KEY}"
    if tag not in client.get_experiment(experiment).tags:
        state = {
            "searchFilter": "tags.level = 'run'",
            "selectedColumns": list(_COLUMNS),
            "columnOrder": [*_ALWAYS_SHOWN, *_COLUMNS],
            "columnWidths": _COLUMNS,
        }
        view = {
            "name": "Violation before and after",
            "createdAt": int(1000 * time.time()),
            "state": json.dumps(state),
        }
        client.set_experiment_tag(experiment, tag, json.dumps(view))
    page = f"/#/experiments/{experiment}/runs"
    return f"{page}?viewStateShareKey={_KEY}&workflowType=machine_learning"
