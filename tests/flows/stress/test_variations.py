"""Blocked joints, missed calls, noisy targets, and straying from harmless commands."""

import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hostile import fenced
from servos import START, servo_settings

from flows.stress.batch import KIND, batch_tags, read_batch, run_batch
from flows.stress.disturbances import (
    JOLT_SECONDS,
    Disturbance,
    Obstructed,
    Obstruction,
    draw_missed_calls,
)
from flows.stress.harmless import Comparison, Unfiltered, draw_noise, draw_swing, follower
from flows.stress.simulate import simulate
from flows.stress.trials import Rig
from flows.stress.variation_tally import (
    failure_lines,
    tally_variations,
    variation_cautions,
    variation_headline,
)
from flows.stress.variations import CASES, Variation, case_of, harmless, variations
from flows.workspace.runs import Run
from pdl import Controller

ELBOW = 2


def rig(command, changes=None):
    changes = {"stress.seconds": 0.6} | (changes or {})
    by_torque = command == "torque"
    params = (
        fenced({"filter.rate": 200.0} | changes) if by_torque else servo_settings(command, changes)
    )
    return Rig(params, Controller.from_params(params))


def swing_of(tried, seed=0):
    return draw_swing(tried.tick, tried.known, 0.8, np.random.default_rng(seed))


@pytest.mark.parametrize("backend", ["mujoco", "bridge"])
@pytest.mark.parametrize("command", ["torque", "position", "velocity"])
def test_an_obstruction_stops_one_joint_one_way_for_a_while(command, backend):
    tried = rig(command, {"plant.backend": backend})
    swing = swing_of(tried)._replace(start=START, far=START + 0.4, move_seconds=1.0, rounds=2)
    plant = tried.twin.build(tried.setup_from(0, START, 3))
    blocked = Obstructed(plant, Obstruction(ELBOW, appears=0, vanishes=2, distance=0.1, side=1))
    command = follower(tried.controller, swing, np.zeros((1, 4)))
    log = simulate(blocked, Unfiltered(tried.controller.system), command, 3.0)
    moved = log.truth[:, :4] - START
    assert moved[log.t < 2, ELBOW].max() == pytest.approx(0.1, abs=0.003)
    assert moved[log.t < 2, 0].max() > 0.35, "the others are free"
    assert moved[log.t == 2, ELBOW] < 0.05, "it can be drawn back"
    assert moved[-1, ELBOW] > 0.35, "and then it is free too"
    assert len(blocked.jolts) == 1 and 0.2 < blocked.jolts[0] < 0.6


def test_a_servos_snap_on_release_is_counted_and_fails_no_trial():
    tried = rig("position", {"plant.servo_damping": [20, 30, 10, 2]})
    setup, system = tried.setup_from(0, START, 2), tried.controller.system
    blocked = Obstructed(tried.twin.build(setup), Obstruction(ELBOW, 0, 1.5, 0.0, side=1))
    push = 0.4 * np.eye(4)[ELBOW]
    log = simulate(blocked, Unfiltered(system), lambda t, x: START + push * min(t, 1), 2.0)
    too_fast = log.t[np.abs(log.truth[:, 4 + ELBOW]) > system.speed_limit[ELBOW]]
    assert 1.5 < too_fast.min() <= too_fast.max() < 1.5 + JOLT_SECONDS
    excused, unexplained = (tried.judge(0, "ramp", log, cause)[0] for cause in (blocked, None))
    assert excused.held and excused.jolted and not unexplained.held
    figures = tally_variations([Variation(0, CASES[1], excused)], system)
    assert "1 run(s) passed a speed limit" in variation_cautions(figures)[0]
    assert failure_lines([excused], []) == []
    first, *_, rest = failure_lines([], [Variation(0, CASES[1], unexplained)] * 5)
    assert first.startswith("trial 0 failed with hostile commands (blocked joint): ")
    assert re.search(r"dq_\w+ passed its URDF limit by [\d.]+ rad/s. `--replay 0` shows it", first)
    assert rest.startswith("2 more variation(s) failed")


def test_a_jolt_excuses_no_crossing_of_a_position_barrier():
    tried = rig("position", {"filter.enabled": False, "stress.seconds": 2.0})
    attempt = tried.attempt(0, Obstruction(ELBOW, 0, 2, 0.01))
    always = Obstructed(tried.twin.build(attempt.setup), Obstruction(ELBOW, 0, 2, 0.01))
    always.jolts = attempt.recording.t.tolist()
    assert not tried.judge(0, "slam", attempt.recording, always)[0].held


def test_a_run_in_which_the_filter_stopped_is_marked():
    tried = rig("position")
    plant = tried.twin.build(tried.setup_from(0, START, 0.2))
    read = plant.read
    plant.read = lambda: replace(now := read(), q=now.q + 1.0 * (now.t > 0.1))
    log = simulate(plant, tried.tick, lambda t, x: START, 0.2)
    assert tried.judge(0, "rest", log, None)[0].stopped and not tried.attempt(0).verdict.stopped


