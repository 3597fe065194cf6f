import re
import signal
import sys
import uuid
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from faulty_experiment import AT, faulty, run
from helpers import command, pdl, server, settings, wait_for

from flows.stages.experiment import read_spool, request_for
from pdl import Controller, Flag, InputError, PdlError
from pdl.systems.base import stack
from rt_runner.service.client import LinkLost, Telemetry, connect
from rt_runner.wire.protocol import Refused

pytestmark = pytest.mark.slow


def assert_stopped(telemetry, reason, ticks):
    """The safe stop came in the `ticks`-th faulty tick, and every tick is in the log."""
    log = telemetry.columns()
    assert (telemetry.record["outcome"], telemetry.record["stop_reason"]) == ("stopped", reason)
    assert re.fullmatch(f"s+a{{{AT + ticks - 1}}}s+\n", Path("commands").read_text())
    assert len(log["t"]) == AT + ticks
    np.testing.assert_allclose(log["t"][:AT], np.arange(AT) / 1000)
    assert Flag.STOP in Flag(int(log["flags"][-1])) and log["u_elbow"][-1] == 0


@pytest.mark.parametrize(
    ("fault", "reason", "ticks"),
    [
        ("nan", "non_finite_sensor", 1),
        ("beyond", "joint_limit", 1),
        ("frozen", "stale_sensor", 20),
    ],
)
def test_a_fault_stops_the_robot_in_the_stated_tick(fault, reason, ticks, client):
    telemetry = run(client, *faulty(fault=fault))
    assert client.request("status")[0]["state"] == "fault"
    assert_stopped(telemetry, reason, ticks)
    assert run(client, *faulty()).record["outcome"] == "completed"
    assert client.request("status")[0]["state"] == "idle"


@pytest.mark.parametrize(
    ("fault", "reason", "ticks"),
    [("too_fast", "infeasible", 100), ("far_behind", "torque_limit", 250)],
)
def test_a_robot_that_the_filter_cannot_control_is_stopped(fault, reason, ticks, client):
    """It is there from the first state on, as a jump to there would be a sensor's fault."""
    changes = {"safety.start_tolerance": 10.0}
    if fault == "too_fast":
        changes["barriers"] = [{"kind": "joint_speeds", "limit": 0.1}]
    telemetry = run(client, *faulty(changes, fault=fault, at=0))
    assert (telemetry.record["stop_reason"], telemetry.rows) == (reason, ticks)
    assert re.fullmatch(f"s+a{{{ticks - 1}}}s+\n", Path("commands").read_text())


def test_missed_deadlines_stop_the_robot(client):
    telemetry = run(client, *faulty({"runner.wall_clock": True}, fault="slow", at=0))
    assert telemetry.record["stop_reason"] == "missed_deadlines"
    assert telemetry.record["missed"] >= 50
    assert telemetry.rows <= 6  # each tick misses at least ten of the fifty allowed
    assert (telemetry.columns()["flags"].astype(int) & Flag.LATE).all()


def test_a_plant_that_raises_is_stopped(client):
    telemetry = run(client, *faulty(fault="raises"))
    assert (telemetry.record["stop_reason"], telemetry.rows) == ("error", AT)
    assert "bus error" in telemetry.record["error"]
    assert Path("commands").read_text().endswith("as\n")


def stopped_while_holding(client, cause, changes=None):
    """An experiment whose tick is held up until `cause` has stopped the plant."""
    telemetry = client.begin(uuid.uuid4().hex, *faulty(changes, fault="hold"))
    wait_for(Path("holding").exists)
    cause()
    wait_for(Path("stopped").exists)
    Path("go").touch()
    wait_for(Path("commands").exists)
    client.follow(telemetry)
    return telemetry


def test_the_command_stops_the_robot_in_the_next_tick(client, tmp_path):
    stop = partial(pdl, tmp_path, "runner", "stop", "--address", client.address)
    assert_stopped(stopped_while_holding(client, stop), "operator_stop", 1)


def test_so_does_silence(client):
    telemetry = stopped_while_holding(client, lambda: None, {"safety.heartbeat_timeout": 2.0})
    assert_stopped(telemetry, "heartbeat_lost", 1)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_so_does_a_signal_which_also_ends_the_runner(how, own_runner):
    process, address = own_runner
    with connect(address) as client:
        telemetry = stopped_while_holding(client, partial(process.send_signal, how))
    assert_stopped(telemetry, "signal", 1)
    assert process.wait(20) == 0


def test_a_killed_runner_keeps_its_ticks_and_never_repeats_the_id(own_runner, tmp_path):
    process, address = own_runner
    with connect(address, timeout=1) as client:
        telemetry = client.begin("one", *faulty(fault="hold"))
        wait_for(lambda: (spooled := read_spool(tmp_path / "spool", "one")) and spooled.rows == AT)
        process.kill()
        with pytest.raises(LinkLost, match="no answer from the runner"):
            client.follow(telemetry)
    with (
        server(tmp_path, "pdl", "runner", "--spool", "spool") as (process, address),
        connect(address) as client,
    ):
        client.follow(telemetry := client.begin("one", *faulty()))
        process.kill()
    assert (telemetry.record["stop_reason"], telemetry.rows) == ("runner_died", AT)


