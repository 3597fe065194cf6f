"""A stop arrives whatever the loop, a plug-in or a driver is doing."""

import math
import re
import signal
import uuid
from pathlib import Path

import pytest
from faulty_experiment import AT, PLANT, faulty, run
from helpers import wait_for
from mock_driver import RESET, STOP, TORQUE, MockDriver, bridged

from flows.stages.experiment import read_spool
from rt_runner.experiment.spool import RING_ROWS
from rt_runner.service.client import LinkLost, connect
from rt_runner.service.local import local_runner
from rt_runner.wire.protocol import Refused

pytestmark = pytest.mark.slow
UNHURRIED = {"safety.max_missed_deadlines": 10**6, "safety.max_stale_ticks": 10**6}
FOR_EVER = 3600.0


def test_a_plant_that_prints_never_blocks_a_local_runner(tmp_path):
    with local_runner(tmp_path / "spool", [PLANT]) as address, connect(address) as client:
        assert run(client, *faulty(fault="prints", at=0)).record["outcome"] == "completed"
    assert "torque torque" in (tmp_path / "spool" / "runner.log").read_text()


def test_nor_one_whose_output_nobody_reads(client):
    assert run(client, *faulty(fault="prints", at=0)).record["outcome"] == "completed"


def test_a_tick_that_loops_is_stopped_from_outside_and_the_runner_serves_on(client):
    record = run(client, *faulty({"safety.hang_timeout": 1.0}, fault="loops")).record
    assert (record["stop_reason"], record["ticks"]) == ("tick_hung", AT)
    assert "faulty_plant.py" in record["detail"]
    assert re.fullmatch(f"s+a{{{AT + 1}}}s+\n", Path("commands").read_text())
    assert run(client, *faulty()).record["outcome"] == "completed"


def test_a_real_tick_that_never_returns_is_stopped_at_its_deadline(own_runner):
    with connect(own_runner[1]) as client:
        request = faulty({"safety.hang_timeout": 1.0}, fault="blocks", real=True, at=0)
        assert run(client, *request).record["stop_reason"] == "missed_deadlines"
        assert Path("stopped").exists()
        with pytest.raises(Refused, match="Restart the runner"):
            run(client, *faulty())


def test_an_operators_stop_does_not_wait_for_the_tick(client):
    telemetry = client.begin(uuid.uuid4().hex, *faulty(fault="hold"))
    wait_for(Path("holding").exists)
    client.request("stop")
    wait_for(Path("stopped").exists, 30)
    Path("go").touch()
    client.follow(telemetry)
    assert re.fullmatch(f"s+a{{{AT}}}s+\n", Path("commands").read_text())


@pytest.mark.parametrize("fault", ["holds_gil", "blocks_the_bus"])
def test_the_backup_stops_a_plant_that_the_runner_cannot(fault, own_runner):
    process, address = own_runner
    with connect(address, timeout=3) as client, pytest.raises(LinkLost):
        run(client, *faulty({"safety.hang_timeout": 1.0}, fault=fault, real=True, at=0))
    assert process.wait(60) == -signal.SIGKILL
    assert "its backup watchdog has sent the stop" in process.stderr.read()
    assert Path("commands").read_text() == "s\n"  # from the backup watchdog's own instance


def test_a_stop_that_fails_is_reported(client):
    record = run(client, *faulty(fault="stop_raises")).record
    assert "check the robot" in record["error"] and "no brakes" in record["error"]
    assert client.request("status")[0]["state"] == "fault"


def test_a_stop_ends_a_python_plants_move_to_the_start(client):
    telemetry = client.begin(uuid.uuid4().hex, *faulty(fault="long_reset"))
    wait_for(Path("holding").exists)
    client.request("stop")
    client.follow(telemetry)
    assert (telemetry.record["stop_reason"], telemetry.rows) == ("operator_stop", 0)
    assert re.fullmatch("s[rs]+s\n", Path("commands").read_text())


