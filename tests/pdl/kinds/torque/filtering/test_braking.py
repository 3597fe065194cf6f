from collections import Counter

import numpy as np
import pytest
from helpers import settings
from hostile import ABOVE, BARRIERS, BELOW, FLOOR, WALL, WEAK, fenced, holding, knowing, move, track

from flows.stress.commands import Ram, Slam
from pdl import Controller, Flag, InputError
from pdl.filtering.select import build_filter
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.stopping import Bodies, plan_stop

NONE = np.zeros(0)
BALL = {"kind": "sphere", "frame": "tool", "center": [0.3, 0.35, 0.4], "radius": 0.2}


def worst_under_attack(params, controller=None):
    """The least true h of the position rows, and of the speed rows."""
    controller = controller or Controller.from_params(params)
    system, found = controller.system, []
    for seed, kind in enumerate([Slam, Ram] * 2):
        command = kind(system, np.random.default_rng(seed))
        found.append(move(params, command, ABOVE, 2.0, controller)[1].min(axis=0))
    lowest, positional = np.min(found, axis=0), np.array(system.barrier_degrees()) == 2
    return lowest[positional].min(), lowest[~positional].min()


def test_weak_motors_hold_every_barrier_where_linear_gains_do_not():
    weak = WEAK | {"filter.rate": 200.0}
    position, speed = worst_under_attack(fenced(weak))
    assert 0 < position < 0.002 and speed > 0
    linear = fenced(weak | {"filter.alpha": 50.0, "filter.alpha_e": 50.0})
    assert worst_under_attack(linear)[0] < -0.02


def test_a_known_lag_is_bridged():
    late = fenced({"plant.delay": 0.02, "filter.rate": 200.0})
    assert worst_under_attack(late, knowing(late, lag=np.array([0.02])))[0] > -0.001
    assert worst_under_attack(late, knowing(late))[0] < -0.005


def test_the_torque_rate_is_kept_and_allowed_for():
    params = fenced(WEAK | {"filter.torque_rate": 1000.0, "filter.rate": 200.0})
    position, speed = worst_under_attack(params)
    assert position > 0 and speed > -0.2  # the URDF's limit lies 1.6 rad/s further
    slam = Slam(Controller.from_params(params).system, np.random.default_rng(0))
    steps = np.abs(np.diff(move(params, slam, ABOVE, 1.2)[0].u, axis=0))
    assert steps.max() == pytest.approx(5.0)


def test_it_is_not_timid():
    through_the_wall = [ABOVE, [0.1, -0.3, 0.8, 0.4]]
    assert 0 < track(fenced(), through_the_wall, 1.0)[1][:, WALL].min() < 0.002
    recording, h = track(fenced(WEAK), [ABOVE, [1.0, -0.9, 1.4, 0.2], [0.3, -1.4, 1.7, 0.0]], 0.8)
    assert 0.1 < h[:, [WALL, FLOOR]].min() < 0.2 and not recording.flags.any()


def test_without_t_a_robot_outside_returns_at_the_recovery_speed():
    controller = Controller.from_params(fenced())
    hold = holding(controller.system, damping=20)
    off = fenced({"filter.enabled": False})
    recording, h = move(off, lambda t, x: controller.filter(x, hold(t, x)), BELOW, 1.3)
    assert h[0, FLOOR] < -0.15 and h[-1, FLOOR] > 0
    speeds = np.diff(h[:, FLOOR]) / np.diff(recording.t)
    assert speeds.max() == pytest.approx(tuning.RECOVERY_SPEED, rel=0.02)


@pytest.mark.parametrize("tick", ["compiled", "reference"])
def test_a_robot_far_too_fast_to_stop_is_flagged_wherever_the_barriers_are(tick):
    far = fenced({"barriers": [BARRIERS[WALL] | {"point": [5.0, 0, 0]}]})
    safety = build_filter(Controller.from_params(far), tick)
    for speed, flagged in ((2.0, False), (30.0, True)):
        safety(np.array([*ABOVE, speed, 0, 0, 0]), np.zeros(4), NONE)
        assert bool(safety.flags & Flag.INFEASIBLE) == flagged


