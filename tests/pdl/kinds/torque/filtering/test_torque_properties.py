"""Seeded operators of every temper, at every rate: the torque filter adds no motion to theirs."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hostile import ABOVE, BELOW, FLOOR, drive, fenced

from flows.stress.episode import after_one_episode
from pdl import Controller, Flag
from pdl.filtering.select import build_filter

RATES = [5.0, 10.0, 30.0, 100.0, 1000.0]
TEMPERS = ["smooth", "noisy", "stepped", "held", "too quick"]
TURNTABLE = """<robot name="turntable"><link name="base"/>
<link name="tool"><inertial><mass value="3"/><origin xyz="0.2 0 0"/>
<inertia ixx="0.1" iyy="0.1" izz="0.3" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="turn" type="revolute"><parent link="base"/><child link="tool"/><axis xyz="0 0 1"/>
<limit lower="-1" upper="1" effort="20" velocity="3"/></joint></robot>"""
TURNING = {
    "robot.urdf": "turntable.urdf",
    "barriers": [
        {"kind": "joint_limits", "lower": [-0.8], "upper": [0.8]},
        {"kind": "joint_speeds"},
    ],
    "motion": {"excite": 6.0},
}
SLOWEST_ARM = 30.0
"""Hz. Below it the turntable, which gravity cannot topple, takes the arm's place."""


@cache
def fitted(turning):
    """One episode at 200 Hz with friction and, on the arm, a payload."""
    worn = {"plant.viscous_friction": 0.1, "filter.rate": 200.0}
    changes = TURNING if turning else {"plant.payload": {"tool": 0.5}, "motion.seconds": 0.7}
    params = fenced(changes | worn)
    learned = after_one_episode(params)
    return learned, learned.system.true_model(params.plant).with_friction(0.1, 0.0)


class Case:
    """A filter at one rate, its robot, and a line from a free pose to one past a barrier."""

    def __init__(self, rate, learned):
        Path("turntable.urdf").write_text(TURNTABLE)
        turning = rate < SLOWEST_ARM
        controller = Controller.from_params(
            fenced((TURNING if turning else {}) | {"filter.rate": rate})
        )
        self.truth = controller.system.model
        if learned:
            fit, self.truth = fitted(turning)
            controller = controller.with_estimator(fit.document["estimator"], fit.arrays, [])
        assert not controller.hazards
        self.tick, self.rate = build_filter(controller), rate
        self.free, self.past = np.array([[0.0], [0.95]] if turning else [ABOVE, BELOW])
        self.row = 1 if turning else FLOOR
        self.quickness = min(rate / 4, 20.0)
        """1/s, of the operator's PD controller."""
        self.seconds = 14 / self.quickness

    def targets(self, temper, random, centre, swing):
        """A target for each tick. It swings about the centre, and rests there for the last half."""
        count = round(self.seconds * self.rate) + 1
        t = np.arange(count) / self.rate
        pace = self.quickness * (3.0 if temper == "too quick" else 0.6)
        wave = np.sin(np.outer(t, pace * random.uniform(0.7, 1, len(centre))))
        if temper == "noisy":
            wave += 0.2 * random.normal(size=wave.shape)
        elif temper == "stepped":
            wave = np.sign(wave)
        elif temper == "held":
            hold = max(count // 14, 3)
            wave = np.repeat(wave[::hold], hold, axis=0)[:count]
        return centre + swing * np.clip(wave, -1, 1) * (t < self.seconds / 2)[:, None]

    def run(self, targets, start):
        def command(t, x):
            (q, dq), target = x.reshape(2, -1), targets[round(t * self.rate)]
            wanted = self.quickness**2 * (target - q) - 2 * self.quickness * dq
            return self.truth.bias(q, dq) + self.truth.mass_matrix(q) @ wanted

        self.tick.reset()
        return drive(self.tick, command, start, self.seconds, model=self.truth)


@pytest.fixture(params=[(rate, learned) for learned in (False, True) for rate in RATES], ids=str)
def case(request):
    return Case(*request.param)


@pytest.mark.slow
def test_in_free_space_the_robot_stays_within_its_targets_range_and_settles(case):
    for seed, temper in enumerate(TEMPERS):
        run = case.run(
            case.targets(temper, np.random.default_rng(seed), case.free, 0.08), case.free
        )
        assert np.abs(run.q - case.free).max() < 0.08 + 0.005, temper
        assert np.abs(run.q[-1] - case.free).max() < 0.005, temper
        assert np.abs(run.q - case.free).max() > 0.005 and not (run.flags & Flag.INFEASIBLE).any()


@pytest.mark.slow
def test_at_a_barrier_it_stops_and_then_lets_the_robot_retreat(case):
    for seed, temper in enumerate(TEMPERS):
        targets = case.targets(temper, np.random.default_rng(seed), case.past, 0.08)
        targets[len(targets) // 2 :] = case.free
        run = case.run(targets, case.free)
        h = run.h[:, case.row]
        assert run.h.min() > -0.001 and h.min() < 0.5 * h[0] and h[-1] > 0.8 * h[0], temper
        assert (run.flags & Flag.ACTIVE).any(), temper


@pytest.mark.slow
def test_past_a_barrier_it_rests_if_told_to_and_goes_no_deeper_if_not(case):
    for seed, temper in enumerate(TEMPERS):
        random = np.random.default_rng(seed)
        start = case.free + random.uniform(0.88, 0.95) * (case.past - case.free)
        resting = case.run(case.targets(temper, random, start, 0.0), start)
        assert resting.h[0, case.row] < 0 and np.abs(resting.q - start).max() < 0.005, temper
        h = case.run(case.targets(temper, random, start, 0.03), start).h[:, case.row]
        assert (np.maximum.accumulate(h) - h).max() < 0.003, temper


@pytest.mark.parametrize("rate", [rate for rate in RATES if rate < SLOWEST_ARM])
def test_an_arm_is_told_that_the_slowest_rates_cannot_hold_it(rate):
    assert "Run the loop at" in Controller.from_params(fenced({"filter.rate": rate})).hazards[0]
