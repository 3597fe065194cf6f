"""A short experiment on `faulty_plant.FaultyPlant`."""

import uuid

from helpers import ROOT, settings

from flows.stages.experiment import request_for
from pdl import Controller

PLANT = str(ROOT / "tests" / "faulty_plant.py")
AT = 100
PATIENT = {"heartbeat_timeout": 60.0, "hang_timeout": 60.0}
"""So that a busy machine does not end a test's experiment for it."""


def faulty_settings(changes=None, **options):
    own = {
        "plant.backend": f"{PLANT}:FaultyPlant",
        "plant.options": {"at": AT, **options},
        "motion.seconds": 0.8,
        "motion.waypoints": [[0, -1.1, 1.9, 0.4]] * 2,
        "safety": PATIENT,
    }
    return settings("arm", own | (changes or {}))


def faulty(changes=None, **options):
    params = faulty_settings(changes, **options)
    return request_for(params), Controller.from_params(params)


def arming(client):
    """A `progress` callback that arms whatever waits."""
    armed = set()

    def arm(record):
        if record["phase"] == "waiting" and record["id"] not in armed:
            armed.add(record["id"])
            client.request("arm", id=record["id"])

    return arm


def run(client, request, controller):
    telemetry = client.begin(uuid.uuid4().hex, request, controller, progress=arming(client))
    client.follow(telemetry)
    return telemetry
