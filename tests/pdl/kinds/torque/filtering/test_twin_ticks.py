"""The two ticks are written separately, so each is the judge of the other."""

from functools import cache

import numpy as np
import pytest
from helpers import settings
from hostile import ABOVE, BARRIERS, BELOW, WEAK, fenced, knowing
from twins import Twins

from pdl import Controller, Flag
from pdl.kinds.torque.estimators.novelty import CENTERS

SPHERES = {
    link: {"spheres": [{"center": [x, 0, 0], "radius": 0.04} for x in (0.0, 0.1)], "replace": True}
    for link in ("forearm", "hand")
}
BALL = {"kind": "sphere", "links": list(SPHERES), "name": "ball", "keep": "outside"}
BALL |= {"center": [0.5, 0.3, 0.3], "radius": 0.1}
WITH_BALL = {"barriers": [BALL, *BARRIERS[2:]], "robot.shapes": SPHERES}
FAR = BARRIERS[0] | {"point": [5.0, 0, 0]}
LINEAR = {"filter.alpha": 15.0, "filter.alpha_e": 20.0, "filter.adapt": True, "filter.rate": 100}
SCENES = {
    "braking": {"filter.rate": 50},
    "weak": WEAK | {"filter.rate": 100},
    "quick": {"filter.rate": 500, "barriers": BARRIERS[:2]},
    "fixed": {"barriers": BARRIERS[:2], "filter.rate": 50, "filter.adapt": False},
    "rate": {"filter.rate": 100, "filter.torque_rate": 1500},
    "compensated": {"filter.rate": 100, "filter.torque_rate": 900},
    "linear": LINEAR,
    "weak linear": LINEAR | WEAK | {"filter.adapt": False},
    "off": {"filter.rate": 100, "filter.torque_rate": 1500, "filter.enabled": False},
    "ball": WITH_BALL | WEAK | {"filter.rate": 500},
    "overloaded": {"robot.torque_limit": [100.0, 25.0, 80.0, 30.0]},
    "overloaded far": {"robot.torque_limit": [100.0, 20.0, 80.0, 30.0], "barriers": [FAR]},
    "far": {"barriers": [FAR], "filter.rate": 25},
    "weak far": WEAK | {"barriers": [FAR], "filter.rate": 100},
    "wary linear": LINEAR | {"barriers": BARRIERS[:2], "filter.margin": 10.0},
    "hopeless": LINEAR | {"barriers": BARRIERS[1:2], "filter.margin": 2000.0},
    "far ball": WITH_BALL | {"barriers": [BALL], "filter.rate": 25},
    "slowest": {"barriers": BARRIERS[:2], "filter.rate": 5},
    "crawling": {"barriers": [{"kind": "joint_speeds", "limit": 0.03}], "filter.rate": 500},
    "wary": {"barriers": BARRIERS[:2], "filter.rate": 50, "filter.margin": 5.0},
    "linear ball": WITH_BALL | WEAK | LINEAR,
}
SCENES["compensated"]["robot.compensates_gravity"] = True
ABOVE, BELOW, STILL = np.array(ABOVE), np.array(BELOW), np.zeros(4)
ON_THE_FLOOR = ABOVE + 0.552 * (BELOW - ABOVE)
NONE_BLOCKED = np.zeros(4, dtype=bool)


def network(system, kind, random):
    """Random weights, of the size that is learned by default."""
    count, outputs = (len(system.barrier_rows), 1) if kind == "pdl" else (1, system.model.nq)
    sizes, arrays = [2 * system.model.nq + len(system.context_names), 50, 50, outputs], {}
    for layer in (1, 2, 3):
        arrays[f"w{layer}"] = random.normal(0, 0.2, (count, *sizes[layer - 1 : layer + 1]))
        arrays[f"b{layer}"] = random.normal(0, 0.2, (count, 1, sizes[layer]))
    return arrays


def trained_at(x):
    """States become novel from 1 to 2 away from this one."""
    return {
        "novelty_centers": np.tile(x, (CENTERS, 1)),
        "novelty_scale": np.ones(len(x)),
        "novelty_radius": np.array([1.0]),
    }