def test_it_is_flagged_even_where_a_low_gain_leaves_every_row_met():
    far = fenced({"barriers": [BARRIERS[WALL] | {"point": [5.0, 0, 0]}], "filter.rate": 25.0})
    safety = build_filter(Controller.from_params(far))
    safety(np.array([*ABOVE, 25.0, 0, 0, 0]), np.zeros(4), NONE)
    assert safety.flags & Flag.INFEASIBLE


def test_an_overloaded_motor_is_relieved_by_slowing_the_others():
    """The shoulder has almost nothing to spare, so a stop along the path would hardly brake."""
    controller = Controller.from_params(fenced({"robot.torque_limit": [100.0, 25.0, 80.0, 30.0]}))
    model = controller.system.model
    q, dq = np.array([1.6, -0.2, -0.3, 0.0]), np.array([-1.9, 1.0, -0.8, -1.0])
    u = controller.filter(np.r_[q, dq], model.gravity(q))
    rate = (model.bias(q, dq) - u) @ dq / (dq @ model.mass_matrix(q) @ dq)
    assert rate > 5  # 1/s, where that stop gives 1.3


def test_the_planned_stop_is_within_the_motors_limits_along_its_whole_path():
    """Judged by inverse dynamics at 20 points, where the plan looks at three."""
    system, random = Controller.from_params(fenced(WEAK)).system, np.random.default_rng(0)
    model, limit, shares = system.model, system.torque_limit, []
    for q, dq in zip(random.uniform(-2, 2, (150, 4)), random.normal(0, 2, (150, 4)), strict=True):
        here = Bodies.at(model, q, dq)
        plan = plan_stop(
            here, lambda s, q=q, dq=dq: Bodies.at(model, q + s * dq, dq), dq, limit, 0 * q, np.inf
        )
        time = 2 * plan.reach
        for t in np.linspace(0, time, 20) if plan.strain <= 1 else ():
            pose, speed = q + dq * (t - t**2 / (2 * time)), dq * (1 - t / time)
            torque = model.mass_matrix(pose) @ (-dq / time) + model.bias(pose, speed)
            shares.append(np.abs(torque / limit).max())
    assert len(shares) > 1000 and 0.6 < max(shares) <= 1


def test_both_ticks_agree_on_one_state_at_a_time():
    params = fenced(WEAK | {"barriers": [*BARRIERS, BALL | {"keep": "outside"}]})
    random = np.random.default_rng(0)
    errors = random.uniform(0, 0.02, (3, 4))
    controller = knowing(params, torque_error=errors, lag=np.array([0.01]))
    compiled, reference = (build_filter(controller, name) for name in ("compiled", "reference"))
    seen = Counter()
    for size in random.choice([0, 0.3, 1, 3], 300):
        x = np.append(ABOVE + random.normal(0, 0.4, 4), random.normal(0, size, 4))
        u = random.normal(0, random.choice([1, 15]), 4)
        np.testing.assert_allclose(compiled(x, u, NONE), reference(x, u, NONE), atol=1e-4)
        assert compiled.flags == reference.flags
        seen.update(list(Flag(compiled.flags)) or ["untouched"])
    assert min(seen[k] for k in ("untouched", Flag.ACTIVE, Flag.SATURATED, Flag.INFEASIBLE)) > 5


def test_gains_come_from_the_robot_only_where_none_is_given_and_it_can_brake():
    def record(params):
        document = Controller.from_params(params).document
        return document["format_version"], document["filter"]

    released = {"enabled": True, "alpha": 70.0, "alpha_e": 70.0, "margin": 0.0, "rate": 1000.0}
    assert record(settings()) == record(fenced({"robot.passive": ["wrist"]})) == (1, released)
    assert record(fenced({"filter.alpha": 30.0})) == (1, released | {"alpha": 30.0})
    chosen = {"alpha": 25.0, "alpha_e": 25.0, "rate": 100.0, "braking": True, "adapt": True}
    assert record(fenced({"filter.rate": 100.0})) == (2, released | chosen)
    with pytest.raises(InputError, match="torque_rate: has 2 values"):
        record(fenced({"filter.torque_rate": [1.0, 2.0]}))
    with pytest.raises(InputError, match="torque_rate: only a braking filter"):
        record(fenced({"filter.torque_rate": 1.0, "filter.alpha": 30.0}))
