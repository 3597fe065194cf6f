"""The two governors are written separately, so each is the judge of the other."""

from functools import cache

import numpy as np
import pytest
from free_space import free_filter
from servos import COMMANDS, PAST_THE_WALL, START, WALL, servo_settings
from twins import Twins

from pdl import Controller, Flag
from pdl.kinds.servo.filtering.approach import stopping_speed
from pdl.kinds.servo.model import Response

SPHERES = {"hand": {"spheres": [{"center": [0.1, 0, 0], "radius": 0.04}], "replace": True}}
BALL = {"kind": "sphere", "links": ["hand"], "name": "ball", "keep": "outside"}
BALL |= {"center": [0.5, 0.3, 0.3], "radius": 0.1}
SPEEDS = {"kind": "joint_speeds", "limit": 1.5}
ACCELERATION = {"filter.acceleration": [6.0, 4.0, 8.0, 12.0]}
SCENES = {
    "fenced": {"filter.rate": 20},
    "slow": {"barriers": [WALL, SPEEDS], "filter.rate": 50, "filter.margin": 0.01},
    "open": {"barriers": [WALL], "filter.rate": 10, "filter.adapt": False, "filter.alpha": 40},
    "ball": {"barriers": [WALL, BALL], "robot.shapes": SPHERES, "filter.rate": 25},
    "brisk": {"barriers": [WALL], "filter.acceleration": 200},
    "off": {"filter.enabled": False},
}
STILL, NAN = np.zeros(4), np.full(4, np.nan)
EACH_COMMAND = pytest.mark.parametrize("command", COMMANDS)
LEARNED_OR_NOT = pytest.mark.parametrize("learned", [False, True])


@cache
def controller_of(command, scene, learned):
    plain = Controller.from_params(servo_settings(command, ACCELERATION | SCENES[scene]))
    if not learned:
        return plain
    random = np.random.default_rng(0)
    most = Response(0.1, 0.08, 0.003, 0.09, 0.01, 0.005, 0.003, 0.02)
    response = np.array(most)[:, None] * random.random((len(most), 4))
    response[0] += 0.95
    arrays = {"response": response, "sag": random.normal(0, 0.002, (4, 4, 4))}
    return plain.with_estimator({"kind": "servo"}, arrays, [])


@cache
def chain_of(command, lag, *ranges):
    """Joints with low speed limits, at 10 Hz. Each range is a barrier on all of them."""
    barriers = [{"kind": "joint_limits", "lower": low, "upper": high} for low, high in ranges]
    return free_filter(command, 10, lag, changes={"barriers": barriers} if ranges else {})


class Robot:
    """Servos with a little lag, under both governors."""

    def __init__(self, controller, q=START):
        self.twins, command = Twins(controller, tolerance=1e-6), controller.system.command
        self.by_position, self.period = command == "position", 1 / self.twins.settings["rate"]
        self.q, self.dq, self.t = np.array(q), STILL, 0.0
        self.context, self.u = self.twins.system.resting_context.copy(), self.asking(self.q)

    @property
    def x(self):
        return np.concatenate([self.q, self.dq])

    def asking(self, pose):
        return np.array(pose) if self.by_position else 4 * (pose - self.q)

    def go(self, pose, periods=1.0, forced=NAN):
        """One call, and the time until the next. Joints move at `forced`, where it is a number."""
        self.u = self.twins(self.x, self.asking(pose), self.context, self.t)
        seconds = periods * self.period
        own = (self.u - self.q) / (seconds + 0.03) if self.by_position else self.u
        self.dq = np.where(np.isnan(forced), own, forced)
        self.q, self.t = self.q + seconds * self.dq, self.t + seconds
        self.context[:3] += seconds * self.context[3:]


def interrupt(robot, random):
    """What may come between two stretches of a motion."""
    twins, kind = robot.twins, random.integers(8)
    if kind == 0:
        twins.reset()
    elif kind == 1:
        twins.reset(robot.u + random.normal(0, [0, 0.01, 0.1, 0.5]))
    elif kind == 2:
        robot.t += 0.8
        robot.q = robot.q + random.normal(0, [0, 0.001, 0.01, 0.1])
    elif kind == 3:
        robot.t -= 0.3
    elif kind == 4:
        twins(robot.x, NAN, robot.context, robot.t)
    twins(robot.x, robot.asking(robot.q + random.normal(0, 0.2, 4)), robot.context)


