"""A torque filter slows, stops and turns aside, and makes no motion of its own."""

import numpy as np
import pytest
from helpers import published
from hostile import (
    ABOVE,
    BARRIERS,
    BELOW,
    FLOOR,
    WEAK,
    drive,
    fenced,
    holding,
    knowing,
    move,
    track,
)

from flows.stress.commands import Slam
from pdl import Controller, Flag
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params

NONE = np.zeros(0)
LINEAR = {"filter.alpha": 30.0, "filter.alpha_e": 30.0}
BOTH_TICKS = pytest.mark.parametrize("tick", ["compiled", "reference"])
SLOWER = {"filter.rate": 200.0}
ERRORS = np.array([[0.5, 0.5, 0.3, 0.05], [0.0] * 4, [0.0] * 4])
"""N m, as a fit's calibrated error."""


def over_the_floor(system, height):
    """The pose between ABOVE and BELOW at which the tool is this high."""
    poses = np.linspace(ABOVE, BELOW, 200)
    heights = [system.barriers[FLOOR].evaluate(q, 0 * q, NONE)[0][0] for q in poses]
    return np.array([np.interp(-height, -np.array(heights), joint) for joint in poses.T])


def towards(system, target):
    """A PD controller's torque, by the URDF's model."""

    def command(t, x):
        (q, dq), model = x.reshape(2, -1), system.model
        return model.gravity(q) + model.mass_matrix(q) @ (100 * (target(t) - q) - 20 * dq)

    return command


@BOTH_TICKS
@pytest.mark.parametrize("gains", [{}, LINEAR])
@pytest.mark.parametrize("height", [-0.15, -0.002, 0.0005, 0.004])
def test_a_robot_that_starts_past_a_barrier_or_in_its_margin_waits(tick, gains, height):
    controller = knowing(fenced(gains | SLOWER), torque_error=ERRORS, margin=np.full(18, 12.0))
    safety = build_filter(controller, tick)
    start = over_the_floor(safety.system, height)
    run = drive(safety, holding(safety.system), start, 0.1)
    assert np.abs(run.q - start).max() < 1e-6 and not (run.flags & Flag.INFEASIBLE).any()


@pytest.mark.parametrize("gains", [{}, LINEAR, {"filter.torque_rate": 1000.0}])
def test_it_goes_no_deeper_may_leave_and_gives_nothing_back(gains):
    safety = build_filter(Controller.from_params(fenced(gains | SLOWER)))
    start, deeper, higher = (over_the_floor(safety.system, h) for h in (-0.1, -0.16, -0.04))
    targets = [deeper, higher, deeper, np.array(ABOVE), deeper]
    run = drive(safety, towards(safety.system, lambda t: targets[int(t / 2)]), start, 9.995)
    pressed, risen, pressed_again, left, returned = np.split(run.h[:, FLOOR], 5)
    # A rate limit lowers the gain, and the longer path of a stop then curves off the floor.
    rise = 0.01 if "filter.torque_rate" in gains else 0.0005
    assert pressed.min() > -0.1005 and pressed.max() < -0.1 + rise and risen[-1] > -0.045
    assert pressed_again.min() > risen.max() - 0.0012
    assert left[-1] > 0.15 and returned.min() > -0.0002 and returned[-1] < 0.02


def test_noise_does_not_walk_a_waiting_robot_out():
    safety = build_filter(Controller.from_params(fenced()))
    start = over_the_floor(safety.system, -0.1)
    run = drive(safety, towards(safety.system, lambda t: start), start, 2.0, noise=(5e-5, 0.002))
    assert np.abs(run.h[:, FLOOR] + 0.1).max() < 0.001


def test_a_robot_that_waits_with_an_unknown_load_is_held_up():
    params = fenced({"plant.payload": {"tool": 1.0}})
    h = track(params, [BELOW, BELOW], 1.0)[1][:, FLOOR]
    assert np.abs(h - h[0]).max() < 0.001


