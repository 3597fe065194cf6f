import pytest
from helpers import driver, pdl, pdl_json, settings

from flows.stages.experiment import request_for
from pdl import Controller, PdlError
from rt_runner.client import connect

pytestmark = pytest.mark.wall_clock


@pytest.fixture
def arm_lab(tmp_path):
    pdl(tmp_path, "init", "lab", "--preset", "arm")
    return tmp_path / "lab"


def test_the_whole_loop_runs_through_the_bridge(arm_lab):
    """The arm, because a walker may fall when a shared machine stalls."""
    pdl(arm_lab, "keys", "keys")
    with driver(arm_lab, "--keys", "keys/driver", "--watchdog", "5") as (_, address):
        changes = [
            "plant.backend=bridge",
            f"plant.options={{address: '{address}', keys: keys/runner}}",
        ]
        changes += ["episodes=1", "safety={max_stale_ticks: 1000, max_missed_deadlines: 1000}"]
        before, after = pdl_json(arm_lab, "run", *(f"--set={change}" for change in changes))[
            "episodes"
        ]
    assert before["outcome"] == after["outcome"] == "completed"
    assert after["max_violation_m"] < before["max_violation_m"] / 3


def test_each_end_stops_when_the_other_goes_quiet(arm_lab, runner):
    with driver(arm_lab) as (process, address), connect(runner) as client:
        changes = {"plant.backend": "bridge", "plant.options": {"address": address, "timeout": 1.0}}
        params = settings("arm", changes | {"safety.max_missed_deadlines": 1000})
        request = request_for(params), Controller.from_params(params)
        telemetry = client.begin("driver-dies", *request)
        client.follow(telemetry, lambda _: telemetry.rows > 100 and process.kill())
        assert telemetry.record["stop_reason"] == "stale_sensor"
        with pytest.raises(PdlError, match="no answer from the driver"):
            client.begin("no-driver", *request)


def test_the_driver_turns_the_motors_off_without_a_runner(arm_lab):
    from rt_runner.plants.bridge_protocol import Kind, pack_json
    from rt_runner.security import connected

    with driver(arm_lab) as (process, address), connected(address, None) as socket:
        socket.send(b"junk")
        socket.send(
            pack_json(
                Kind.RESET, {"task": request_for(settings("arm")).task, "seed": 0, "period": 0.001}
            )
        )
        assert process.stdout.readline().startswith("holding still: watchdog")


def test_the_realtime_benchmark_reports_both_loops(arm_lab):
    result = pdl_json(arm_lab, "bench", "realtime", "--seconds", "0.5")
    assert result["runner"]["ticks"] >= 500 and result["empty_loop"]["ticks"] > 0