@EACH_COMMAND
@LEARNED_OR_NOT
@pytest.mark.parametrize("scene", ["fenced", "slow", "open"])
def test_they_agree_through_a_motion_full_of_mishaps(command, scene, learned):
    robot = Robot(controller_of(command, scene, learned))
    random = np.random.default_rng([robot.by_position, learned, len(scene), 1 + (scene == "slow")])
    for _ in range(5):
        goal = PAST_THE_WALL + random.normal(0, random.choice([0.1, 1.0]), 4)
        forced = random.choice([np.nan, 0, 0.8, -0.8], 4, p=[0.7, 0.2, 0.05, 0.05])
        timing = [[1], [1], [0.8, 1.3, 0.9], [1, 1, 3, 0.2], [2], [3, 2]][random.integers(6)]
        for call in range(14):
            robot.go(goal, timing[call % len(timing)], forced)
        interrupt(robot, random)
    assert robot.twins.seen & Flag.ACTIVE and not robot.twins.seen & Flag.STOP


@pytest.mark.parametrize(("scene", "learned"), [("open", False), ("fenced", True)])
def test_they_agree_on_swinging_targets_that_are_clean_noisy_and_too_quick(scene, learned):
    robot, random = Robot(controller_of("position", scene, learned)), np.random.default_rng(0)
    size, frequency = np.array([0.9, -0.3, 0.3, 0.8]), np.array([1.6, 5.0, 2.5, 1.8])
    for call in range(60):
        swing = size * (1 - np.cos(frequency * robot.t))
        noise = random.normal(0, [0.002, 0, 0.008, 0.017])
        robot.go(START + swing + noise, 2 if call % 25 == 24 else 1)
    assert robot.twins.seen & Flag.ACTIVE


@EACH_COMMAND
@LEARNED_OR_NOT
def test_they_agree_on_a_robot_that_begins_past_the_wall_leaves_and_is_pushed_back(
    command, learned
):
    robot = Robot(controller_of(command, "fenced", learned), PAST_THE_WALL)
    for call in range(36):
        pushed = np.array([0, 1.0, -1.5, 0]) if call > 18 else NAN
        robot.go(PAST_THE_WALL if call < 4 else START + 0.1, forced=pushed)
    assert robot.twins.seen & Flag.ACTIVE


@EACH_COMMAND
@LEARNED_OR_NOT
def test_they_agree_on_a_ball_that_comes_at_the_hand(command, learned):
    robot = Robot(controller_of(command, "ball", learned))
    model = robot.twins.system.model
    for speed in (0.0, 0.5, 3.0):
        hand = model.point(model.frame_id("tool"), robot.q, STILL)[0]
        robot.context[:] = [*hand + np.array([0.02, 0.2 + 0.05 * speed, 0.03]), 0, -speed, 0]
        for _ in range(7):
            robot.go(START + np.array([0.3, 0, 0, 0]))
    assert robot.twins.seen & Flag.INFEASIBLE


@EACH_COMMAND
@LEARNED_OR_NOT
@pytest.mark.parametrize("scene", ["slow", "open"])
def test_they_agree_on_first_calls_and_on_calls_without_a_time(command, scene, learned):
    robot, random = Robot(controller_of(command, scene, learned)), np.random.default_rng(1)
    for share in np.linspace(0, 1, 16):
        robot.q = START + share * (PAST_THE_WALL - START)
        robot.q[0] = random.choice([0.1, 0.2, 3.3, -3.3], p=[0.4, 0.4, 0.1, 0.1])
        robot.dq = random.choice([0, 0.01, 0.5, 2.0]) * random.normal(PAST_THE_WALL - START, 0.7)
        nominal = robot.asking(robot.q + random.normal(0, random.choice([0, 0.02, 1.0]), 4))
        robot.twins.reset()
        robot.twins(robot.x, nominal, (), None)
        robot.twins(robot.x, nominal, (), 0.0)
    assert robot.twins.seen & Flag.ACTIVE


