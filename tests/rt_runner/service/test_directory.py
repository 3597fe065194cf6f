"""`pdl runner stop` reaches every runner of a workspace, or fails loudly."""

import contextlib
import fcntl
import uuid
from pathlib import Path

import pytest
from faulty_experiment import PLANT, faulty, faulty_settings
from helpers import live_address, pdl, wait_for

from flows.stages.experiment import runner_for
from flows.workspace.root import SPOOL
from rt_runner.service.client import connect
from rt_runner.service.directory import Entry, announced, live_runners
from rt_runner.service.local import local_runner


@pytest.mark.slow
def test_a_second_local_runner_does_not_hide_the_first(tmp_path):
    Path("params.yaml").write_text("runner: [broken")
    with local_runner(SPOOL, [PLANT]) as first, connect(first) as client:
        telemetry = client.begin("one", *faulty(fault="hold"))
        with local_runner(SPOOL):
            assert pdl(tmp_path, "runner", "stop").stdout == "stopping experiment one\n"
        assert live_address(SPOOL) == first
        Path("go").touch()
        client.follow(telemetry)
    assert telemetry.record["stop_reason"] == "operator_stop" and live_address(SPOOL) is None


@pytest.mark.slow
def test_a_silent_runner_fails_the_stop_and_the_others_still_get_it(client, tmp_path):
    """The other runner is known only from a flow's `--set runner.address`."""
    (tmp_path / "params.yaml").write_text(f"runner: {{address: 'ipc://{tmp_path}/nobody'}}")
    folder, identifier = Path.cwd(), uuid.uuid4().hex
    telemetry = client.begin(identifier, *faulty(fault="hold"))
    wait_for(Path("holding").exists)
    with (
        contextlib.chdir(tmp_path),
        runner_for(faulty_settings({"runner.address": client.address})),
    ):
        done = pdl(tmp_path, "runner", "stop", status=1)
    (folder / "go").touch()
    client.follow(telemetry)
    assert identifier in done.stdout and "did NOT reach" in done.stderr and "nobody" in done.stderr
    assert telemetry.record["stop_reason"] == "operator_stop"


def test_looking_for_runners_takes_no_lock_that_a_starting_one_needs(tmp_path, monkeypatch):
    """A runner starts at the worst moment: while the look holds whatever it has locked."""
    (tmp_path / "runners").mkdir()
    for leftover in ("lock", "runners/dead.json"):
        (tmp_path / leftover).write_text('{"address": "gone"}')
    flock, started = fcntl.flock, []

    def flock_then_start(stream, operation):
        flock(stream, operation)
        monkeypatch.setattr(fcntl, "flock", flock)
        with (tmp_path / "lock").open("w") as lock:
            flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with announced(tmp_path, Entry("new")):
            started.extend(live_runners(tmp_path))

    monkeypatch.setattr(fcntl, "flock", flock_then_start)
    assert live_address(tmp_path) is None
    assert started == [Entry("new")] and not list((tmp_path / "runners").iterdir())
