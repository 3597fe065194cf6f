"""What the runner makes of a real driver's angles, and what it says before a robot moves."""

import numpy as np
import pytest
from faulty_experiment import AT, PATIENT, PLANT, faulty, run
from helpers import server
from switched_robot import turret_settings

from flows.stages.experiment import request_for
from pdl import Controller, InputError
from rt_runner.service.client import connect

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("command", ["torque", "position", "velocity"])
@pytest.mark.parametrize("start", [3.0, 3.2])
def test_wrapped_angles_are_unwrapped_from_the_tasks_start_on(command, start, client):
    changes = {"plant.backend": f"{PLANT}:FaultyPlant", "plant.options": {"wraps": True}}
    changes |= {"motion.waypoints": [[start, 0.0], [3.5, 0.0], [2.9, 0.0]], "motion.seconds": 1.2}
    params = turret_settings(command, changes | {"safety": PATIENT})
    telemetry = run(client, request_for(params), Controller.from_params(params))
    log = telemetry.columns()
    assert telemetry.record["outcome"] == "completed"
    np.testing.assert_allclose(log["q_spin"], log["true_q_spin"], atol=1e-9)
    assert 3.4 < log["q_spin"].max() < 3.6 and abs(log["q_spin"][-1] - 2.9) < 0.1


def test_an_impossible_jump_stops_the_robot_in_that_tick(client):
    telemetry = run(client, *faulty(fault="jumps"))
    assert (telemetry.record["stop_reason"], telemetry.rows) == ("state_jump", AT + 1)
    assert "Check the sensors" in telemetry.record["detail"]


def test_what_is_not_guarded_is_said_before_the_robot_moves(client):
    request, controller = faulty()
    document = dict(controller.document)
    document["system"] = {**document["system"], "left_out": ["The hand has no shape."]}
    telemetry = client.begin("bare", request, Controller(document, {}))
    assert "not guarded: The hand has no shape." in telemetry.record["notices"]
    client.follow(telemetry)


def test_a_tick_that_does_not_fit_its_period_moves_no_real_robot(client):
    changes = {"runner.tick": "reference", "filter.rate": 10_000, "motion.seconds": 0.01}
    with pytest.raises(InputError, match=r"reference tick takes .* ms .* 0\.1 ms.* C compiler"):
        run(client, *faulty(changes, real=True))
    assert run(client, *faulty(changes)).record["outcome"] == "completed"


def test_a_fallback_to_the_reference_tick_is_a_notice(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path / "cache"))
    with server(tmp_path, "pdl", "runner", "--allow", PLANT) as (process, address):
        with connect(address, timeout=60) as client:
            record = run(client, *faulty({"motion.seconds": 0.01})).record
        process.kill()
    assert record["tick"] == "reference" and "reference tick" in str(record["notices"])