@EACH_COMMAND
@pytest.mark.parametrize("scene", ["ball", "off"])
def test_they_agree_on_what_holds_the_robot_after_a_nan(command, scene):
    robot = Robot(controller_of(command, scene, learned=True))
    for t in (None, 0.0):
        for spoilt in range(4):
            robot.twins.reset()
            for _ in range(2):
                call = [robot.x, robot.asking(PAST_THE_WALL), robot.context.copy(), t]
                if spoilt == 3:
                    call[3] = np.inf
                else:
                    call[spoilt][-1:] = np.nan
                robot.twins(*call)
                robot.t = 0.0
                robot.go(START + 9)
    assert robot.twins.seen & Flag.NON_FINITE


@pytest.mark.parametrize("scene", ["fenced", "ball"])
def test_they_agree_on_the_barriers_before_any_call(scene):
    twins = Twins(controller_of("position", scene, False), tolerance=1e-9)
    states = np.random.default_rng(0).normal(size=(3, 8))
    twins.predict_many(states, np.tile(twins.system.resting_context, (3, 1)))


def test_they_agree_on_velocity_servos_that_are_braked_and_let_go():
    robot, goal = Robot(chain_of("velocity", 0.05), STILL), np.array([1, -1, 1, -1])
    for call in range(18):
        robot.go(-goal if call in (10, 11, 12) else goal, forced=STILL if call < 15 else NAN)
    assert robot.twins.seen & Flag.DRIFT


@EACH_COMMAND
def test_they_agree_on_how_far_the_last_command_is_trusted(command):
    twins = Twins(chain_of(command, 0.05), tolerance=1e-6)
    x, sent = np.append(STILL, [0.5, -0.5, 0.1, 0]), np.array([0.2, -0.5, -0.2, 1.0])
    twins.reset(sent)
    twins(x, sent, (), 0.0)
    for t in (1.0, 2.0):
        x[:4] += [0, 0.001, -0.01, 0]
        twins(x, sent, (), t)
    assert twins.seen & Flag.LATE


@pytest.mark.parametrize("offset", [0.0, 0.005, -0.005, 0.02])
def test_they_agree_on_when_an_offset_is_drift(offset):
    twins, flagged = Twins(chain_of("position", 0.05), tolerance=1e-6), []
    for call in range(12):
        shifted = 0 < call < (4 if offset > 0.01 else 12)
        twins(np.append([offset * shifted, 0, 0, 0], STILL), STILL, (), call / 10)
        flagged.append(bool(twins.flags & Flag.DRIFT))
    assert any(flagged) == bool(offset) and flagged[-1] == (0 < abs(offset) < 0.01)


def test_they_agree_on_the_speed_left_to_servos_that_sag_or_are_carried_off():
    robot = Robot(chain_of("position", 0.05), STILL)
    for call in range(24):
        robot.go(np.array([5, -5, 5, -5]), forced=[-1.5, 1.5, 0, 0] if 12 < call < 19 else NAN)
        robot.q = robot.q + np.array([0.03, 0.12, -0.16, 0.05])
    assert robot.twins.seen & Flag.DRIFT


def test_they_agree_on_a_servo_whose_lag_is_longer_than_its_stop():
    robot = Robot(chain_of("position", 0.5, (-1, 0.1)), STILL)
    for _ in range(5):
        robot.go(np.ones(4))
    assert robot.twins.seen & Flag.ACTIVE


@EACH_COMMAND
def test_they_agree_between_barriers_that_contradict_each_other(command):
    robot = Robot(chain_of(command, None, (0.1, 1), (-1, -0.05)), STILL)
    for speed in (0, 0.05, 0.5, -2):
        robot.dq = speed * np.array([1, -1, 0.5, 0])
        robot.twins(robot.x, robot.asking(np.ones(4)))
        robot.twins.reset()
        robot.go(np.ones(4)), robot.go(np.ones(4))
    assert robot.twins.seen & Flag.INFEASIBLE