@cache
def controller_of(scene, learned):
    """If it is `learned`, it has every term but a network, and a wrist too light to plan with.

    `learned` may also name a kind of estimator, which then has a network.
    """
    plain, random = Controller.from_params(fenced(SCENES[scene])), np.random.default_rng(0)
    if not learned:
        return plain
    arrays = trained_at(np.append(ABOVE, STILL))
    if learned in ("pdl", "structured"):
        arrays |= network(plain.system, learned, random)
    if learned == "pdl":
        return plain.with_estimator({"kind": "pdl"}, arrays, [])
    worn = {"plant.viscous_friction": 1.0, "plant.coulomb_friction": 0.2, "plant.motor_gain": 0.9}
    rows = len(plain.system.barrier_rows)
    return knowing(
        fenced(SCENES[scene] | worn),
        lag=np.array([0.04 if scene == "fixed" else 0.008]),
        torque_error=random.uniform(0, 0.05, (3, 4)),
        margin=random.uniform(0, 0.3, rows),
        caution=random.uniform(0, 2, rows),
        allowance_cap=random.choice([0.1, 1000], rows),
        **arrays,
    )


def twins_of(scene, learned):
    return Twins(controller_of(scene, learned), tolerance=1e-4)


class Robot:
    """The URDF's rigid bodies, under both ticks."""

    def __init__(self, scene, learned, q, dq=STILL):
        self.twins = twins_of(scene, learned)
        self.system, self.period = self.twins.system, 1 / self.twins.settings["rate"]
        self.q, self.dq, self.t, self.u = np.array(q), np.array(dq), 0.0, STILL
        self.context = self.system.resting_context.copy()

    @property
    def x(self):
        return np.concatenate([self.q, self.dq])

    def asking(self, pose):
        model = self.system.model
        wanted = model.mass_matrix(self.q) @ (100 * (pose - self.q) - 10 * self.dq)
        return wanted + model.gravity(self.q) - self.system.compensation(self.q)

    def go(self, pose, periods=1.0, outside=STILL, blocked=NONE_BLOCKED):
        """One call, and the time until the next, in which an `outside` torque acts too."""
        self.u = self.twins(self.x, self.asking(pose), self.context, self.t)
        model, seconds, free = self.system.model, periods * self.period, ~blocked
        torque = self.u + self.system.compensation(self.q) + outside - model.bias(self.q, self.dq)
        dq = np.zeros(4)
        ddq = np.linalg.solve(model.mass_matrix(self.q)[free][:, free], torque[free])
        dq[free] = np.clip(self.dq[free] + seconds * ddq, -8, 8)
        self.q, self.dq, self.t = self.q + seconds * (self.dq + dq) / 2, dq, self.t + seconds
        self.context[:3] += seconds * self.context[3:]


def interrupt(robot, random):
    """What may come between two stretches of a motion."""
    twins, kind = robot.twins, random.integers(7)
    if kind == 0:
        twins.reset()
    elif kind == 1:
        twins.reset(robot.u)
    elif kind == 2:
        robot.t += 0.15
    elif kind == 3:
        robot.t -= 0.3
    elif kind == 4:
        robot.q = robot.q + np.array([0, 0.03, 0, 0])
    twins(robot.x, robot.asking(BELOW), robot.context)


@pytest.mark.parametrize(
    ("scene", "learned"),
    [
        *[("braking", False), ("braking", True), ("weak", True), ("quick", True), ("fixed", True)],
        *[("rate", True), ("compensated", False), ("linear", True), ("weak linear", False)],
        ("off", False),
    ],
)
def test_they_agree_through_a_motion_full_of_mishaps(scene, learned):
    robot = Robot(scene, learned, ABOVE + 0.4 * (BELOW - ABOVE), BELOW - ABOVE)
    random = np.random.default_rng([learned, *scene.encode()])
    for _ in range(4):
        goal = BELOW + random.normal(0, random.choice([0.1, 1.5]), 4)
        outside = random.normal(0, random.choice([0, 0.03, 0.1])) * robot.system.torque_limit
        blocked = random.random(4) < 0.15
        timing = [[1], [1], [0.8, 1.3, 0.9], [1, 1, 3, 0], [2], [3, 2]][random.integers(6)]
        for call in range(6):
            robot.go(goal, timing[call % len(timing)], outside, blocked)
        interrupt(robot, random)
    assert robot.twins.seen & Flag.ACTIVE and not robot.twins.seen & Flag.STOP


