"""The control loop with the real filter and plant, in virtual time: what is sent in which tick."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import settings
from robots import ARM
from virtual_time import VirtualEvent, VirtualTime

from pdl import Controller, Flag
from pdl.filtering.select import build_filter
from pdl.settings.sections.safety import SafetyParams
from rt_runner import PlantSetup
from rt_runner.experiment.loop import Loop
from rt_runner.plants.fixed_mujoco import MujocoFixedBase
from rt_runner.realtime.clock import Clock
from rt_runner.safety.backup_watchdog import BackupWatchdog
from rt_runner.safety.watchdog import Watchdog

PERIOD, POSE = 0.01, [0.3, -1.1, 1.9, 0.4]
TICKS = 10
"""In which a motion that goes well is commanded. One more stops it."""


@cache
def filter_for(command, continuous=False):
    changes = {"robot.command": command, "filter": {"rate": 1 / PERIOD}, "plant": {}}
    if continuous:
        Path("robot.urdf").write_text(ARM.replace('"revolute"', '"continuous"', 1))
        changes["robot.urdf"] = "robot.urdf"
    params = settings("arm", changes)
    return params, build_filter(Controller.from_params(params))


class Scripted(MujocoFixedBase):
    """Its time does not begin at zero. `script(tick, reading)` may change each reading."""

    def __init__(self, setup, script):
        super().__init__(setup)
        self.script, self.told, self.sent, self.reads = script, "", [], 0

    def read(self):
        reading = super().read()
        reading.t = 50 + self.reads * PERIOD
        self.script(self.reads, reading)
        self.reads += 1
        assert self.reads < 5 * TICKS, "it would never end"
        return reading

    def apply(self, u):
        self.told += "a"
        self.sent.append(u.copy())
        super().apply(u)

    def stop(self):
        self.told += "s"


class Rows:
    """A recorder that keeps its rows, and whose disk is as the test says."""

    def __init__(self, width):
        self.all, self.written, self.full, self.failure = np.zeros((99, width)), 0, False, None

    def row(self):
        return self.all[self.written]


@pytest.fixture
def time(monkeypatch):
    clock = VirtualTime()
    for module in ("experiment.loop", "realtime.clock", "safety.watchdog"):
        monkeypatch.setattr(f"rt_runner.{module}.time", clock)
    return clock


@pytest.fixture
def prepare(time):
    def prepared(
        script=lambda *_: None, real=False, command="torque", task=None, continuous=False, **safety
    ):
        params, tick = filter_for(command, continuous)
        goal = np.add(POSE, 0.05).tolist()
        motion = {"start": [*POSE, 0, 0, 0, 0], "waypoints": [POSE, goal], "seconds": 0.5}
        task = motion | {"duration": (TICKS - 0.5) * PERIOD, "timed": True} | (task or {})
        plant = Scripted(PlantSetup(tick.system, task, params.plant, 0, PERIOD), script)
        plant.simulated = not real
        plant.reset()
        watchdog = Watchdog(BackupWatchdog())
        watchdog.plant, watchdog.safety = plant, SafetyParams(**safety)
        watchdog.stopping = VirtualEvent(time)
        loop = Loop(plant, tick.system.nominal(task), tick, watchdog)
        loop.rows = Rows(len(loop.columns))
        return loop

    return prepared


def run(loop, *sent):
    plant = loop.plant
    ending = loop.run(loop.rows, None if plant.simulated else Clock(PERIOD), *sent)
    log = dict(zip(loop.columns, loop.rows.all[: loop.rows.written].T, strict=True))
    flags = log["flags"].astype(int)
    u = np.column_stack([log[name] for name in loop.tick.system.columns("u")])
    assert list(flags & Flag.STOP > 0) == [False] * (plant.reads - 1) + [True]
    return SimpleNamespace(ending=ending, told=plant.told, log=log, flags=flags, u=u)


def from_tick(first, **changes):
    def script(tick, reading):
        for name, value in changes.items() if tick >= first else ():
            setattr(reading, name, value)

    return script


@pytest.mark.parametrize("real", [False, True])
def test_a_motion_is_sent_logged_and_stopped(real, prepare):
    done = run(loop := prepare(from_tick(4, step=1), real))
    assert done.ending == ("completed", None) and done.told == "a" * TICKS + "s"
    np.testing.assert_allclose(done.log["t"], PERIOD * np.arange(TICKS + 1), atol=1e-9)
    np.testing.assert_array_equal(done.u, [*loop.plant.sent, np.zeros(4)])
    assert np.abs(done.u[:-1, 1]).min() > 1, "it carries its weight"
    assert not (done.flags & (Flag.LATE | Flag.STALE)).any() and loop.missed_deadlines == 0
    assert loop.step == 1 and not done.log["tick_us"].any()
    x = np.array([done.log[name][-1] for name in loop.tick.system.state_columns])
    assert done.log["h_1"][-1] == loop.tick.predict_many(x[None], np.zeros((1, 0))).h[0, 0]


def test_each_run_is_a_new_motion_of_the_filter(prepare, monkeypatch):
    loop, resets = prepare(), []
    monkeypatch.setattr(loop.tick, "reset", lambda *_: resets.append(loop.plant.told))
    run(loop)
    assert resets == [""]


@pytest.mark.parametrize("command", ["torque", "position"])
def test_a_driver_may_count_other_turns_and_wrap_them(command, prepare, monkeypatch):
    """Its waist reads a turn above the task's at first, and then a turn below."""

    def wrapping(tick, reading):
        reading.q = reading.q + turn * (1 if tick < 4 else -1)

    turn, resets = np.array([2 * np.pi, 0, 0, 0]), []
    loop = prepare(wrapping, command=command, continuous=True)
    added, reset = turn * (command == "position"), loop.tick.reset
    monkeypatch.setattr(loop.tick, "reset", lambda u: (resets.append(u), reset(u)))
    monkeypatch.setattr(MujocoFixedBase, "apply", lambda *_: None)
    done = run(loop, POSE + added)
    assert done.ending == ("completed", None)
    np.testing.assert_allclose(done.log["q_waist"], POSE[0])
    np.testing.assert_allclose(loop.plant.sent, done.u[:-1] + added)
    np.testing.assert_allclose(resets, [POSE])


