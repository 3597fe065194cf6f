"""Each end of the backup's pipe, against a stand-in for the other."""

import contextlib
import json
import os
import signal
import sys
import time
import traceback
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import psutil
import pytest
from helpers import settings, wait_for
from virtual_time import VirtualTime

from flows.stages.experiment import request_for
from pdl import PdlError
from rt_runner.safety import backup_watchdog as module
from rt_runner.safety.backup_watchdog import BackupWatchdog

LISTENER = """echo $$ > pid
while read -r line; do echo "$line" >> heard; case $line in {*) echo ready;; esac; done"""
PLANT = """
from pathlib import Path
from rt_runner import Plant

class Noting(Plant):
    reset = read = apply = None

    def stop(self):
        self.note("stop")
        if self.setup.params.options["fails"]:
            raise OSError("no brakes")

    def close(self):
        self.note("close")

    def note(self, what):
        with open("done", "a") as stream:
            print(what, end=" ", file=stream)
"""


@pytest.fixture
def backup_of(monkeypatch):
    """The runner's end, with a shell script for its process."""
    backup = BackupWatchdog()

    def made(script=LISTENER):
        Path("python").write_text(f"#!/bin/sh\n{script}\n")
        Path("python").chmod(0o755)
        monkeypatch.setattr(module, "sys", SimpleNamespace(executable="./python"))
        monkeypatch.setattr(module, "_EXIT_SECONDS", 0.05)
        return backup

    yield made
    backup.close()


def pid():
    return int(Path("pid").read_text())


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    return True


def heard(count):
    wait_for(lambda: Path("heard").read_text().count("\n") >= count, 5)
    return [json.loads(line) for line in Path("heard").read_text().splitlines()]


def test_a_backup_hears_only_of_motions_that_it_was_prepared_for(backup_of):
    backup = backup_of()
    backup.begin(9.0)
    assert backup.heartbeat(9.0)
    backup.prepare({"motion": 1})
    first = pid()
    assert os.getsid(first) == first, "Ctrl-C does not reach it"
    backup.take_over(), backup.heartbeat(9.0)
    backup.begin(1.0)
    assert backup.heartbeat(2.0) is True
    backup.take_over(), backup.disarm()
    backup.heartbeat(9.0), backup.begin(9.0), backup.disarm()
    backup.prepare({"motion": 2})
    assert heard(6) == [{"motion": 1}, 1.0, 2.0, 0.0, None, {"motion": 2}] and pid() == first


def test_a_runner_that_hands_over_waits_to_be_killed(backup_of, monkeypatch):
    (backup := backup_of()).prepare({})
    backup.begin(1.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(sleep=(slept := []).append))
    backup.take_over()
    assert slept == [0.05]


def test_a_backup_that_has_died_is_noticed_and_replaced(backup_of):
    (backup := backup_of()).prepare({})
    backup.begin(1.0)
    os.kill(first := pid(), signal.SIGKILL)
    wait_for(lambda: has_ended(first))
    assert backup.heartbeat(1.0) is False
    backup.prepare({})
    assert pid() != first and backup.heartbeat(1.0)
    backup.close()
    assert backup.heartbeat(1.0) is False


def test_a_backup_that_does_not_listen_never_blocks_the_runner(backup_of):
    (backup := backup_of("echo $$ > pid; read -r line; echo ready; exec sleep 5")).prepare({})
    backup.begin(1.0)
    assert not all(backup.heartbeat(1 / 3) for _ in range(100_000)) and not has_ended(pid())
    backup.close()
    assert not has_ended(pid()), "on duty, it is left to stop the plant"
    os.kill(pid(), signal.SIGKILL)


def test_long_orders_arrive_whole_also_after_a_motion(backup_of):
    backup = backup_of("for motion in 1 2; do head -n 1 > heard; echo ready; done")
    for orders in ({}, {"urdf": "x" * 1_000_000}):
        backup.prepare(orders)
    assert heard(1) == [orders]


def test_a_backup_may_finish_before_it_is_ended(backup_of, monkeypatch):
    (backup := backup_of(f"{LISTENER}; touch finished")).prepare({})
    monkeypatch.setattr(module, "_EXIT_SECONDS", 5)
    backup.close()
    assert Path("finished").exists()


@pytest.mark.parametrize("answer", ["echo what", ":"])
def test_a_backup_that_does_not_get_ready_is_refused_and_ended(answer, backup_of, monkeypatch):
    monkeypatch.setattr(module, "_START_SECONDS", 0.3)
    with pytest.raises(PdlError, match="did not start"):
        backup_of(f"echo $$ > pid; {answer}; sleep 3; echo ready; exec sleep 9").prepare({})
    wait_for(lambda: not Path("pid").exists() or has_ended(pid()), 2)