def test_a_second_client_is_told_busy_and_a_repeat_moves_nothing(client):
    request = faulty({"safety.heartbeat_timeout": 60.0}, fault="hold")
    with connect(client.address) as first, connect(client.address) as second:
        telemetry = first.begin("one", *request)
        first.begin("one", *request)
        for identifier in ("one", "two"):
            with pytest.raises(Refused, match="busy"):
                second.begin(identifier, *request)
        Path("go").touch()
        first.follow(telemetry)
        second.follow(again := second.begin("one", *request))
    assert again.data == telemetry.data and len(Path("commands").read_text().splitlines()) == 1


def test_a_real_plant_waits_to_be_armed_each_time(client, tmp_path):
    request = faulty({"safety.heartbeat_timeout": 60.0}, real=True, fault="nan", at=3)
    arm = partial(pdl, tmp_path, "runner", "arm", "--address", client.address)

    def operator(record):
        if record["phase"] == "waiting":
            with pytest.raises(Refused, match="not armed"):
                client.request("start", id="armed")
            arm()
            wait_for(lambda: client.status()["phase"] == "ready")

    assert "no experiment is waiting" in arm(status=1).stderr
    client.follow(client.begin("armed", *request, progress=operator))
    with pytest.raises(PdlError, match="not armed within"):
        client.begin("unarmed", *request, arm_timeout=0.3)
    wait_for(lambda: client.status()["phase"] == "refused")
    client.request("release", id="armed")
    client.follow(kept := Telemetry({"id": "armed"}))
    assert kept.rows == 4
    assert ["a" in line for line in Path("commands").read_text().split()] == [True, False]


def test_an_unfit_controller_is_refused_before_arming(client, runner):
    run(client, *faulty({"motion.seconds": 0.01}))  # it clears an earlier test's fault
    Path("commands").unlink()
    request, good = faulty(real=True)
    tampered = Controller(good.document | {"data": ["edited"]}, {})
    tampered.checksum = good.checksum
    refusals = {
        "checksum": tampered,
        "format_version": Controller(good.document | {"format_version": 99}, {}),
        "it has the joints": Controller.from_params(settings()),
        "torque limits": Controller.from_params(settings("arm", {"robot.torque_limit": 500.0})),
        "non-finite": Controller(good.document, {"margin": np.array([np.nan])}),
        "`w1` has shape": good.with_estimator(
            {"kind": "pdl"},
            {"w1": np.ones((1, 1, 1))} | dict.fromkeys(["b1", "b2", "b3"], np.ones((1, 1, 1))),
            [],
        ),
        "failed screening": good.with_estimator({"kind": "none", "screening": ["bad"]}, {}, []),
    }
    for message, controller in refusals.items():
        with pytest.raises(InputError, match=message):
            client.begin(uuid.uuid4().hex, request, controller)
        assert client.request("status")[0]["state"] == "idle"
    assert "a" not in Path("commands").read_text()
    with connect(runner) as strict, pytest.raises(InputError, match="--allow"):
        strict.begin("code", request, good)


def test_memory_is_flat_over_ten_times_the_usual_length(own_runner):
    process, sizes = psutil.Process(own_runner[0].pid), {}
    params = settings(changes={"plant.inertia_scale": 1.0, "course.spacings": [0.36] * 160})
    with connect(own_runner[1]) as client:
        telemetry = client.begin("long", request_for(params), Controller.from_params(params))
        client.follow(
            telemetry, lambda record: sizes.setdefault(record["step"], process.memory_info().rss)
        )
    assert telemetry.record["outcome"] == "completed" and telemetry.rows > 80_000
    later = [size for step, size in sizes.items() if step >= 16]
    assert max(later) < 400e6 and max(later) - min(later) < 5e6 < len(telemetry.data) / 3


def test_the_runner_and_a_stored_controller_need_no_heavy_library(structured, tmp_path):
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["torch", "pandas", "prefect", "mlflow", "dvc"]))
import pdl
controller = pdl.load_controller({str(structured.episode(1).controller)!r})
assert not {{"pinocchio", "scipy", "pydantic", "casadi"}} & set(sys.modules)
import flows.cli, rt_runner.service.server, rt_runner.example_driver, rt_runner.plants.bridge
print(len(controller.filter(controller.system.gait.start, [0.0] * 4, [0.37])))
"""
    assert command(tmp_path, sys.executable, "-c", script).stdout == "4\n"


def test_the_filter_sees_the_ticks_as_one_motion(client):
    """Replaying the log gives the same torques with each tick's time, and others without it."""
    params = settings("arm", {"filter.alpha": None, "filter.alpha_e": None, "motion.seconds": 0.5})
    request, controller = request_for(params), Controller.from_params(params)
    log = run(client, request, controller).columns()
    system = controller.system
    nominal = system.nominal(request.task)
    states, inputs = stack(log, system.state_columns), stack(log, system.columns("u"))
    ticks = [(x, nominal(t, x[:4], x[4:]), t) for t, x in zip(log["t"][:-1], states, strict=False)]
    timed = [controller.filter(x, wanted, t=t) for x, wanted, t in ticks]
    np.testing.assert_allclose(timed, inputs[:-1], atol=1e-6)
    assert not np.allclose([controller.filter(x, wanted) for x, wanted, _ in ticks], timed)
