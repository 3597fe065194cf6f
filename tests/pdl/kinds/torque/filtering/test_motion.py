import runpy
import subprocess

import numpy as np
import pytest
from helpers import ROOT
from hostile import ABOVE, BELOW, FLOOR, WEAK, fenced, knowing, move, track

from flows.stress.commands import Shake
from pdl import Controller, Flag, NonFiniteError
from pdl.filtering.kernel.toolchain import compile_library
from pdl.filtering.select import build_filter
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.source import tick_source

NONE = np.zeros(0)
LINEAR = {"filter.alpha": 30.0, "filter.alpha_e": 30.0}
PICK_UP = {"plant.load_change": {"time": 0.45, "payload": {"tool": 2.0}}}
STILL = np.append(ABOVE, np.zeros(4))


def test_a_load_picked_up_near_the_floor_is_held_and_flagged_as_drift():
    recording, h = track(fenced(PICK_UP), [ABOVE, BELOW], 1.0, rest=1.0)
    assert 0.02 < h[450, FLOOR] < 0.1 and 0 < h[:, FLOOR].min() < 0.002
    drift = recording.flags & Flag.DRIFT > 0
    assert drift[-1] and not drift[:950].any()
    unaware = fenced(PICK_UP | {"filter.adapt": False})
    sagging = track(unaware, [ABOVE, BELOW], 1.0, rest=1.0)[1][:, FLOOR]
    assert -0.04 < sagging.min() < -0.005 and sagging[-1] > sagging[-500] - 0.001
    assert not (track(fenced(), [ABOVE, BELOW], 1.0, rest=1.0)[0].flags & Flag.DRIFT).any()


@pytest.mark.parametrize("tick", ["compiled", "reference"])
def test_the_estimate_finds_an_outside_torque_and_is_bounded(tick):
    safety = build_filter(Controller.from_params(fenced()), tick)
    system, outside = safety.system, np.array([3.0, -5.0, 70.0, 1.0])
    for t in np.arange(40) * 0.005:  # the arm stays still although its motors push
        safety(STILL, system.model.gravity(STILL[:4]) - outside * [1, 1, 0.7, 1], NONE, t)
    most = tuning.ESTIMATE_SHARE * system.torque_limit
    assert (np.abs(safety.unexplained) <= most).all() and safety.unexplained[2] > 5
    safety.reset()
    for t in np.arange(40) * 0.005:
        safety(STILL, system.model.gravity(STILL[:4]) - 0.1 * outside, NONE, t)
    np.testing.assert_allclose(safety.unexplained, 0.1 * outside, atol=1e-3)


@pytest.mark.parametrize("fault", ["contact", "noise", "jumps"])
@pytest.mark.parametrize("gains", [{}, LINEAR | {"filter.adapt": True}])
def test_no_history_is_leave_to_push_harder_through_a_barrier(fault, gains):
    controller, random = Controller.from_params(fenced(gains)), np.random.default_rng(0)
    tick, model = build_filter(controller), controller.system.model
    on_the_floor = track(fenced(), [ABOVE, BELOW], 0.8)[0].x[-1] * np.repeat([1, 0], 4)
    q = on_the_floor[:4]
    push = model.gravity(q) - 60 * model.point(model.frame_id("tool"), q, 0 * q)[1][2]
    tick(on_the_floor, push, NONE)
    upward, alone = tick.gain[FLOOR].copy(), tick(on_the_floor, push, NONE).copy()
    assert upward @ alone > upward @ push
    error = {"contact": 0, "noise": np.repeat([0, 0.3], 4), "jumps": np.repeat([0.01, 0], 4)}[fault]
    for t in np.arange(300) * 0.001:  # held still, 2 cm up, by something that the model lacks
        tick(
            on_the_floor - [0, 0.04, 0, 0, 0, 0, 0, 0] + error * random.normal(size=8),
            push,
            NONE,
            t,
        )
    assert np.abs(tick.unexplained).max() > 1
    tick(on_the_floor, push, NONE, 0.3)
    assert upward @ tick(on_the_floor, push, NONE, 0.301) >= upward @ alone - 1e-6


def test_without_t_it_is_a_pure_function_and_reset_forgets():
    controller, push = Controller.from_params(fenced()), np.array([0, 150.0, 0, 0])
    fresh = controller.filter(STILL, push)

    def motion(start=0.0):
        return [controller.filter(STILL, push, t=start + k / 1000) for k in range(30)]

    first = motion()
    assert np.abs(first[-1] - fresh).max() > 0.1
    assert (controller.filter(STILL, push) == fresh).all()
    np.testing.assert_array_equal(motion(), first)  # time went back, so a new motion began
    controller.reset()
    np.testing.assert_allclose(motion(1000.0), first, atol=1e-5)
    with pytest.raises(NonFiniteError):
        controller.filter(STILL, push, t=np.nan)
    assert np.isfinite(controller.filter(STILL, push, t=1000.029)).all()


def test_given_gains_ignore_t():
    params = fenced(LINEAR | PICK_UP)
    controller = Controller.from_params(params)
    recording, _ = track(params, [ABOVE, BELOW], 1.0)
    for t, x in zip(recording.t[::5], recording.x[::5], strict=True):
        u = 50 * x[4:]
        assert (controller._tick(x, u, NONE, t).copy() == controller._tick(x, u, NONE)).all()


@pytest.mark.parametrize(
    "gains", [{}, {"filter.torque_rate": 2000.0}, LINEAR | {"filter.adapt": True}]
)
def test_both_ticks_agree_through_a_motion(gains):
    worn = {"plant.delay": 0.01, "plant.coulomb_friction": 0.2, "filter.rate": 200.0}
    params = fenced(WEAK | PICK_UP | worn | gains)
    controller = knowing(params, lag=np.array([0.008]))
    shake = Shake(controller.system, np.random.default_rng(0))
    recording, _ = move(params, shake, ABOVE, 1.6, controller)
    compiled, reference = (build_filter(controller, name) for name in ("compiled", "reference"))
    for row in np.flatnonzero(np.arange(len(recording.t)) % 50 != 7):  # some ticks are missed
        call = recording.x[row], 1.2 * recording.u[row], NONE, recording.t[row]
        np.testing.assert_allclose(compiled(*call), reference(*call), atol=1e-3)
        assert compiled.flags == reference.flags
    assert compiled.flags & Flag.DRIFT


def test_the_tick_calls_no_allocator():
    library = compile_library(tick_source(Controller.from_params(fenced())))
    listing = subprocess.run(["nm", "-Du", library], capture_output=True, text=True, check=True)
    assert "expm1" in listing.stdout
    assert not any(name in listing.stdout for name in ("alloc", "memalign", "free", "mmap"))


def test_a_robot_that_the_filter_shakes_is_calmed():
    """After dropping its load, the hand answers several times more strongly than its model."""
    dropped = {"plant.payload": {"tool": 2.0}, "filter.rate": 200.0}
    params = fenced(dropped | {"plant.load_change": {"time": 0.45, "payload": {"tool": 0.0}}})
    recording, h = track(params, [ABOVE, BELOW], 1.0, rest=1.5, controller=knowing(params))
    assert h[:, FLOOR].min() > 0 and not (recording.flags[-100:] & Flag.INFEASIBLE).any()
    assert np.abs(np.diff(recording.u[-40:], axis=0)).max() < 10


def test_the_example_holds_its_wall_only_with_the_time(capsys):
    runpy.run_path(str(ROOT / "examples" / "05_one_motion.py"))
    untimed, timed = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines())
    assert untimed < -5 and 0 < timed < 3