def test_a_joint_is_followed_through_many_turns(prepare):
    def spinning(tick, reading):
        reading.q = np.add(POSE, [(0.5 * tick + np.pi) % (2 * np.pi) - np.pi, 0, 0, 0])
        reading.age = 9.0

    done = run(prepare(spinning, real=True, continuous=True, start_tolerance=9.0))
    np.testing.assert_allclose(np.diff(done.log["q_waist"]), np.full(TICKS, 0.5))


def test_a_task_that_is_not_timed_stalls_and_a_plant_may_end_it(prepare):
    assert run(prepare(task={"timed": False})).ending == ("stalled", None)
    done = run(prepare(from_tick(3, outcome="fell")))
    assert (done.ending, done.told) == (("fell", None), "aaas")
    assert done.flags[-1] == Flag.STOP, "the filter is not asked"


@pytest.mark.parametrize("at", [0, 3, TICKS])
def test_a_bad_state_stops_in_its_own_tick_even_the_last(at, prepare):
    done = run(prepare(from_tick(at, dq=np.full(4, 99.0)), real=True))
    assert (done.ending, done.told) == (("stopped", "joint_limit"), "a" * at + "s")
    assert done.flags[-1] == Flag.STOP, "the filter is not asked"


def test_the_start_is_checked_until_the_first_command_only(prepare):
    away = {"start_tolerance": 1e-5}
    assert run(prepare(from_tick(0, q=np.add(POSE, 0.01)), **away)).told == "s"
    assert run(prepare(**away)).ending == ("completed", None)


def test_a_position_robots_last_row_keeps_its_target(prepare):
    done = run(prepare(command="position"))
    np.testing.assert_array_equal(done.u[-1], done.u[-2])
    np.testing.assert_array_equal(
        run(prepare(from_tick(0, outcome="fell"), False, "position")).u, [POSE]
    )


def test_only_a_real_plants_time_may_not_leap(prepare):
    def leap(tick, reading):
        reading.t += 0.3 * (tick >= 3)

    long = {"duration": 0.3 + 5.5 * PERIOD}
    assert run(prepare(leap, task=long)).ending == ("completed", None)
    done = run(prepare(leap, real=True, task=long))
    assert (done.ending, done.told) == (("stopped", "clock_leap"), "aaas")


def test_a_long_motion_is_no_leap(prepare):
    assert run(prepare(real=True, task={"duration": 0.4})).ending == ("completed", None)


@pytest.mark.parametrize("real", [False, True])
def test_a_repeated_state_keeps_the_last_command_until_too_many_have_come(real, prepare, time):
    def frozen(tick, reading):
        reading.t = 50 + min(tick, 2) * PERIOD
        time.sleep(0 if real else 1)  # a simulation in lockstep may take as long as it likes

    loop = prepare(frozen, real, max_stale_ticks=3)
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "stale_sensor"), "aaaaas")
    assert list(done.flags & Flag.STALE > 0) == [False] * 3 + [True] * 3
    np.testing.assert_array_equal(done.u[2], done.u[4])
    assert loop.monitor.detail.partition("the newest was ")[2][:6] == ("0.03 s" if real else "")