@pytest.mark.parametrize("scene", ["braking", "linear"])
@pytest.mark.parametrize("start", [ON_THE_FLOOR, BELOW], ids=["on", "below"])
def test_they_agree_on_a_robot_that_waits_at_the_floor_and_is_loaded(scene, start):
    robot = Robot(scene, True, start)
    for call in range(20):
        load = np.array([0.5, 3.0, 1.0, 0]) * (call > 2)
        blocked = np.full(4, 6 < call < 11)
        robot.go(ABOVE if call in (12, 13, 14) else BELOW, 1, load, blocked)
        if call == 16:
            robot.t += 0.15
    assert robot.twins.seen & Flag.ACTIVE


@pytest.mark.parametrize(
    ("scene", "learned"), [("weak", True), ("weak linear", True), ("linear", False)]
)
def test_they_agree_on_states_that_are_too_fast_or_past_a_barrier(scene, learned):
    twins, random = twins_of(scene, learned), np.random.default_rng(0)
    for speed in np.tile([0, 0.3, 1, 2, 4, 9], 5):
        x = np.append(ON_THE_FLOOR + random.normal(0, 0.5, 4), random.normal(0, speed, 4))
        twins(x, random.normal(0, random.choice([1, 40]), 4))
    assert twins.seen & Flag.INFEASIBLE and twins.seen & Flag.SATURATED


@pytest.mark.parametrize("scene", ["ball", "linear ball"])
def test_they_agree_on_a_ball_that_comes_at_the_hand(scene):
    robot, random = Robot(scene, True, ABOVE), np.random.default_rng(0)
    model = robot.system.model
    hand = model.point(model.frame_id("tool"), ABOVE, STILL)[0]
    for speed in np.tile([0, 0.3, 1.5, 4], 3):
        way = random.normal(size=3)
        way /= np.linalg.norm(way)
        center = hand + (0.14 + 0.08 * speed) * way + random.normal(0, 0.02, 3)
        robot.context[:] = [*center, *-speed * way]
        robot.q, robot.dq = ABOVE, random.normal(0, speed / 2, 4)
        robot.twins.reset()
        robot.go(ABOVE), robot.go(ABOVE)
    assert robot.twins.seen & Flag.INFEASIBLE


@pytest.mark.parametrize("scene", ["rate", "compensated", "linear"])
def test_they_agree_on_what_follows_a_nan_or_an_overflow(scene):
    robot = Robot(scene, True, ON_THE_FLOOR)
    for x, nominal, t in [
        (np.nan * robot.x, STILL, 0.01),
        (robot.x, np.nan * STILL, 0.02),
        (robot.x, STILL, np.inf),
        (np.append(robot.q, np.full(4, 1e200)), STILL, None),
        (np.append(robot.q, np.full(4, 1e200)), STILL, 0.05),
    ]:
        robot.go(BELOW)
        assert not robot.twins(x, nominal, (), t).any() and robot.twins.flags & Flag.NON_FINITE
    robot.go(BELOW)


@pytest.mark.parametrize("kind", ["pdl", "structured"])
def test_they_agree_on_networks_near_their_data_and_far_from_it(kind):
    twins = twins_of("braking", kind)
    states = np.array([[*ON_THE_FLOOR, 0, speed, 0, 0] for speed in (0, 1.2, 3)])
    twins.predict_many(states, np.zeros((len(states), 0)))
    for x in states:
        twins(x, np.array([0, 30.0, 0, 0]))
    assert twins.seen & Flag.NOVEL