@BOTH_TICKS
def test_a_margin_that_grows_does_not_push_a_resting_robot(tick):
    """A glitch in a speed makes the observer doubt itself, which widens every margin."""
    safety = build_filter(Controller.from_params(fenced(SLOWER)), tick)
    start = over_the_floor(safety.system, 0.0015)
    x, gravity = np.append(start, np.zeros(4)), safety.system.model.gravity(start)
    for k in range(60):
        glitch = 0.5 * (k == 5) * np.array([0, 0, 0, 0, 0, -1, 0, 0])
        u = safety(x + glitch, gravity, NONE, k / 200)
        assert k < 8 or np.abs(u - gravity).max() < 0.01


@BOTH_TICKS
def test_a_robot_that_is_pushed_past_a_barrier_comes_back_gently(tick):
    safety = build_filter(Controller.from_params(fenced({"filter.rate": 100.0})), tick)
    start, pushed = (over_the_floor(safety.system, h) for h in (0.01, -0.1))
    safety(np.append(start, np.zeros(4)), safety.system.model.gravity(start), NONE, -0.01)
    h = drive(safety, towards(safety.system, lambda t: pushed), pushed, 0.9).h[:, FLOOR]
    assert 0 < h[-1] < 0.002 and np.diff(h).max() * 100 == pytest.approx(0.2, rel=0.05)


def test_a_rate_limit_does_not_trap_a_robot_that_was_pushed_past_a_barrier():
    safety = build_filter(Controller.from_params(fenced({"filter.torque_rate": 1000.0})))
    start, pushed = (over_the_floor(safety.system, h) for h in (0.01, -0.1))
    safety(np.append(start, np.zeros(4)), safety.system.model.gravity(start), NONE, -0.001)
    run = drive(safety, towards(safety.system, lambda t: np.array(ABOVE)), pushed, 1.0)
    assert run.h[-1, FLOOR] > 0.05 and not (run.flags & Flag.INFEASIBLE).any()


@BOTH_TICKS
def test_after_a_pause_a_robot_that_was_moved_starts_again_from_where_it_is(tick):
    safety = build_filter(Controller.from_params(fenced(SLOWER)), tick)
    safety(np.append(ABOVE, np.zeros(4)), safety.system.model.gravity(np.array(ABOVE)), NONE, -5.0)
    run = drive(safety, holding(safety.system), BELOW, 0.1)
    assert np.abs(run.q - BELOW).max() < 1e-6


@BOTH_TICKS
@pytest.mark.parametrize("case", ["pushed past", "pulled away"])
def test_nothing_winds_up_against_brakes(tick, case):
    """For a second the robot cannot move, although the filter or its operator wants it to."""
    safety = build_filter(Controller.from_params(fenced({"filter.rate": 500.0})), tick)
    system, pulling = safety.system, case == "pulled away"
    start = over_the_floor(system, 0.0005)
    braked = start if pulling else over_the_floor(system, -0.004)
    gravity = system.model.gravity(braked)
    safety(np.append(start, np.zeros(4)), gravity, NONE, -0.602)
    for t in np.arange(-300, 0) / 500:
        pull = np.array([0, -30.0, -10.0, 0]) * (pulling and t < -0.3)
        safety(np.append(braked, np.zeros(4)), gravity + pull, NONE, t)
    h = drive(safety, holding(system, damping=20), braked, 0.2).h[:, FLOOR]
    assert np.diff(h).max() * 500 < (0.005 if pulling else 0.15) and h.max() < 0.005


@pytest.mark.parametrize("joint", range(4))
def test_a_blocked_joint_moves_no_other_and_can_be_pulled_back(joint):
    safety = build_filter(Controller.from_params(fenced()))
    system, way = safety.system, np.eye(4)[joint]
    x, gravity = np.append(ABOVE, np.zeros(4)), system.model.gravity(np.array(ABOVE))
    push = 0.4 * system.torque_limit * way
    for k in range(600):
        wanted = gravity + (push if k < 500 else -0.05 * push)
        u = safety(x, wanted, NONE, k / 1000)
        if 100 < k < 500:
            assert np.abs(u - wanted)[way == 0].max(initial=0) < 0.01
    assert (u - gravity) @ way < 0


