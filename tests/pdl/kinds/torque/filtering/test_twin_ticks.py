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
LINEAR = {"filter.alpha": 15.0, "filter.alpha_e": 20.0, "filter.adapt": True, "filter.rate": 100}
SCENES = {
    "braking": {"filter.rate": 50},
    "weak": WEAK | {"filter.rate": 100},
    "quick": {"filter.rate": 500, "barriers": BARRIERS[:2]},
    "fixed": {"filter.rate": 50, "filter.adapt": False},
    "rate": {"filter.rate": 100, "filter.torque_rate": 1500},
    "compensated": {"filter.rate": 100, "filter.torque_rate": 900},
    "linear": LINEAR,
    "weak linear": LINEAR | WEAK | {"filter.adapt": False},
    "off": {"filter.rate": 100, "filter.torque_rate": 1500, "filter.enabled": False},
    "ball": WITH_BALL | WEAK | {"filter.rate": 500},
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
        lag=np.array([0.008]),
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
    ("scene", "learned"), [("quick", False), ("weak", True), ("weak linear", True)]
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
def walker():
    plain = Controller.from_params(settings())
    arrays = network(plain.system, "pdl", np.random.default_rng(0))
    return plain.with_estimator({"kind": "pdl"}, arrays | trained_at(plain.system.gait.start), [])


def test_they_agree_on_a_robot_that_cannot_brake_and_must_keep_its_foot_down():
    twins, random = Twins(walker(), tolerance=1e-4), np.random.default_rng(0)
    for call, spread in enumerate(np.tile([0.02, 0.1, 0.5], 8)):
        x = twins.system.gait.start + spread * random.normal(0, np.repeat([1, 8], 5))
        twins(x, random.normal(0, 100, 4), np.array([0.37]), call / 1000 if call % 2 else None)
    assert twins.seen & Flag.INFEASIBLE and not twins.seen & Flag.STOP