@cache
def walker(adapt):
    plain = Controller.from_params(settings(changes={"filter.adapt": adapt}))
    arrays = network(plain.system, "pdl", np.random.default_rng(0))
    return plain.with_estimator({"kind": "pdl"}, arrays | trained_at(plain.system.gait.start), [])


def test_they_agree_on_a_robot_that_cannot_brake_and_must_keep_its_foot_down():
    twins, random = Twins(walker(adapt=False), tolerance=1e-4), np.random.default_rng(0)
    for call, spread in enumerate(np.tile([0.02, 0.1, 0.5], 8)):
        x = twins.system.gait.start + spread * random.normal(0, np.repeat([1, 8], 5))
        twins(x, random.normal(0, 100, 4), np.array([0.37]), call / 1000 if call % 2 else None)
    assert twins.seen & Flag.INFEASIBLE and not twins.seen & Flag.STOP


def test_they_agree_on_the_stop_of_a_robot_with_an_overloaded_motor():
    twins, random = twins_of("overloaded", False), np.random.default_rng(0)
    q, dq = np.array([1.6, -0.2, -0.3, 0.0]), np.array([-1.9, 1.0, -0.8, -1.0])
    for sign in (1, -1, 1, -1, 2, -2):
        twins(np.append(q, sign * random.normal(dq, 0.1)), twins.system.model.gravity(q))
    assert twins.seen & Flag.INFEASIBLE


@pytest.mark.parametrize(("scene", "context"), [("far", []), ("far ball", [5, 5, 5, 0.05, 0, 0])])
def test_they_agree_that_a_robot_is_too_fast_far_from_every_barrier(scene, context):
    twins = twins_of(scene, False)
    for dq in ([14, 0, 0, 0], [25, 0, 0, 0], [0, 0, 0, 110], [0, 0, 0, -200], [9, -5, 9, 0]):
        u = twins(np.append(ABOVE, dq), np.sign(dq) * twins.system.torque_limit, context)
        twins(np.append(ABOVE, dq), u, context)
    assert twins.seen & Flag.INFEASIBLE


def test_they_agree_on_margins_that_would_leave_no_speed():
    twins = twins_of("crawling", True)
    twins(np.append(ABOVE, STILL), np.ones(4))
    assert twins.flags & Flag.ACTIVE


def test_they_agree_on_who_may_wait_in_a_margin_that_grows_with_speed():
    twins = twins_of("wary", False)
    for share in (0.3, 0.38, 0.46):
        twins.reset()
        twins(np.append(ABOVE + share * (BELOW - ABOVE), [4, 0, 0, 0]), 30 * np.ones(4), (), 0.0)
    assert twins.seen & Flag.ACTIVE


@pytest.mark.parametrize("scene", ["wary", "fixed"])
def test_they_agree_on_a_robot_below_the_floor_that_is_held_and_then_sinks(scene):
    robot = Robot(scene, True, BELOW)
    for call in range(18):
        outside = np.array([0, -3.0 if call < 3 else 9.0, 0, 0])
        robot.go(BELOW + (-0.4 if call % 3 == 0 else 0.4), 1, outside, np.full(4, call % 9 > 2))
    assert robot.twins.seen & Flag.ACTIVE


def test_they_agree_on_a_linear_filter_that_is_too_fast_on_either_side_of_the_floor():
    twins = twins_of("weak linear", False)
    for share in (0.4, 0.6, 0.9):
        for fall in (-2, -0.5, 0, 0.5, 2):
            dq = fall * (BELOW - ABOVE) + np.array([7.5 if fall else 8.5, 0, 0, 0])
            twins(np.append(ABOVE + share * (BELOW - ABOVE), dq), np.array([10.0, 20, -5, 1]))
    assert twins.seen & Flag.INFEASIBLE


def test_they_agree_that_the_rate_of_torque_is_no_way_past_its_limit():
    twins, signs = twins_of("off", False), np.array([1, -1, 1, -1])
    most = signs * twins.system.torque_limit
    twins.reset(most)
    assert np.array_equal(twins(np.append(ABOVE, STILL), 2 * most, (), 0.0), most)