def test_a_load_that_the_model_lacks_may_be_held_against():
    """By the URDF's model alone, the wrist's share of it would pass the speed limit at once."""
    params = fenced({"plant.payload": {"tool": 2.0}, "barriers": [BARRIERS[-1] | {"limit": 0.5}]})
    system = Controller.from_params(params).system
    gravity = system.true_model(params.plant).gravity
    recording, _ = move(params, lambda t, x: gravity(x[:4]) - 5 * x[4:], ABOVE, 0.6)
    assert not (recording.flags[-200:] & Flag.INFEASIBLE).any()
    assert np.abs(recording.truth[-200:, 4:]).max() < 0.49


def power(model, q, dq, u):
    """At which the kinetic energy grows."""
    return dq @ (u - model.gravity(q))


@BOTH_TICKS
@pytest.mark.parametrize("gains", [{}, LINEAR])
def test_a_tick_with_no_safe_input_takes_energy_out_and_slows_what_is_too_fast(tick, gains):
    safety = build_filter(Controller.from_params(fenced(WEAK | gains)), tick)
    model, random, flagged = safety.system.model, np.random.default_rng(0), 0
    for _ in range(150):
        q, dq = ABOVE + random.normal(0, 0.3, 4), random.normal(0, 4, 4)
        u = safety(np.append(q, dq), np.sign(dq) * safety.system.torque_limit, NONE)
        too_fast = np.abs(dq) > 0.8 * safety.system.speed_limit
        if safety.flags & Flag.INFEASIBLE and too_fast.any():
            flagged += 1
            ddq = np.linalg.solve(model.mass_matrix(q), u - model.bias(q, dq))
            assert power(model, q, dq, u) < 0
            opposed = (u - model.gravity(q)) * dq < 0  # Coriolis torques can outdo a weak motor
            assert ((ddq * dq < 0) | opposed)[too_fast].all()
    assert flagged > 20


@BOTH_TICKS
def test_a_robot_far_too_fast_for_its_motors_still_loses_energy(tick):
    safety = build_filter(Controller.from_params(fenced(WEAK)), tick)
    model, random = safety.system.model, np.random.default_rng(1)
    for q, dq in zip(
        random.uniform(-2, 2, (60, 4)),
        random.choice([-20.0, -12.0, 12.0, 20.0], (60, 4)),
        strict=True,
    ):
        u = safety(np.append(q, dq), np.sign(dq) * safety.system.torque_limit, NONE)
        assert safety.flags & Flag.INFEASIBLE and power(model, q, dq, u) < 0


@BOTH_TICKS
def test_margins_that_leave_no_speed_do_not_shake_a_resting_robot(tick):
    controller = knowing(fenced(SLOWER), torque_error=np.full((3, 4), 6.0))
    safety = build_filter(controller, tick)
    run = drive(safety, holding(safety.system), ABOVE, 0.1)
    assert np.abs(run.q - ABOVE).max() < 1e-6 and not run.flags.any()


def test_a_light_joint_is_not_given_up_for_a_pose_that_is_too_heavy():
    """Stretched out on the floor, an xArm's joints 3 and 5 are in line and very light."""
    floor = {"kind": "half_space", "frame": "link_eef", "point": [0, 0, 0.2], "normal": [0, 0, 1]}
    robot = {"urdf": published("xarm7.urdf"), "torque_limit": [50.0, 30, 30, 30, 30, 20, 20]}
    barriers = [floor, {"kind": "joint_limits"}, {"kind": "joint_speeds", "limit": 1.0}]
    values = {"system": "arm", "robot": robot, "barriers": barriers}
    safety = build_filter(Controller.from_params(make_params(values)))
    system, start = safety.system, [0.0, 1.5, 0.0, 2.9, 0.0, 0.3, 0.0]
    for seed in range(3):
        safety.reset()
        run = drive(safety, Slam(system, np.random.default_rng(seed)), start, 0.3)
        assert (run.flags & Flag.INFEASIBLE).any() and np.abs(run.dq).max() < 1.5
