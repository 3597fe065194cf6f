import time

import numpy as np
import psutil
import pytest
from faulty_experiment import run
from helpers import driver, make_workspace, pdl_json, run_loop, settings, wait_for

from flows.stages.experiment import request_for
from flows.workspace.runs import Run
from pdl import Controller, PdlError
from pdl.settings.schema import render
from pdl.systems.base import system_for
from rt_runner import PlantSetup
from rt_runner.example_driver import hold_still
from rt_runner.plants.bridge_protocol import Kind, pack_json, pack_numbers, parse_state, unpack
from rt_runner.plants.registry import build_plant
from rt_runner.service.client import connect
from rt_runner.wire.security import connected, make_keys

pytestmark = pytest.mark.slow
PATIENT = {"max_missed_deadlines": 10**6, "max_stale_ticks": 1000, "heartbeat_timeout": 60.0}


@pytest.fixture
def example(tmp_path):
    """The example driver's process and address."""
    (tmp_path / "params.yaml").write_text(render(settings("arm")))
    with driver(tmp_path, "--watchdog", "1") as started:
        yield started


@pytest.mark.wall_clock
def test_the_whole_loop_runs_through_the_bridge(tmp_path):
    """The arm, because a walker may fall when a shared machine stalls."""
    changes = {"episodes": 1, "safety": PATIENT, "learner.network": "never"}
    changes["motion.waypoints"] = settings("arm").motion.waypoints[:3]
    (tmp_path / "params.yaml").write_text(render(settings("arm", changes)))
    make_keys(tmp_path / "keys", "client")
    with driver(tmp_path, "--keys", "keys/driver", "--watchdog", "5") as (_, address):
        changes["plant.backend"] = "bridge"
        changes["plant.options"] = {"address": address, "keys": "keys/runner"}
        before, after = run_loop(Run(tmp_path / "run"), settings("arm", changes))
    assert before["outcome"] == after["outcome"] == "completed"
    assert after["max_violation_m"] < before["max_violation_m"] / 3


@pytest.mark.wall_clock
def test_a_position_robot_follows_its_targets_through_the_bridge(tmp_path, runner):
    brisk = {"rate": 125, "acceleration": 200.0}  # unlearned, it starts anew after a skipped state
    changes = {"robot.command": "position", "filter": brisk, "safety": PATIENT}
    changes["motion"] = {"waypoints": [[0, -1.1, 1.9, 0.4], [0.3, -1.1, 1.9, 0.4]], "seconds": 0.8}
    (tmp_path / "params.yaml").write_text(render(settings("arm", changes)))
    with driver(tmp_path, "--watchdog", "5") as (process, address), connect(runner) as client:
        changes |= {"plant.backend": "bridge", "plant.options": {"address": address}}
        params = settings("arm", changes)
        log = run(client, request_for(params), Controller.from_params(params)).columns()
        assert process.stdout.readline().startswith("holding still: stop, 0.0")
    assert log["q_waist"][-1] == pytest.approx(0.3, abs=0.05)


def through(address):
    changes = {"plant.backend": "bridge", "plant.options": {"address": address, "timeout": 2.0}}
    params = settings("arm", changes | {"safety": PATIENT, "motion.seconds": 60.0})
    return request_for(params), Controller.from_params(params)


@pytest.mark.wall_clock
def test_each_end_stops_when_the_other_goes_quiet(example, own_runner):
    (motors, address), (runner, runner_address) = example, own_runner
    with connect(runner_address) as client:
        telemetry = client.begin("runner-goes-quiet", *through(address))
        wait_for(lambda: client.request("fetch", id=telemetry.record["id"], offset=100)[1][0])
        everyone = [psutil.Process(runner.pid), *psutil.Process(runner.pid).children()]
        for process in reversed(everyone):  # its backup watchdog too, which would send a STOP
            process.suspend()
        try:
            assert motors.stdout.readline().startswith("holding still: watchdog")
        finally:
            for process in everyone:
                process.resume()
        client.request("stop")
        client.follow(telemetry)

        telemetry = client.begin("driver-goes-quiet", *through(address))
        client.follow(telemetry, lambda _: telemetry.rows > 100 and motors.kill())
        assert telemetry.record["stop_reason"] == "stale_sensor"
        with pytest.raises(PdlError, match="no answer from the driver"):
            client.begin("no-driver", *through(address))