@pytest.mark.parametrize(
    ("version", "reason"), [(1, "operator_stop"), (2, "operator_stop"), (1, "heartbeat_lost")]
)
def test_a_stop_reaches_a_driver_on_its_way_to_the_start(version, reason, client):
    with MockDriver(version, move_seconds=FOR_EVER) as driver:
        changes = {"plant.options.timeout": FOR_EVER, "safety.heartbeat_timeout": 2.0}
        telemetry = client.begin(uuid.uuid4().hex, *bridged(driver, changes))
        wait_for(lambda: client.status() and driver.moving)
        if reason == "operator_stop":
            client.request("stop")
        wait_for(lambda: not driver.moving, 30)
        client.follow(telemetry)
    assert telemetry.record["stop_reason"] == reason and not driver.seen(TORQUE)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_so_does_one_from_a_runner_that_is_ended(how, own_runner):
    process, address = own_runner
    with MockDriver(1, move_seconds=FOR_EVER) as driver, connect(address) as client:
        changes = {"plant.options.timeout": FOR_EVER, "safety.heartbeat_timeout": FOR_EVER}
        client.begin("one", *bridged(driver, changes))
        (reset,) = wait_for(lambda: driver.seen(RESET))
        process.send_signal(how)
        wait_for(lambda: not driver.moving, 30)
    assert driver.seen(STOP)[-1].at > reset.at


def test_a_stop_that_the_driver_does_not_confirm_is_reported(client):
    with MockDriver() as driver:
        changes = {"motion.seconds": FOR_EVER, "safety.heartbeat_timeout": 60.0}
        telemetry = client.begin(uuid.uuid4().hex, *bridged(driver, changes))
        wait_for(lambda: driver.moving)
        driver.stalled_until = math.inf
        client.request("stop")
        client.follow(telemetry)
    assert "has not confirmed the stop" in telemetry.record["notices"][-1]


def test_a_command_that_is_not_finite_is_never_sent(client):
    with MockDriver() as driver:
        driver.sabotage = "nan"
        telemetry = run(client, *bridged(driver, UNHURRIED))
    assert (telemetry.record["stop_reason"], telemetry.rows) == ("non_finite_command", 1)
    assert not driver.seen(TORQUE) and not driver.moving


def test_a_full_disk_stops_the_robot(client):
    Path("spool/full.rows").symlink_to("/dev/full")
    client.begin("full", *faulty({"motion.seconds": FOR_EVER}))
    record = wait_for(lambda: (r := client.status())["phase"] == "finished" and r)
    assert record["stop_reason"] == "spool_failed" and "No space left" in record["detail"]
    assert record["ticks"] <= RING_ROWS and Path("commands").read_text().endswith("s\n")


def test_a_killed_runner_loses_only_the_ticks_since_its_last_flush(own_runner, tmp_path):
    """Those are 50 ms on an idle machine; benchmarks/runner/stop_latency.py measures them."""
    process, address = own_runner
    with MockDriver() as driver, connect(address) as client:
        changes = UNHURRIED | {"motion.seconds": FOR_EVER, "safety.heartbeat_timeout": FOR_EVER}
        client.begin("one", *bridged(driver, changes))
        wait_for(lambda: len(driver.seen(TORQUE)) > 30)
        earlier = len(driver.seen(TORQUE))
        wait_for(lambda: read_spool(tmp_path / "spool", "one").rows >= earlier)
        wait_for(lambda: len(driver.seen(TORQUE)) > earlier + 13)
        process.kill()
        wait_for(lambda: not driver.moving, 30)
    kept = read_spool(tmp_path / "spool", "one")
    sent = [event.sensed for event in driver.seen(TORQUE)]
    assert kept.record["stop_reason"] == "runner_died" and earlier <= kept.rows <= len(sent)
    logged = kept.columns()["u_waist"]
    assert logged - logged[0] == pytest.approx([t - sent[0] for t in sent[: kept.rows]], abs=1e-3)