@EACH_COMMAND
@pytest.mark.filterwarnings("ignore:overflow encountered")
def test_they_agree_on_half_a_state_and_on_numbers_that_overflow(command):
    robot = Robot(controller_of(command, "off", learned=True))
    twins, x, context = robot.twins, robot.x, robot.context
    for t in (None, 0.0):
        twins(np.where(np.arange(8) == 2, np.nan, x), START, context, t)
        twins(np.append(START, [1e308, 0, 0, 0]), START, context, t)
        twins.reset()
    assert twins.seen & Flag.NON_FINITE


def test_the_reference_holds_a_robot_whose_conditions_overflow():
    robot = Robot(controller_of("position", "ball", learned=True))
    tick, context = robot.twins.ticks[1], robot.context + np.array([0, 0, 0, 1e200, 0, 0])
    assert np.array_equal(tick(robot.x, PAST_THE_WALL, context), START)
    assert tick.flags == Flag.NON_FINITE


@EACH_COMMAND
def test_they_agree_that_a_filter_that_is_off_only_keeps_the_range(command):
    twins, signs = Twins(controller_of(command, "off", False), 1e-9), np.array([1, -1, 1, -1])
    assert np.array_equal(
        twins(np.append(START, STILL), 99 * signs), signs * twins.system.input_range[1]
    )
    assert twins.flags == Flag.ACTIVE


def test_they_agree_on_joints_beyond_their_range_that_come_in_and_go_out():
    beyond = np.array([6.5, -6.5, 6.5, -6.5])
    robot = Robot(chain_of("position", 0.05), beyond)
    for pose in (beyond, STILL, STILL, 2 * beyond, 2 * beyond):
        robot.go(pose)
    assert (np.abs(robot.u) < 6.5).all()


def test_not_even_rounding_takes_a_command_out_of_its_range():
    controller = chain_of("velocity", 0.13)
    for tick in Twins(controller, tolerance=0).ticks:
        for dq in np.geomspace(12, 2000, 24).reshape(6, 4):
            tick.reset()
            assert (tick(np.append(STILL, dq), STILL, (), 0.0) <= tick.system.speed_limit).all()


def test_they_agree_on_how_a_command_at_full_speed_slides_along_the_wall():
    twins = Twins(controller_of("velocity", "brisk", False), tolerance=1e-6)
    twins(np.append((START + PAST_THE_WALL) / 2, STILL), np.array([-1.0, 8, -8, 0]))
    assert twins.flags == Flag.ACTIVE


@pytest.mark.parametrize("way", [1, -1])
def test_they_agree_without_a_time_on_joints_that_rush_at_their_limits(way):
    twins = Twins(chain_of("position", None, (-0.1, 0.1)), tolerance=1e-6)
    twins(np.append(STILL, np.full(4, 1.9 * way)), np.full(4, 5.0 * way))
    assert twins.flags & Flag.INFEASIBLE


def test_they_agree_without_a_time_on_whether_a_robot_past_its_limits_rests():
    twins, q = Twins(chain_of("position", None, (-1, 0.1)), tolerance=1e-6), np.full(4, 0.2)
    back = np.array([-0.03, 0, 0, 0])
    assert np.array_equal(twins(np.append(q, STILL), q), q)
    assert (twins(np.append(q, STILL), q + back) < q).all()
    assert (twins(np.append(q, back), q) < q).all()


@EACH_COMMAND
def test_they_agree_on_a_robot_that_has_hardly_moved_in_a_pause(command):
    twins, sent = Twins(chain_of(command, None), tolerance=1e-6), np.full(4, 0.05)
    x = np.append(STILL, sent * (command == "velocity"))
    twins.reset(sent)
    twins(x, sent, (), 0.0)
    twins(x - 0.001, np.ones(4), (), 1.0)
    assert twins.flags & Flag.LATE


def test_they_agree_on_the_flags_of_a_second_call_within_one_period():
    twins, x = Twins(chain_of("position", None), tolerance=1e-6), np.append(STILL, STILL)
    for t, first in ((0.0, 0.0), (0.01, 0.0), (0.02, 0.1)):
        assert not twins(x, np.array([first, 0, 0, 0]), (), t).any()
        assert twins.flags == Flag.ACTIVE * bool(first)


