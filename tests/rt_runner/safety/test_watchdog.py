"""The watchdog in virtual time: when it stops the plant, and what it tells the backup."""

import math
import threading
from types import SimpleNamespace

import pytest
from virtual_time import VirtualEvent, VirtualTime

from pdl.settings.sections.safety import SafetyParams
from rt_runner.safety import watchdog as module
from rt_runner.safety.backup_watchdog import BackupWatchdog
from rt_runner.safety.watchdog import Interrupted, Watchdog

LOOK = 0.02
"""s, the watchdog's resolution."""


class Rig:
    """A watchdog, with a plant, a backup and a worker that write down what is done to them."""

    def __init__(self, monkeypatch):
        self.time, self.events, self.backup_lives, self.ends = VirtualTime(), [], True, 0.0
        self.after_stop = lambda: None
        monkeypatch.setattr(module, "time", self.time)
        monkeypatch.setattr(module, "demote", self.noting("demote"))
        monkeypatch.setattr(module, "_interrupt", self.noting("interrupt"))
        backup = {name: self.noting(name) for name in ("begin", "take_over", "disarm")}
        self.dog = Watchdog(SimpleNamespace(heartbeat=self.heartbeat, **backup))
        self.plant = SimpleNamespace(reset=self.noting("reset"), apply=self.noting("apply"))
        self.plant.stop, self.dog.plant = self.stop, self.plant
        self.dog.stopping = VirtualEvent(self.time)
        self.dog.safety = SafetyParams(heartbeat_timeout=2.0, hang_timeout=5.0)
        self.ident = threading.get_ident()

    def noting(self, name):
        return lambda *given: self.events.append((name, self.time.elapsed, *given))

    def heartbeat(self, seconds):
        self.noting("heartbeat")(seconds)
        return self.backup_lives

    def stop(self):
        self.noting("stop")()
        self.after_stop()

    def is_alive(self):
        return self.time.elapsed < self.ends

    def join(self, seconds):
        """As the worker. A stop on another thread gets real time in which to run."""
        for thread in threading.enumerate():
            if "stop_plant" in thread.name and not self.seen("stop"):
                thread.join(0.2)
            elif "stop_plant" in thread.name:
                thread.join(0.001)
        self.time.sleep(seconds)

    def watch(self, worker_ends=0.0):
        self.ends = worker_ends
        self.dog.watch(self)

    def seen(self, name):
        return [event[1:] for event in self.events if event[0] == name]

    def times(self, name):
        return [event[0] for event in self.seen(name)]


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def about(*seconds):
    return pytest.approx(list(seconds), abs=1.5 * LOOK)


def test_the_first_reason_stands_and_nothing_moves_after_it(rig):
    assert rig.dog.apply(rig.plant, 1.0) is True
    rig.dog.request_stop("operator", "first")
    rig.dog.request_stop("error", "second")
    assert (rig.dog.reason, rig.dog.detail) == ("operator", "first")
    assert rig.dog.apply(rig.plant, 2.0) is False
    rig.dog.reset(rig.plant)
    assert rig.seen("apply") == [(0, 1.0)] and not rig.seen("reset") and not rig.seen("stop")


def test_a_plant_that_has_had_its_stop_gets_no_command_and_no_second_stop(rig):
    rig.dog.stop_plant()
    assert not rig.dog.apply(rig.plant, 1.0) and rig.seen("heartbeat") == [(0, 5.0)]
    rig.dog.release_plant()
    rig.watch()
    assert len(rig.seen("stop")) == 1 and rig.dog.error is None
    assert rig.seen("disarm") and not rig.seen("take_over") and not rig.seen("demote")


def test_a_plant_is_stopped_before_it_is_released(rig):
    rig.dog.release_plant()
    assert len(rig.seen("stop")) == 1


def test_with_no_plant_there_is_nothing_to_stop(rig):
    rig.dog.plant = None
    rig.dog.request_stop("operator")
    rig.watch()
    rig.dog.stop_plant()
    rig.watch()
    assert rig.dog.error is None and not rig.seen("take_over") and not rig.seen("demote")


def test_a_plant_that_is_built_after_the_watch_has_ended_its_wait_is_not_taken_for_stuck(rig):
    rig.dog.plant, join = None, rig.join
    rig.join = lambda seconds: (
        rig.time.elapsed and setattr(rig.dog, "plant", rig.plant),
        join(seconds),
    )
    rig.dog.request_stop("operator")
    rig.watch(worker_ends=0.1)
    assert rig.dog.error is None and not rig.seen("take_over")


@pytest.mark.parametrize("error", [OSError("no brakes"), SystemExit("no brakes")])
def test_a_stop_that_fails_is_reported(error, rig):
    def fail():
        raise error

    rig.after_stop = fail
    rig.dog.stop_plant()
    assert "stop failed" in rig.dog.error and "no brakes" in rig.dog.error


def test_silence_counts_only_once_heartbeats_are_expected_and_from_the_last(rig):
    script = {1.0: rig.dog.heard, 4.0: rig.dog.expect_heartbeats, 5.5: rig.dog.heard}

    def meanwhile():
        if script and rig.time.elapsed >= min(script):
            script.pop(min(script))()

    rig.dog.stopping.meanwhile = meanwhile
    rig.watch()
    assert rig.dog.reason == "heartbeat_lost" and rig.times("stop") == about(7.51)
    assert (
        max(b - a for a, b in zip(rig.times("heartbeat"), rig.times("heartbeat")[1:], strict=False))
        < 1.01 * LOOK
    )