def test_stale_ticks_are_counted_anew_after_a_good_one(prepare):
    def every_other(tick, reading):
        reading.t = 50 + PERIOD * (tick - tick % 2)

    assert run(prepare(every_other, max_stale_ticks=2)).ending == ("completed", None)


def test_no_command_rests_on_an_old_state(prepare):
    """The limit is 4 periods. The command of tick 2 is as old as that from tick 4 on."""

    def ageing(tick, reading):
        reading.age = (2.5 if tick < 3 else 9) * PERIOD

    loop, asked = prepare(ageing, real=True, max_stale_ticks=4), []
    nominal, loop.nominal = loop.nominal, lambda *given: asked.append(1) or nominal(*given)
    done = run(loop)
    assert (done.ending, done.told, len(asked)) == (("stopped", "stale_sensor"), "aaaas", 3)
    assert run(prepare(ageing, max_stale_ticks=4)).ending == ("completed", None), "in lockstep"


def test_a_command_that_took_too_long_is_not_sent(prepare, time):
    loop = prepare(real=True, max_stale_ticks=2)
    nominal, loop.nominal = loop.nominal, lambda *given: time.sleep(5 * PERIOD) or nominal(*given)
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "stale_sensor"), "s")
    assert done.log["tick_us"][0] == pytest.approx(5e6 * PERIOD)


def test_a_command_that_is_not_finite_is_not_sent(prepare):
    loop = prepare()
    loop.nominal = lambda *_: np.full(4, np.nan)
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "non_finite_command"), "s")
    assert done.flags[0] & Flag.NON_FINITE


def test_missed_deadlines_are_flagged_and_then_stop(prepare, time):
    loop = prepare(
        lambda tick, _: time.sleep(1.5 * PERIOD * (tick >= 2)), True, max_missed_deadlines=3
    )
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "missed_deadlines"), "aaaaas")
    assert list(done.flags & Flag.LATE > 0) == [False] * 2 + [True] * 4
    assert loop.missed_deadlines == 4


def test_a_stop_that_is_asked_for_within_a_tick_is_not_overtaken(prepare):
    loop = prepare()
    nominal = loop.nominal
    loop.nominal = lambda *given: loop.watchdog.request_stop("operator") or nominal(*given)
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "operator"), "s")


def test_a_stop_is_obeyed_while_no_state_is_young_enough_for_a_command(prepare):
    (loop := prepare(from_tick(0, age=9.0), real=True)).watchdog.request_stop("operator")
    assert run(loop).ending == ("stopped", "operator") and loop.plant.reads == 1


@pytest.mark.parametrize(
    ("real", "disk"),
    [
        (True, {"full": True}),
        (True, {"failure": OSError()}),
        (False, {"full": True, "failure": OSError()}),
    ],
)
def test_a_disk_that_cannot_take_the_log_stops_at_once(real, disk, prepare, time):
    loop = prepare(lambda tick, _: tick == 2 and vars(loop.rows).update(disk), real)
    done = run(loop)
    assert (done.ending, done.told) == (("stopped", "spool_failed"), "aas")
    vars((loop := prepare(from_tick(0, dq=np.full(4, 99.0)), real)).rows).update(disk)
    assert run(loop).ending == ("stopped", "joint_limit"), "the graver reason stands"


def test_a_simulation_waits_for_the_disk_and_does_not_seem_hung(prepare, time, monkeypatch):
    loop, beats = prepare(), []
    monkeypatch.setattr(loop.watchdog, "tick_begins", lambda: beats.append(time.elapsed))
    loop.rows.full = True
    loop.watchdog.stopping.meanwhile = lambda: setattr(loop.rows, "full", time.elapsed < 1)
    assert run(loop).ending == ("completed", None)
    assert np.diff([0, *beats]).max() < 0.1 and sum(beat >= 1 for beat in beats) == TICKS + 1


def test_a_stop_ends_the_wait_for_the_disk(prepare, monkeypatch):
    (loop := prepare()).rows.full = True
    beats = iter(range(5))
    monkeypatch.setattr(loop.watchdog, "tick_begins", lambda: next(beats))
    loop.watchdog.stopping.meanwhile = lambda: loop.watchdog.request_stop("operator")
    assert run(loop).told == "s"
