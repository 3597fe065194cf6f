import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from servos import AT_START, COMMANDS, PAST_THE_WALL, START, WALL, go_to, learned, servo_settings

from pdl import Controller, Flag, InputError, NonFiniteError, load_controller
from pdl.filtering.select import build_filter

TICKS = ["compiled", "reference"]
SPHERES = {
    link: {"spheres": [{"center": [x, 0, 0], "radius": 0.04} for x in (0.0, 0.1)], "replace": True}
    for link in ("forearm", "hand")
}
BALL = {"kind": "sphere", "links": list(SPHERES), "name": "ball", "keep": "outside"}
BALL |= {"center": [0.5, 0.2, 0.4], "radius": 0.1}
ARM = (ROOT / "pdl/arm/arm.urdf").read_text()
SLIDING = ARM.replace('name="elbow" type="revolute"', 'name="elbow" type="prismatic"')
OWN_BARRIER = """
import numpy as np
import pdl

class SlowWhenHigh(pdl.VelocityBarrier):
    def evaluate(self, q, dq, context):
        return np.array([1.5 + q[1] - dq[0]]), np.eye(4)[[1]], -np.eye(4)[[0]]

    def symbolic(self, q, dq, context):
        return 1.5 + q[1] - dq[0]
"""


def plain(command, changes=None):
    return Controller.from_params(servo_settings(command, changes))


def with_any_response(controller, random):
    most = np.array([0.1, 0.08, 0.003, 0.07, 0.01, 0.005, 0.003, 0.02])
    response = most[:, None] * random.random((8, 4))
    response[0] += 0.95
    arrays = {"response": response, "sag": random.normal(0, 0.002, (4, 4, 4))}
    return controller.with_estimator({"kind": "servo"}, arrays, [])


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("scene", ["wall", "ball", "sliding"])
def test_the_compiled_governor_agrees_with_the_reference(command, scene):
    Path("mine.urdf").write_text(SLIDING), Path("mine.py").write_text(OWN_BARRIER)
    own = {"kind": "custom", "name": "mine.py:SlowWhenHigh"}
    changes = {
        "wall": {},
        "ball": {"barriers": [WALL, BALL], "robot.shapes": SPHERES},
        "sliding": {"barriers": [WALL, own], "robot.urdf": "mine.urdf"},
    }[scene]
    assert SLIDING != ARM
    random, seen = np.random.default_rng(1), set()
    controller = with_any_response(plain(command, changes), random)
    ticks = [build_filter(controller, name) for name in TICKS]
    for trial in range(8):
        q, dq = START + trial / 7 * (PAST_THE_WALL - START), random.normal(0, 0.7, 4)
        dq += trial % 2 * (PAST_THE_WALL - START)
        context, t = controller.system.resting_context, 0.0
        if scene == "ball":
            context[3:] = trial % 2 * random.normal(0, 0.3, 3)
        for step in (0.02, 0.021, 0.004, 0.06, 0.02, None):
            t, q = t + (step or 0), q + (step or 0) * dq + random.normal(0, 0.002, 4)
            wanted = q * (command == "position") + random.normal(0, 0.5, 4)
            first, second = (tick(np.r_[q, dq], wanted, context, step and t) for tick in ticks)
            assert first == pytest.approx(second, abs=1e-5)
            assert ticks[0].flags == ticks[1].flags
            assert ticks[0].h == pytest.approx(ticks[1].h, abs=1e-12)
            seen.add(ticks[0].flags & Flag.INFEASIBLE)
    assert len(seen) == 2 or scene == "sliding"


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("learns", [False, True])
def test_they_agree_on_a_robot_that_waits_stalls_is_carried_and_is_called_late(command, learns):
    random, controller = np.random.default_rng(2), plain(command)
    controller = with_any_response(controller, random) if learns else controller
    ticks, by_position = [build_filter(controller, name) for name in TICKS], command == "position"
    q, dq, t, seen = PAST_THE_WALL, np.zeros(4), 0.0, 0
    for tick in ticks:
        tick.reset(by_position * q + 0.01)
    for call in range(240):
        t += {130: 0.7, 200: 0.06}.get(call, 0.08 if 150 < call < 170 else 0.02)
        swing = PAST_THE_WALL + (START - PAST_THE_WALL) * np.sin(max(call - 5, 0) / 40) ** 2
        swing += random.normal(0, [0, 0.001, 0.008, 0.018]) * (call > 5)
        wanted = swing if by_position else 4 * (swing - q)
        first, second = (tick(np.r_[q, dq], wanted, (), t) for tick in ticks)
        assert first == pytest.approx(second, abs=1e-5) and ticks[0].flags == ticks[1].flags
        dq = 15 * (first - q) if by_position else first.copy()
        dq[1] *= not 30 < call < 70
        dq[0] = 1.0 if 80 < call < 115 else dq[0]
        q, seen = q + 0.02 * dq, seen | ticks[0].flags
    assert seen & Flag.DRIFT and seen & Flag.LATE and not seen & Flag.STOP