def test_they_agree_at_a_time_too_large_to_hold_the_lag():
    twins = twins_of("quick", True)
    for _ in range(2):
        twins(np.append(ON_THE_FLOOR, STILL), np.ones(4), (), 1e17)
    assert not twins.seen & Flag.NON_FINITE


@pytest.mark.parametrize("scene", ["ball", "linear ball"])
def test_they_agree_on_a_ball_that_is_far_off_in_the_hand_or_out_of_range(scene):
    twins = twins_of(scene, False)
    model, push = twins.system.model, np.array([10.0, 20, -5, 1])
    hand = model.point(model.frame_id("tool"), ABOVE, STILL)[0]
    twins(np.append(ABOVE, [14, 0, 0, 0]), push, np.array([5, 5, 5, 0.1, 0, 0]))
    twins(np.append(ABOVE, STILL), push, np.array([*hand + 0.03, -9, -9, -9]))
    assert twins.seen & Flag.INFEASIBLE
    twins(np.append(ABOVE, STILL), push, np.array([*hand + 0.2, 1e200, 0, 0]))
    assert twins.flags == Flag.NON_FINITE


@pytest.mark.parametrize("seed", [4, 6, 8], ids=["one side", "straight out", "other side"])
def test_they_agree_on_the_way_out_from_a_ball_that_cannot_be_dodged(seed):
    twins = twins_of("ball", False)
    random, model = np.random.default_rng(seed), twins.system.model
    way = random.normal(size=3)
    way /= np.linalg.norm(way)
    aim = model.point(model.frame_id("forearm"), ABOVE, STILL)[0] + random.normal(0, 0.03, 3)
    context = np.append(aim + random.uniform(0.3, 0.7) * way, -random.uniform(1, 3) * way)
    twins(np.append(ABOVE, STILL), model.gravity(ABOVE), context)
    assert twins.flags & Flag.INFEASIBLE


def test_they_agree_on_what_such_a_robot_adapts_to():
    twins = Twins(walker(adapt=True), tolerance=1e-4)
    for call in range(3):
        twins(twins.system.gait.start, np.ones(4), np.array([0.37]), call / 1000)
    assert twins.ticks[0].unexplained.any()


def test_they_agree_on_when_a_load_is_drift():
    robot, flagged = Robot("far", False, ABOVE), []
    for call in range(30):
        robot.go(ABOVE + np.array([0, 0, 0.3 * (call != 24), 0]), blocked=np.ones(4, dtype=bool))
        flagged.append(bool(robot.twins.flags & Flag.DRIFT))
    assert flagged[-1] and not any(flagged[:12])
    robot.twins(robot.x, STILL)
    assert not robot.twins.flags & Flag.DRIFT


@pytest.mark.parametrize(("scene", "interval"), [("slowest", 0.2), ("wary", 0.3)])
def test_they_agree_on_calls_that_are_far_apart(scene, interval):
    twins = twins_of(scene, False)
    for call in range(4):
        twins(np.append(ON_THE_FLOOR, STILL), np.array([0, 20.0, 0, 0]), (), call * interval)
    assert twins.seen & Flag.ACTIVE


@pytest.mark.parametrize(
    ("share", "calls"),
    [
        (0.46, [(0.02, 0, 0.015), (0.04, 0, 0.015), (0.06, 0, 0.015)]),
        (0.46, [(0.02, 0, 0.12), (0.04, 0, 0.12), (0.06, 0, 0.12)]),
        (0.52, [(0.2, 0, 0.005), (0.4, -0.05, 0.01), (0.42, -0.1, 0.01)]),
    ],
    ids=["rests but reports a speed", "is pushed past and rests", "is moved between calls"],
)
@pytest.mark.parametrize("scene", ["wary", "wary linear"])
def test_they_agree_on_where_a_robot_in_its_margin_waits(scene, share, calls):
    twins, start = twins_of(scene, False), ABOVE + share * (BELOW - ABOVE)
    for t, turned, lowered in [(0.0, 0, 0), *calls]:
        x = np.append(start + np.array([turned, lowered, 0, 0]), [0.15, 0, 0, 0])
        twins(x, np.array([0, 20.0, 0, 0]), (), t)
    assert twins.seen & Flag.ACTIVE