def test_silence_is_noticed_when_it_is_due_and_not_at_the_next_look(rig):
    rig.dog.safety = SafetyParams(heartbeat_timeout=2**-7)
    rig.dog.expect_heartbeats()
    rig.watch()
    assert rig.times("stop")[0] < LOOK


@pytest.mark.parametrize(
    ("period", "reason", "limit"),
    [(None, "tick_hung", 5.0), (2**-13, "missed_deadlines", 51 * 2**-13), (0.5, "tick_hung", 5.5)],
)
def test_a_tick_that_does_not_end_is_stopped_from_outside(period, reason, limit, rig):
    with rig.dog.ticking(period):
        assert rig.seen("heartbeat") == [(0, 0.5 if limit < 0.5 else 2.0)]
        rig.dog.tick_begins()
        rig.watch()
    assert rig.dog.reason == reason and "in _whereabouts (" in rig.dog.detail
    assert rig.times("stop") == pytest.approx([limit + 0.005]) == rig.times("demote")
    assert rig.dog.error is None


def test_the_backup_waits_no_longer_than_for_a_tick(rig):
    with rig.dog.ticking(0.02):
        assert rig.seen("heartbeat") == [(0, pytest.approx(1.02))]


def test_a_tick_that_is_long_overdue_is_stopped_at_once(rig):
    with rig.dog.ticking(None):
        rig.dog.tick_begins()
        rig.time.sleep(9)
        rig.ident = None
        rig.watch()
    assert rig.times("stop") == about(9) and rig.dog.detail.endswith("after 5 s")


def test_a_backup_that_has_died_stops_the_motion(rig):
    rig.backup_lives = False
    rig.watch()
    assert rig.dog.reason == "error" and "backup watchdog" in rig.dog.detail and rig.seen("stop")


def test_a_command_that_may_have_overtaken_the_stop_is_followed_by_another(rig):
    rig.plant.apply = lambda u: (rig.dog.request_stop("operator"), rig.watch())
    rig.dog.apply(rig.plant, 1.0)
    assert len(rig.seen("stop")) == 2


def test_a_stop_that_never_returns_is_left_to_the_backup(rig, caplog):
    rig.dog.safety, freed = SafetyParams(hang_timeout=0.1), threading.Event()
    stoppers = []
    rig.after_stop = lambda: (stoppers.append(threading.current_thread()), freed.wait())
    rig.dog.request_stop("operator")
    try:
        rig.watch(worker_ends=math.inf)
        assert rig.times("take_over") == about(1.1) and stoppers[0].daemon
        assert "has not returned" in rig.dog.error and rig.dog.error in caplog.text
        threading.Timer(0.05, freed.set).start()
        rig.dog.release_plant()
        assert not stoppers[0].is_alive() and len(rig.seen("stop")) == 1
    finally:
        freed.set()


def test_a_reset_that_goes_on_after_a_stop_is_interrupted_once(rig):
    rig.plant.reset = lambda: (rig.dog.request_stop("operator"), rig.watch(worker_ends=1.0))
    rig.dog.reset(rig.plant)
    assert rig.seen("begin") == [(0, 2.0)] and rig.times("interrupt") == about(0.11)
    assert rig.dog.detail is None and rig.times("disarm") == about(1.0)


def test_a_tick_that_goes_on_after_a_stop_is_interrupted_and_then_given_up(rig):
    with rig.dog.ticking(None):
        rig.dog.request_stop("operator", "as it was")
        rig.watch(worker_ends=math.inf)
    assert rig.times("interrupt") == about(5.01) and rig.times("demote") == about(0, 6.01)
    assert rig.seen("heartbeat")[-1] == pytest.approx((6.01, 6.0), abs=1.5 * LOOK)
    assert rig.dog.detail == "as it was"


def test_closing_a_stopped_plant_may_take_long_and_is_not_interrupted(rig):
    with rig.dog.ticking(None):
        rig.dog.stop_plant()
    rig.watch(worker_ends=math.inf)
    assert rig.times("disarm") == about(66.01) and not rig.seen("interrupt")
    assert "a call has not returned" in rig.dog.detail


def test_an_interruption_reaches_a_thread_that_spins():
    caught, spinning, give_up = [], threading.Event(), threading.Event()

    def spin():
        try:
            while not give_up.wait(0.001):
                spinning.set()
        except Interrupted:
            caught.append(True)

    (thread := threading.Thread(target=spin)).start()
    spinning.wait()
    module._interrupt(thread)
    thread.join(5)
    give_up.set()
    assert caught


def test_a_new_watchdog_can_stop_a_plant_before_it_has_its_settings():
    dog, stops = Watchdog(BackupWatchdog()), []
    dog.plant = SimpleNamespace(stop=lambda: stops.append(dog.stopping.is_set()))
    dog.stop_plant()
    assert stops == [True]


def test_a_stop_whose_thread_never_runs_is_left_to_the_backup(rig, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda thread: None)
    rig.dog.request_stop("operator")
    rig.watch()
    assert rig.seen("take_over") and not rig.seen("stop")