def test_the_plant_keeps_its_command_through_missed_calls():
    missed = draw_missed_calls(2000, 3, np.random.default_rng(0))
    gaps = [len(list(run)) for gone, run in groupby(range(2000), missed.__contains__) if gone]
    assert set(gaps) == {1, 2, 3} and 0 not in missed
    tried, rows = rig("torque"), sorted(row for row in missed if row < 100)
    usual, gappy = (tried.attempt(0, missed=own).recording.u for own in ((), missed))
    np.testing.assert_array_equal(gappy[rows], gappy[np.subtract(rows, 1)])
    np.testing.assert_array_equal(gappy[: rows[0]], usual[: rows[0]])
    assert (gappy != usual).any()


@pytest.mark.parametrize("command", ["torque", "position", "velocity"])
def test_noise_reaches_each_kind_of_command(command):
    tried = rig(command)
    swing = swing_of(tried)
    noise, x = draw_noise(swing, 0.01, np.random.default_rng(0)), np.r_[swing.start, np.zeros(4)]
    clean, noisy = (follower(tried.controller, swing, added)(0, x) for added in (0 * noise, noise))
    assert (np.sign(noisy - clean) == np.sign(noise[0])).all()
    assert noise.std() == pytest.approx(0.01, rel=0.2)


def test_a_harmless_swing_keeps_to_half_of_each_limit():
    slow = {"barriers": [{"kind": "joint_speeds", "limit": 1.0}], "filter.acceleration": 30.0}
    for changes, speed, acceleration in ((slow, 0.5, 15), ({"filter.acceleration": 2.0}, 4, 1)):
        swing = swing_of(rig("position", changes))
        t = np.linspace(0, swing.seconds, 2000)
        dq = np.gradient([swing.at(time)[0] for time in t], t, axis=0)
        shares = np.abs(dq).max() / speed, np.abs(np.gradient(dq, t, axis=0)).max() / acceleration
        assert 0.7 < max(shares) <= 1.001


@pytest.mark.parametrize("disturbance", Disturbance)
def test_with_the_filter_off_nothing_strays(disturbance):
    _, comparison = harmless(rig("position", {"filter.enabled": False}), 0, disturbance)
    assert np.ptp(comparison.filtered, axis=0).max() > 0.1
    assert comparison.straying == pytest.approx((0, 0, 0), abs=1e-9)


def test_a_filter_that_holds_the_robot_back_strays_without_overshoot():
    """Its margin of 3.6 rad/s leaves a tenth of the speed that the barrier allows."""
    timid = {"barriers": [{"kind": "joint_speeds", "limit": 4.0}], "filter.margin": 3.6}
    straying = harmless(rig("velocity", timid), 0, Disturbance.NONE)[1].straying
    assert straying.gap > 0.2 and straying.overshoot < 0.01


def test_straying_is_as_worked_out_by_hand():
    target, bare, filtered = np.array([[0, 1, 0], [0, 1.1, -0.1], [0, 0.4, -0.3]])[:, :, None]
    found = Comparison(np.arange(3), target, bare, filtered).straying
    assert found == pytest.approx((0.7, 0.2, 0.2))
    assert Comparison(np.arange(3), target, bare, 4 * filtered.clip(0)).straying.overshoot == 0.5


def test_variations_are_tallied_and_leave_the_trials_as_they_were():
    tried = rig("position")
    before, varied = tried.verdicts(range(2)), variations(tried, range(6))
    assert tried.verdicts(range(2)) == before and variations(tried, range(3, 4)) == varied[3:4]
    batch = Run.create(Path("batch"), KIND, tried.params, tags=batch_tags(range(6)))
    run_batch(batch, tried.params, tried.controller)
    kept_verdicts, kept_variations = read_batch(batch)
    assert kept_verdicts[:2] == before and kept_variations == varied
    figures = tally_variations(varied, tried.controller.system)
    assert set(figures["disturbed"]) == {"blocked_joint", "missed_calls"}
    assert set(figures["strayed"]) == set(Disturbance)
    assert figures["max_strayed_rad"] == max(one.straying.gap for one in varied if one.straying)
    assert "from harmless commands" in variation_headline(figures)[1]


def test_each_disturbance_can_be_switched_off():
    def drawn(**changes):
        settings = fenced().stress.model_copy(update=changes)
        return {case_of(number, settings) for number in range(len(CASES))} - {None}

    for name, gone in (
        ("blocked", Disturbance.BLOCKED_JOINT),
        ("missed_calls", Disturbance.MISSED_CALLS),
        ("target_noise", Disturbance.NOISY_TARGETS),
    ):
        assert drawn(**{name: 0}) == {case for case in CASES if case.disturbance is not gone}
    assert drawn(swing=0) == {case for case in CASES if case.hostile}


def test_a_shoulder_that_presses_with_most_of_its_torque_does_not_turn_the_wrist():
    params = fenced({"filter.rate": 500.0})
    rig = Rig(params, Controller.from_params(params))
    comparison = harmless(rig, 15, Disturbance.BLOCKED_JOINT)[1]
    assert comparison.overshoots[:, 3].max() < 0.01 and comparison.straying.overshoot < 0.1