def test_they_agree_that_the_estimate_is_no_more_than_a_motor_gives():
    twins = twins_of("weak far", False)
    for call in range(8):  # it stands still, though its motor and gravity both pull it down
        twins(np.array([0, -1.0, 0, 0, *STILL]), np.array([0, 40.0, 0, 0]), (), call / 100)
    assert twins.ticks[0].unexplained[1] == -40


def test_they_agree_on_errors_that_reach_one_joint_alone():
    robot = Robot("linear", False, ABOVE)
    for _ in range(4):
        robot.go(ABOVE + np.array([0, 0.1, 0, 0]), blocked=np.ones(4, dtype=bool))
    assert not robot.twins.seen & Flag.NON_FINITE


@pytest.mark.parametrize("scene", ["weak far", "overloaded far"])
def test_they_agree_on_the_speed_at_which_motors_are_overstrained(scene):
    twins, random = twins_of(scene, False), np.random.default_rng(0)
    for speed in np.tile([1, 2, 4], 5):
        q, dq = random.normal(0, 0.6, 4), random.normal(0, speed, 4)
        twins(np.append(q, dq), np.sign(dq) * twins.system.torque_limit)
    assert twins.seen & Flag.INFEASIBLE


def test_they_agree_that_a_stop_which_the_rate_of_torque_delays_is_not_safe():
    twins = twins_of("rate", False)
    pushing = twins.system.model.gravity(ABOVE) + np.array([0, 0, 0, 29])
    twins.reset(pushing)
    twins(np.append(ABOVE, STILL), pushing, (), 0.0)
    assert twins.flags & Flag.INFEASIBLE


def test_they_agree_on_a_margin_that_no_input_meets():
    twins = twins_of("hopeless", False)
    for x in (np.append(ABOVE, STILL), np.append(ON_THE_FLOOR + 0.02, ABOVE - BELOW)):
        twins(x, np.ones(4))
        for tick in twins.ticks:  # its own answer is not changed, and is still not safe
            tick(x, tick(x, np.ones(4), ()).copy(), ())
            assert tick.flags & Flag.INFEASIBLE and tick.flags & Flag.ACTIVE


def test_they_agree_that_a_ball_in_the_elbow_is_no_barrier_to_wait_behind():
    twins = twins_of("linear ball", False)
    model = twins.system.model
    elbow = model.point(model.frame_id("forearm"), ABOVE, STILL)[0]
    twins(
        np.append(ABOVE, STILL), np.ones(4), np.array([*elbow + np.array([0, 0.03, 0]), 0, -3, 0])
    )
    assert twins.flags & Flag.INFEASIBLE


def test_they_agree_on_a_robot_that_does_not_adapt_and_sinks_deep():
    twins = twins_of("fixed", False)
    for t, share in ((0.0, 0.4), (0.02, 0.8)):
        x = np.append(ABOVE + share * (BELOW - ABOVE), [0, 0.2, 0, 0])
        twins(x, STILL, (), t)
    assert twins.flags & Flag.ACTIVE


def test_they_agree_on_a_waiting_robot_that_is_lifted_and_then_weighed_down():
    twins, start = twins_of("wary", False), ABOVE + 0.52 * (BELOW - ABOVE)
    for call, (lowered, speed) in enumerate([(0, 0), (0, -0.1), (2e-4, 0.1), (4e-4, 0.2)]):
        x = np.append(start + np.array([0, lowered, 0, 0]), [0, speed, 0, 0])
        twins(x, twins.system.model.gravity(start) + np.array([0, 5.0, 0, 0]), (), call / 50)
    assert twins.seen & Flag.ACTIVE
