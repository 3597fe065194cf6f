"""Each of the monitor's conditions, on both sides of its threshold."""

from functools import cache

import numpy as np
import pytest
from helpers import settings

from pdl import Flag
from pdl.settings.sections.plant import PlantParams
from pdl.settings.sections.safety import SafetyParams
from pdl.systems.base import system_for
from rt_runner import PlantSetup
from rt_runner.safety.monitor import Monitor

START = np.array([0.5, -1.1, 1.9, 0.4, 0, 0, 0, 0])
NO_CONTEXT = np.zeros(0)


@cache
def arm():
    return system_for(settings("arm"))


def monitor(plant=None, **safety):
    setup = PlantSetup(arm(), {"start": START.tolist()}, PlantParams(**(plant or {})), 0, 0.001)
    return Monitor(setup, SafetyParams(**safety))


def moved(entry, by):
    return START + by * np.eye(8)[entry]


def test_a_time_state_or_context_that_is_not_finite_stops():
    for given in ((np.inf, START, NO_CONTEXT), (0, moved(5, np.nan), NO_CONTEXT)):
        assert monitor().sensors(*given) == "non_finite_sensor"
    assert monitor().sensors(0, START, np.array([np.nan])) == "non_finite_sensor"


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("entry", "name"), [(2, "q_elbow"), (7, "dq_wrist")])
def test_each_limit_of_position_and_speed_stops(entry, name, side):
    system, watching, x = arm(), monitor(), START.copy()
    x[entry] = np.r_[system.upper if side > 0 else system.lower, side * system.speed_limit][entry]
    assert watching.sensors(0, x, NO_CONTEXT) is None
    x[entry] += side * 0.001
    assert watching.sensors(0, x, NO_CONTEXT) == "joint_limit"
    assert watching.detail.startswith(f"{name} is ")


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("entry", "name", "allowed"), [(1, "q_shoulder", 0.12), (4, "dq_waist", 1.5)]
)
def test_the_start_allows_for_the_sensors(entry, name, allowed, side):
    watching = monitor({"encoder_step": 0.02, "velocity_noise": 0.1})
    assert watching.start(moved(entry, side * 0.99 * allowed)) is None
    assert watching.start(moved(entry, side * 1.01 * allowed)) == "bad_start"
    assert watching.detail.startswith(f"{name} is ")


@pytest.mark.parametrize(("stale_ticks", "allowed"), [(20, 0.25), (1000, 1.0)])
def test_time_may_run_only_a_little_ahead_of_the_wall_clock(stale_ticks, allowed):
    watching = monitor(max_stale_ticks=stale_ticks)
    assert watching.leap(2 + 0.99 * allowed, 2) is None
    assert watching.leap(2 + 1.01 * allowed, 2) == "clock_leap" and "in seconds" in watching.detail


def test_only_stale_ticks_in_a_row_stop():
    watching = monitor(max_stale_ticks=3)
    usable = [False, False, True, False, False, False]
    assert [watching.staleness(one, 0.0) for one in usable] == [None] * 5 + ["stale_sensor"]
    assert watching.detail == "no usable state in 3 ticks"
    assert watching.staleness(False, 0.5) and "0.5 s old" in watching.detail


@pytest.mark.parametrize(
    ("flag", "reason", "most"),
    [(Flag.INFEASIBLE, "infeasible", 3), (Flag.SATURATED, "torque_limit", 5)],
)
def test_only_troubled_ticks_in_a_row_stop(flag, reason, most):
    watching = monitor(max_infeasible_ticks=3, max_saturated_ticks=5)
    flags = [flag] * (most - 1) + [Flag.ACTIVE] + [flag | Flag.ACTIVE] * most
    assert [watching.command(int(one)) for one in flags] == [None] * (2 * most - 1) + [reason]


def test_one_command_that_is_not_finite_stops():
    assert monitor().command(int(Flag.NON_FINITE)) == "non_finite_command"


def test_only_deadlines_that_are_missed_in_a_row_stop():
    watching = monitor(max_missed_deadlines=5)
    assert [watching.deadlines(n) for n in (4, 0, 2, 2, 1)] == [None] * 4 + ["missed_deadlines"]


def test_a_filter_that_has_stopped_stops_the_motion():
    watching = monitor()
    assert watching.command(int(Flag.STOP | Flag.STALE)) == "state_jump"
    assert "Check the sensors" in watching.detail