def test_they_agree_that_a_command_that_is_the_best_but_unsafe_is_flagged():
    twins, x = Twins(chain_of("velocity", None, (-0.1, 0.1)), 1e-6), np.append(STILL, [2, 0, 0, 0])
    best = twins(x, STILL)
    assert np.array_equal(twins(x, best), best) and twins.flags == Flag.ACTIVE | Flag.INFEASIBLE


def test_they_agree_on_a_robot_that_rests_within_the_error_of_its_servos():
    twins = Twins(chain_of("position", 0.05, (-0.0015, 5)), tolerance=1e-6)
    for t in (0.0, 0.1, 0.2):
        assert not twins(np.append(STILL, STILL), STILL, (), t).any()


def test_they_agree_on_a_joint_that_waits_past_its_limit_while_another_moves():
    robot = Robot(controller_of("position", "fenced", True), [2.9, *START[1:]])
    for _ in range(4):
        robot.go(np.array([3.0, *START[1:3], -2]))
    assert robot.twins.seen & Flag.ACTIVE


def test_they_agree_that_sagging_away_from_a_barrier_does_not_make_its_crossing_safe():
    twins, sent = Twins(chain_of("position", 0.05, (-1, 0.1)), tolerance=1e-6), np.full(4, 0.25)
    twins.reset(sent)
    twins(np.append(STILL, np.full(4, 0.4)), sent, (), 0.0)
    assert twins.flags & Flag.INFEASIBLE


@pytest.mark.parametrize("lag", [None, 0.05])
def test_they_agree_on_a_joint_that_is_blocked_slips_and_is_blocked_again(lag):
    robot = Robot(chain_of("position", lag), STILL)
    for speed in (np.nan, np.nan, 0, 0, 0, 0, 0, 0, 0.8, 0, 0, 0, 0):
        robot.go(np.full(4, 2.0), forced=np.full(4, speed))
    assert robot.twins.flags & Flag.DRIFT


def test_they_agree_that_noise_does_not_make_a_sagging_joint_a_carried_one():
    twins = Twins(chain_of("position", None), tolerance=1e-6)
    twins.reset(np.full(4, -0.29))
    for call in range(4):
        twins(np.append(np.full(4, 0.001 * call), STILL), np.full(4, -0.31), (), call / 10)
    assert not twins.seen & Flag.DRIFT


@pytest.mark.parametrize("moving", [False, True])
def test_they_agree_on_targets_that_go_at_a_steady_speed_from_the_start(moving):
    speeds = np.array([-1.9, 2.7, -1.0, 3.0])
    robot = Robot(chain_of("position", None), -1.9 * speeds)
    robot.dq = moving * speeds
    for call in range(4 if moving else 38):
        robot.go(speeds * (max(call - (not moving) * 3, 0) / 10 - 1.9))
    assert robot.twins.seen & Flag.ACTIVE


def test_they_agree_on_small_steps_of_a_servo_with_a_long_lag():
    robot = Robot(chain_of("position", 0.5), STILL)
    for target in (0.5, 0.5, 0.3, 0.12):
        robot.go(np.full(4, target))
    assert robot.twins.seen & Flag.ACTIVE


@pytest.mark.filterwarnings("ignore:overflow encountered")
def test_the_reference_holds_a_robot_whose_model_overflows():
    tick = Twins(controller_of("position", "off", True), tolerance=0).ticks[1]
    tick(np.array([1.79e308, *START[1:], 1.79e308, 0, 0, 0]), START, ())
    assert tick.flags == Flag.NON_FINITE
    for t, flags in ((0.0, 0), (0.02, Flag.NON_FINITE)):
        tick(np.array([1e308, *START[1:], *STILL]), START, (), t)
        assert tick.flags & Flag.NON_FINITE == flags


def test_a_servo_with_a_long_lag_has_a_stopping_speed_at_no_distance():
    most = stopping_speed(np.zeros(1), np.ones(1), 1.0, np.array([4.0]))
    assert most == pytest.approx((4 + 1) / (4 + 2))
