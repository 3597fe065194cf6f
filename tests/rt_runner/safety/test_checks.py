"""Nothing moves on old or unchecked information."""

import math
import re
import time
import uuid
from pathlib import Path

import pytest
from faulty_experiment import AT, faulty, run
from helpers import wait_for
from mock_driver import POSITION, REFUSAL, RESET, START, TORQUE, VELOCITY, MockDriver, bridged

from pdl import InputError

pytestmark = pytest.mark.slow
WALL = {"kind": "half_space", "frame": "tool", "normal": [-1, 0, 0]}
PATIENT = {"safety": {"max_missed_deadlines": 10**6, "heartbeat_timeout": 60.0}}


def oldest(driver):
    return max(event.after - event.sensed for event in driver.seen(TORQUE))


@pytest.mark.wall_clock
@pytest.mark.parametrize("version", [1, 2])
def test_a_flood_of_states_leaves_the_loop_on_the_newest(version, client):
    with MockDriver(version) as driver:
        driver.copies = 200
        changes = PATIENT | {"motion.seconds": 1.5, "safety.max_stale_ticks": 100}
        assert run(client, *bridged(driver, changes)).record["outcome"] == "completed"
    assert oldest(driver) < 0.5


@pytest.mark.parametrize(("version", "real"), [(1, True), (2, False)])
def test_states_that_fall_behind_stop_the_robot(version, real, client):
    with MockDriver(version, real) as driver:
        driver.lag_rate = 0.9
        record = run(client, *bridged(driver, PATIENT | {"motion.seconds": 60.0})).record
    assert record["stop_reason"] == "stale_sensor" and "the limit is 0.2 s" in record["detail"]
    assert oldest(driver) < 0.6


@pytest.mark.wall_clock
def test_a_version_1_simulator_that_falls_behind_is_named(client):
    with MockDriver(1) as driver:
        driver.lag_rate = 0.9
        record = run(client, *bridged(driver, PATIENT | {"motion.seconds": 0.15})).record
    assert "fell behind the wall clock" in record["notices"][-1]


def test_states_that_are_late_from_the_first_get_no_torque(client):
    with MockDriver(2) as driver:
        driver.lag = 0.9
        record = run(client, *bridged(driver, PATIENT | {"motion.seconds": 60.0})).record
    assert record["stop_reason"] == "stale_sensor" and not driver.seen(TORQUE)


def test_a_controller_that_takes_longer_than_the_limit_sends_no_torque(client):
    with MockDriver() as driver:
        driver.sabotage = "dawdle"
        changes = PATIENT | {"motion.seconds": 60.0, "safety.max_stale_ticks": 4}
        assert run(client, *bridged(driver, changes)).record["stop_reason"] == "stale_sensor"
    assert not driver.seen(TORQUE)


def start_after(client, driver, meanwhile):
    """Prepare and arm, let something happen, and start."""
    request, controller = bridged(driver, PATIENT | {"plant.options.timeout": 2.0})
    payloads = [request.model_dump_json().encode(), *controller.to_bytes()]
    client.request("prepare", payloads, id=(identifier := uuid.uuid4().hex))
    wait_for(lambda: client.status()["phase"] != "preparing")
    meanwhile()
    client.request("start", id=identifier)
    return wait_for(lambda: (record := client.status())["phase"] == "finished" and record)


@pytest.mark.parametrize("version", [1, 2])
def test_a_driver_that_stalls_gets_no_reset_when_it_wakes(version, client):
    def stall():
        driver.stalled_until = math.inf
        time.sleep(0.05)

    with MockDriver(version) as driver:
        assert "no answer from the driver" in start_after(client, driver, stall)["error"]
        driver.stalled_until = 0
        time.sleep(0.2)
    assert not driver.seen(RESET) and not driver.seen(REFUSAL)


def test_a_reset_that_is_read_late_has_expired(client):
    class Drowsy(MockDriver):
        def _take(self, peer, frame, emptied):
            if frame[6] == RESET:
                time.sleep(0.6)
            super()._take(peer, frame, emptied)

    with Drowsy() as driver:
        record = run(client, *bridged(driver, PATIENT)).record
    assert "refused to start: it came too late" in record["error"] and not driver.seen(RESET)


def test_a_simulator_that_has_become_a_robot_is_not_started(client):
    with MockDriver() as driver:
        record = start_after(client, driver, lambda: setattr(driver, "real", True))
    assert "has changed" in record["error"] and not driver.seen(RESET)


@pytest.mark.parametrize(("fault", "name"), [("displaced", "q_elbow"), ("spinning", "dq_shoulder")])
def test_a_first_state_away_from_the_start_gets_no_torque(fault, name, client):
    record = run(client, *faulty(fault=fault, at=0)).record
    assert record["stop_reason"] == "bad_start" and record["detail"].startswith(f"{name} is ")
    assert re.fullmatch("s+\n", Path("commands").read_text())


def test_a_real_plants_time_may_not_leap(client):
    changes = {"safety.max_missed_deadlines": 10**6, "safety.max_stale_ticks": 10_000}
    record = run(client, *faulty(changes, fault="leap", real=True)).record
    assert (record["stop_reason"], record["ticks"]) == ("clock_leap", AT + 1)


def test_a_controller_from_before_the_wall_moved_never_moves_a_robot(client):
    moved, (_, old) = {"barriers": [WALL | {"point": [0.6, 0, 0]}]}, faulty()
    with pytest.raises(InputError, match="other settings for barriers"):
        run(client, faulty(moved, real=True)[0], old)
    (notice,) = run(client, faulty(moved)[0], old).record["notices"]
    assert "other settings for barriers" in notice


def test_a_robot_is_not_sent_to_a_start_beyond_a_barrier(client):
    request, controller = faulty(real=True)
    task = request.task | {"start": [0.1, -0.3, 0.8, 0.4, 0, 0, 0, 0]}
    with pytest.raises(InputError, match=r"starts beyond the controller's barriers\[0\]"):
        run(client, request.model_copy(update={"task": task}), controller)


@pytest.mark.parametrize(("command", "kind"), [("position", POSITION), ("velocity", VELOCITY)])
def test_a_driver_gets_only_the_kind_of_command_that_it_says_it_takes(command, kind, client):
    servo = PATIENT | {"robot.command": command, "filter": {"rate": 100}, "nominal.kind": "pd"}
    servo |= {"motion.seconds": 0.1, "safety.max_stale_ticks": 1000}
    with MockDriver(1) as driver:
        with pytest.raises(InputError, match="the plant takes torques"):
            run(client, *bridged(driver, servo))
        driver.says = {"command": command}
        with pytest.raises(InputError, match="it gives torques"):
            run(client, *bridged(driver))
        assert not driver.seen(RESET)
        log = run(client, *bridged(driver, servo)).columns()
    assert driver.seen(kind) and not driver.seen(TORQUE) and not driver.moving
    assert log["u_elbow"][-1] == pytest.approx(START[2] if command == "position" else 0, abs=1e-3)