@pytest.mark.parametrize("speed", [1.0, 4.0])
def test_no_link_is_skipped_that_a_fast_obstacle_or_joint_is_about_to_reach(speed):
    limits = {"kind": "joint_limits", "lower": -2.2, "upper": 2.2}
    changes = {"barriers": [BALL, limits], "robot.shapes": SPHERES, "filter.rate": 1000}
    controller = plain("velocity", changes)  # a short period leaves the choice little to change
    ticks, changed = [build_filter(controller, name) for name in TICKS], []
    for far in np.linspace(0.3, 2.2, 60):
        passing = np.r_[0.45, far * speed / 2, 0.4, 0, -speed, 0], START, np.zeros(4)
        turning = np.r_[9, 9, 9, 0, 0, 0.0], START + np.r_[far, 0, 0, 0], np.r_[speed / 2, 0, 0, 0]
        for context, q, dq in (passing, turning):
            ticks[0].reset(), ticks[1].reset()
            first, second = (tick(np.r_[q, dq], dq, context, 0.0) for tick in ticks)
            assert first == pytest.approx(second, abs=1e-5)
            changed.append(ticks[0].flags > 0)
    assert all(0 < np.mean(changed[kind::2]) < 1 for kind in (0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_one_episode_stops_a_jumping_target_just_short_of_the_wall(command):
    params = servo_settings(command)
    trusting = plain(command, {"filter.adapt": False})
    least = go_to(params, trusting, PAST_THE_WALL)[1][:, 0].min()
    assert least > 0.005 if command == "position" else least < -0.005  # this arm sags backwards
    log, h = go_to(params, learned(command), PAST_THE_WALL)
    assert h.min() > -0.001 and 0 < h[-1, 0] < 0.005
    assert not (log.flags & Flag.INFEASIBLE.value).any()
    assert learned(command).screening == []
    learned(command).save("saved")
    assert load_controller("saved").checksum == learned(command).checksum


@pytest.mark.parametrize("name", TICKS)
@pytest.mark.parametrize("command", COMMANDS)
def test_gentle_commands_far_from_every_barrier_pass_unchanged(command, name):
    tick = build_filter(plain(command), name)
    for t in np.arange(0, 1, 0.02):
        q, dq = START + 0.1 * (1 - np.cos(3 * t)), np.full(4, 0.3 * np.sin(3 * t))
        wanted = q if command == "position" else dq
        assert np.array_equal(tick(np.r_[q, dq], wanted, (), t), wanted) and tick.flags == 0


def test_a_jump_is_followed_within_the_limits_and_without_overshoot():
    controller, target = (
        plain("position", {"filter.acceleration": 6.0}),
        START + np.array([2, 0, 0, -0.5]),
    )
    path = [START, START]
    for t in np.arange(0, 2.5, 0.02):
        path.append(controller.filter(np.r_[path[-1], np.zeros(4)], target, t=t))
    speeds = np.diff(path, axis=0) / 0.02
    assert np.abs(np.diff(speeds, axis=0)).max() / 0.02 == pytest.approx(6.0)
    assert (np.abs(speeds) < 0.8 * controller.system.speed_limit).all()
    assert np.array_equal(path[-1], target) and np.max(path, axis=0)[0] < target[0] + 0.002


@pytest.mark.parametrize("name", TICKS)
def test_a_nan_holds_the_robot_and_never_sends_it_to_zero(name):
    tick, nan = build_filter(plain("position"), name), np.full(4, np.nan)
    assert np.isnan(tick(np.r_[nan, nan], START, (), 0.0)).all()  # nothing is known to hold at
    assert np.array_equal(tick(AT_START, nan, (), 0.0), START) and tick.flags == Flag.NON_FINITE
    last = tick(AT_START, START + 0.001, (), 0.02).copy()
    assert np.array_equal(tick(np.r_[nan, nan], START, (), 0.04), last)
    assert np.array_equal(tick(AT_START, START, (), np.inf), last) and tick.flags == Flag.NON_FINITE
    assert not build_filter(plain("velocity"), name)(AT_START, nan, (), 0.0).any()
    with pytest.raises(NonFiniteError):
        plain("position").filter(AT_START, nan)


@pytest.mark.parametrize("name", TICKS)
@pytest.mark.parametrize("command", COMMANDS)
def test_barriers_that_contradict_each_other_give_a_flag_and_a_hold(command, name):
    ends = [{"lower": 0.1, "upper": 1.0}, {"lower": -1.0, "upper": -0.1}]
    barriers = [{"kind": "joint_limits", "joints": ["waist"], **each} for each in ends]
    tick = build_filter(plain(command, {"barriers": barriers}), name)
    u = tick(AT_START, START + 0.5, ())
    assert tick.flags & Flag.INFEASIBLE
    assert u == pytest.approx(START * (command == "position"), abs=1e-5)


def test_calls_without_a_time_are_pure_and_leave_a_motion_alone():
    first, second = plain("position"), plain("position")
    pure = first.filter(AT_START, PAST_THE_WALL)
    for t in (0.0, 0.02, 0.04):
        moved = first.filter(AT_START, PAST_THE_WALL, t=t)
        assert np.array_equal(first.filter(AT_START, PAST_THE_WALL), pure)
        assert np.array_equal(second.filter(AT_START, PAST_THE_WALL, t=t), moved)


def test_calling_too_often_does_not_speed_the_robot_up():
    def speed_reached(step):
        controller = plain("velocity", {"filter.acceleration": 2.0})
        times = np.arange(0, 0.5, step)
        return [controller.filter(AT_START, [2.0, 0, 0, 0], t=t) for t in times][-1][0]

    assert speed_reached(0.02) == pytest.approx(1.0) == pytest.approx(speed_reached(0.002), abs=0.1)


def test_a_load_that_the_model_lacks_is_kept_off_the_floor():
    floor = WALL | {"point": [0, 0, 0.2], "normal": [0, 0, 1]}
    params = servo_settings("position", {"barriers": [floor], "plant.payload": {"tool": 3.0}})
    low, h = np.array([0.0, -0.2, 1.2, 0.4]), {}
    for adapt in (True, False):
        controller = plain("position", {"barriers": [floor], "filter.adapt": adapt})
        h[adapt] = go_to(params, controller, low)[1][-1, 0]
    assert h[False] < -0.01 and 0 < h[True] < 0.003


@pytest.mark.parametrize("command", COMMANDS)
def test_a_urdf_with_no_inertias_or_efforts_is_enough(command):
    bare = re.sub(r"<inertial>.*?</inertial>", "", ARM, flags=re.DOTALL)
    Path("bare.urdf").write_text(re.sub(r'effort="[^"]*"', "", bare))
    params = servo_settings(command, {"robot.urdf": "bare.urdf", "motion.excite": 4})
    controller = Controller.from_params(params)
    assert controller.system.model.total_mass == 0 and controller.document["format_version"] == 3
    assert controller.document["filter"]["acceleration"] == [5.0] * 4
    assert np.isfinite(controller.filter(AT_START, PAST_THE_WALL, t=0.0)).all()
    assert controller.system.task(params)["passages"]
    with pytest.raises(InputError, match="which a simulated servo needs"):
        go_to(params, controller, START)


@pytest.mark.parametrize(
    ("command", "changes", "words"),
    [
        ("position", {"filter.torque_rate": 100}, "filter.torque_rate: is for torque commands"),
        ("position", {"filter.acceleration": [1, 2]}, "filter.acceleration: has 2 values"),
        ("velocity", {"robot.passive": ["wrist"]}, "need a servo at every moving joint"),
        ("velocity", {"robot.compensates_gravity": True}, "is for torque commands"),
        ("position", {"learner.kind": "pdl"}, "learns from torques"),
        ("torque", {"filter.acceleration": 5}, "is for position or velocity commands"),
        ("position", {"filter.rate": 4}, "filter.rate"),
    ],
)
def test_settings_that_do_not_fit_the_command_are_refused(command, changes, words):
    with pytest.raises(InputError, match=words):
        plain(command, changes)


@pytest.mark.parametrize("delay", [-0.1, 1e9, np.nan])
def test_a_stored_delay_that_no_servo_has_is_refused(delay):
    controller = with_any_response(plain("position"), np.random.default_rng(0))
    controller.arrays["response"][3] = delay
    with pytest.raises(InputError, match="that no servo has"):
        build_filter(controller)