def reset(version, **fields):
    task = request_for(settings("arm")).task
    return pack_json(Kind.RESET, {"task": task, "seed": 0, "period": 0.01, **fields}, version)


def next_state(socket):
    assert socket.poll(30_000)
    return parse_state(unpack(socket.recv()), joints=4, contexts=0, truths=8)


@pytest.mark.wall_clock
def test_the_driver_holds_the_arm_when_torques_cease(example):
    """In version 1, as a released runner speaks it."""
    process, address = example
    with connected(address, None) as socket:
        socket.send(b"junk")
        socket.send(reset(1))
        while next_state(socket)[1].dq[0] < 0.3:
            socket.send(pack_numbers(Kind.TORQUE, [5.0, 0, 0, 0]))
        assert process.stdout.readline().startswith("holding still: watchdog")
        while socket.poll(200):
            socket.recv()
        socket.send(pack_numbers(Kind.TORQUE, [5.0, 0, 0, 0]))
        assert not socket.poll(200)  # a torque does not start it again


@pytest.mark.wall_clock
def test_the_driver_refuses_late_commands(example):
    process, address = example
    with connected(address, None) as socket:
        socket.send(reset(2, expires=time.monotonic() - 1.9))
        assert socket.poll(30_000) and unpack(socket.recv()).kind == Kind.REFUSAL
        assert process.stdout.readline().startswith("refused RESET: it expired")
        socket.send(reset(2, expires=time.monotonic() + 60))
        for _ in range(10):
            sensed, reading = next_state(socket)
            socket.send(pack_numbers(Kind.TORQUE, [sensed - 1, 5.0, 0, 0, 0], 2))
        assert reading.t == 0
        while reading.t == 0:
            socket.send(pack_numbers(Kind.TORQUE, [sensed + 60, 5.0, 0, 0, 0], 2))
            sensed, reading = next_state(socket)


@pytest.mark.parametrize(
    "robot", [{"compensates_gravity": True}, {"command": "position"}, {"command": "velocity"}]
)
def test_the_drivers_safe_stop_holds_the_position_of_any_robot(robot):
    params = settings("arm", {"robot": robot, "filter": {}, "plant.payload": {}})
    pose, speed = np.array([0.0, -1.1, 1.9, 0.4]), np.ones(4)
    setup = PlantSetup(system_for(params), {"start": np.r_[pose, speed]}, params.plant, 0, 0.001)
    (arm := build_plant(setup)).reset()
    hold_still(arm, pose + 0.05 * speed)
    assert np.abs(arm.read().dq).max() < 0.02 and np.abs(arm.read().q - pose).max() < 0.1


def test_the_drivers_safe_stop_brings_a_falling_arm_to_rest():
    params = settings("arm")
    system = system_for(params)
    arm = build_plant(PlantSetup(system, system.task(params), params.plant, 0, 0.001))
    arm.reset()
    for _ in range(50):
        arm.apply(np.zeros(4))
    falling = arm.read()
    hold_still(arm)
    held = arm.read()
    assert np.abs(falling.dq).max() > 0.5 and np.abs(held.dq).max() < 0.02
    assert np.abs(held.q - falling.q).max() < 0.15


@pytest.mark.wall_clock
def test_the_realtime_benchmark_reports_both_loops(tmp_path):
    result = pdl_json(
        make_workspace(tmp_path / "lab", settings("arm")), "bench", "realtime", "--seconds", "0.5"
    )
    assert result["runner"]["ticks"] >= 500 and result["empty_loop"]["ticks"] > 0