def fork(work):
    if child := os.fork():
        return child
    try:
        work()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


@pytest.fixture
def standing_by(monkeypatch):
    """A real backup, forked from a runner that only sleeps. The test speaks for that runner."""
    monkeypatch.setattr(module, "promote", lambda *_: Path("promoted").touch())
    Path("plugins").mkdir()
    Path("plugins/noting.py").write_text("print('a plug-in talks', flush=True)\n" + PLANT)
    (listens, says), (hears, answers) = os.pipe(), os.pipe()

    def stand_by(runner):
        Path("pid").write_text(str(os.getpid()))
        sys.stdout, sys.stderr = open(1, "w"), open("said", "w", buffering=1)  # noqa: SIM115
        os.dup2(listens, 0), os.dup2(answers, 1), os.dup2(sys.stderr.fileno(), 2)
        module._stand_by(runner)

    def be_the_runner():
        os.close(says)
        runner = os.getpid()
        fork(lambda: stand_by(runner))
        os.close(answers)
        time.sleep(60)

    runner = fork(be_the_runner)
    os.close(listens), os.close(answers)
    with open(says, "w", buffering=1) as pipe, open(hears, "rb", buffering=0) as replies:

        def prepare(fails=False):
            plant = {"plant.backend": "noting:Noting", "plant.options": {"fails": fails}}
            experiment = request_for(settings("arm", plant)).model_dump()
            path = [str(Path("plugins").absolute()), *sys.path, "x" * 100_000]
            print(json.dumps({"experiment": experiment, "period": 0.001, "path": path}), file=pipe)
            assert replies.readline() == b"ready\n"

        yield SimpleNamespace(runner=runner, pipe=pipe, prepare=prepare)
    for process in (runner, pid()):
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)
    os.waitpid(runner, 0)


def outcome():
    wait_for(lambda: has_ended(pid()), 5)
    return Path("said").read_text(), Path("done").exists() and Path("done").read_text()


def test_a_runner_that_falls_silent_is_killed_and_its_plant_stopped(standing_by):
    standing_by.prepare()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        os.kill(pid(), number)
    print(0.01, file=standing_by.pipe)
    said, done = outcome()
    assert "has sent the stop" in said and done == "stop close "
    assert has_ended(standing_by.runner) and Path("promoted").exists()


def test_a_runner_that_dies_has_its_plant_stopped_and_a_failure_is_said(standing_by):
    standing_by.prepare(fails=True)
    print(60.0, file=standing_by.pipe)
    os.kill(standing_by.runner, signal.SIGKILL)
    standing_by.pipe.close()
    assert "stop failed: OSError: no brakes" in outcome()[0]


@pytest.mark.parametrize(("prepared", "last"), [(True, "60.0\nnull"), (False, "60.0")])
def test_outside_a_motion_the_backup_ends_quietly(prepared, last, standing_by):
    if prepared:
        standing_by.prepare()
    print(last, file=standing_by.pipe)
    standing_by.pipe.close()
    wait_for(lambda: Path("said").exists())
    said, done = outcome()
    assert not done and "runner" not in said and not has_ended(standing_by.runner)


def test_the_backup_listens_for_the_whole_of_its_patience(monkeypatch):
    clock = VirtualTime()

    def select(readable, _writable, _failed, seconds):
        clock.sleep(seconds)
        return [readable if clock.elapsed > 0.95 else []]

    monkeypatch.setattr(module, "select", SimpleNamespace(select=select))
    monkeypatch.setattr(module, "os", SimpleNamespace(read=lambda *_: b"1.0\n"))
    assert module._listen(0.9) == b""
    clock.elapsed = 0
    assert module._listen(1.0) == b"1.0\n"


@pytest.mark.parametrize(("dies", "rescued"), [(0.3, 0.3), (9.0, 1.0)])
def test_the_stop_waits_a_while_for_the_runner_to_free_its_devices(dies, rescued, monkeypatch):
    clock, said, rescues, runner = VirtualTime(), iter([b"{}\n1.0\n", b""]), [], object()
    system, signals = mock.Mock(), mock.Mock()
    system.getppid = lambda: runner if clock.elapsed < dies else 1
    stand_ins = {"time": clock, "os": system, "signal": signals, "promote": mock.Mock()}
    stand_ins["_listen"] = lambda _: next(said)
    stand_ins["_rescue_for"] = lambda _: lambda: rescues.append(clock.elapsed)
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(module, name, stand_in)
    module._stand_by(runner)
    assert rescues == [pytest.approx(rescued, abs=0.01)]
    signals.alarm.assert_called_once()  # so that a stop which hangs does not keep it for ever
