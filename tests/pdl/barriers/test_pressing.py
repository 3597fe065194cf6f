"""Every built-in barrier in closed loop, on the shipped arm with an exact model."""

import casadi as ca
import numpy as np
import pytest
from helpers import settings

from pdl.controller import Controller
from pdl.filtering.flags import Flag
from pdl.kinds.torque.filtering.reference import ReferenceFilter
from pdl.systems.base import system_for

PERIOD, NONE, STILL = 0.001, np.zeros(0), np.zeros(4)
BENT, STRAIGHT = np.array([0.0, -1.1, 1.9, 0.4]), np.zeros(4)
MODEL = system_for(settings("arm")).model
TOLERANCE = 1e-4


def tool(q):
    return MODEL.point(MODEL.frame_id("tool"), q, STILL)


def filtering(spec):
    return ReferenceFilter(Controller.from_params(settings("arm", {"barriers": [spec]})))


def least_h(spec, q, nominal, seconds):
    """The worst h of a motion from rest, with each input held over a midpoint step."""
    tick, x, least = filtering(spec), np.concatenate([q, STILL]), np.inf

    def rate(x, u):
        acceleration = np.linalg.solve(MODEL.mass_matrix(x[:4]), u - MODEL.bias(x[:4], x[4:]))
        return np.concatenate([x[4:], acceleration])

    for step in range(round(seconds / PERIOD)):
        u = tick(x, nominal(step * PERIOD, x[:4], x[4:]), NONE)
        assert not tick.flags & Flag.NON_FINITE
        least = min(least, tick.h.min())
        x = x + PERIOD * rate(x + PERIOD / 2 * rate(x, u), u)
    return least


def pulled(start, change):
    """A PD controller that jerks the joints by half of `change`, and eases them by the rest."""

    def nominal(t, q, dq):
        error = start + change * min(0.5 + t / 0.4, 1) - q
        return MODEL.bias(q, dq) + MODEL.mass_matrix(q) @ (100 * error - 20 * dq)

    return nominal


def shape(kind, point, inward, gap):
    """A barrier whose boundary is `gap` from `point` along `inward`, which has parts of 0 or ±1."""
    unit = inward / np.linalg.norm(inward)
    touch = point + gap * unit
    name, _, keep = kind.partition(" ")
    if name == "half_space":
        return {"kind": name, "frame": "tool", "point": touch.tolist(), "normal": (-unit).tolist()}
    spec, away = {"kind": name, "frame": "tool", "keep": keep}, 1 if keep == "outside" else -1
    if name == "sphere":
        return spec | {"center": (touch + away * 0.1 * unit).tolist(), "radius": 0.1}
    ends = np.array(
        [touch - 0.1 * (inward == 0), touch + 0.2 * away * inward + 0.1 * (inward == 0)]
    )
    return spec | {"lower": ends.min(axis=0).tolist(), "upper": ends.max(axis=0).tolist()}


def press(kind, axes, gap, singular, seed):
    """The worst h while the tool is pulled into a face (one axis), an edge (two) or a corner."""
    random = np.random.default_rng([seed, axes])
    q = STRAIGHT if singular else BENT + random.uniform(-0.4, 0.4, 4)
    (point, jacobian, _), inward = tool(q), np.zeros(3)
    x_last = [*random.permutation([1, 2]), 0]  # a straight arm cannot move along x
    inward[(x_last if singular else random.permutation(3))[:axes]] = random.choice(
        [-1.0, 1.0], axes
    )
    if singular:  # a wall behind the stretched tool would leave no safe pose but this one
        inward[0] = abs(inward[0])
    change = np.linalg.pinv(jacobian, 1e-6) @ (0.15 * inward / np.sqrt(axes))
    change += random.normal(0, 0.03, 4)
    return least_h(shape(kind, point, inward, gap), q, pulled(q, change), 0.4)


SHAPES = [
    *((kind, 1) for kind in ("half_space", "sphere inside", "sphere outside")),
    *((kind, axes) for kind in ("box inside", "box outside") for axes in (1, 2, 3)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "axes"), SHAPES)
def test_a_shape_is_reached_and_not_crossed(kind, axes):
    for seed, (gap, singular) in enumerate([(1e-12, False), (0.03, False), (0.0, True)]):
        assert -TOLERANCE < press(kind, axes, gap, singular, seed) < 0.01


def press_joints(kind, gap, seed):
    random = np.random.default_rng(seed)
    q, change = BENT + random.uniform(-0.3, 0.3, 4), random.choice([-0.4, 0.4], 4)
    if kind == "joint_speeds":
        return least_h({"kind": kind, "limit": 0.2 + 10 * gap}, q, pulled(q, change), 0.4)
    ends = np.sort([q + gap * np.sign(change), q - change], axis=0).tolist()
    return least_h({"kind": kind, "lower": ends[0], "upper": ends[1]}, q, pulled(q, change), 0.4)


@pytest.mark.parametrize("gap", [0.0, 0.03])
@pytest.mark.parametrize(("kind", "tolerance"), [("joint_limits", 1e-4), ("joint_speeds", 1e-3)])
def test_a_joints_limit_is_reached_and_not_crossed(kind, tolerance, gap):
    """In rad, and in rad/s: a held input lets q̈ drift within a tick, which shows in a speed."""
    assert -tolerance < press_joints(kind, gap, 0) < 0.01


PLATE = {"kind": "box", "frame": "tool", "lower": [0, 0, -1], "upper": [2, 0.001, 2]}


def test_a_thin_plate_holds_a_tool_that_comes_to_rest_on_it():
    params = settings("arm", {"barriers": [PLATE | {"keep": "outside"}]})
    start, end = np.array([[-0.6, -1.1, 1.9, 0.4], [0.8, -1.1, 1.9, 0.4]])
    task, sides = {"waypoints": [start, end], "seconds": 1.2}, []
    tracker = system_for(params).nominal(task)

    def nominal(t, q, dq):
        sides.append(tool(q)[0][1])
        return tracker(t, q, dq)

    least_h(PLATE | {"keep": "outside"}, start, nominal, 2.5)
    assert abs(max(sides)) < TOLERANCE


def test_a_slow_state_deep_inside_keeps_its_nominal_input():
    random = np.random.default_rng(0)
    center = tool(BENT)[0]
    specs = [
        {"kind": "sphere", "frame": "tool", "center": [0.48, 0, 0.266], "radius": 0.15},
        {"kind": "sphere", "frame": "tool", "center": center.tolist(), "radius": 0.15},
        PLATE | {"lower": (center - 0.15).tolist(), "upper": (center + 0.15).tolist()},
    ]
    specs = [spec | {"keep": "inside"} for spec in specs]
    specs += [shape(f"{kind} outside", center, np.ones(3), 0.3) for kind in ("sphere", "box")]
    specs += [shape("half_space", center, np.ones(3), 0.3)]
    for spec in [*specs, {"kind": "joint_limits"}, {"kind": "joint_speeds"}]:
        tick = filtering(spec)
        for spread in (0, 1e-9, 1e-6, 1e-3, 0.05):
            q = BENT + spread * random.normal(size=4)
            for dq in (np.eye(4)[0], random.uniform(-0.5, 0.5, 4)):
                u = MODEL.gravity(q)
                np.testing.assert_array_equal(tick(np.concatenate([q, dq]), u, NONE), u)


def awkward_shapes(point):
    """Shapes that put `point` on, just off and just in a face, an edge, a corner or a centre."""
    for gap in (0.0, 1e-12, -1e-12, 1e-8, 1e-5, -1e-5, -0.05, -0.1):
        for kind, axes in SHAPES:
            yield shape(kind, point, np.array([-1.0, 1.0, 1.0]) * (np.arange(3) < axes), gap)
    cube = PLATE | {"lower": (point - 0.125).tolist(), "upper": (point + 0.125).tolist()}
    yield cube | {"keep": "outside"}


def test_both_forms_agree_and_have_a_direction_at_awkward_points():
    """The barrier alone, on a point: through the arm, round-off would choose between the sides."""
    point, velocity = np.array([0.5, 0.25, 0.5]), np.array([0.3, -0.2, 0.1])
    p = ca.SX.sym("p", 3)
    for spec in awkward_shapes(point):
        (barrier,) = system_for(settings("arm", {"barriers": [spec]})).barriers
        h = barrier.symbolic_distance(p)
        gradient = ca.jacobian(h, p)
        curvature = ca.jacobian(gradient @ velocity, p) @ velocity
        symbolic = ca.Function("f", [p], [h, gradient, curvature])(point)
        numeric = barrier.distance(point, velocity)
        for ours, theirs in zip(numeric, symbolic, strict=True):
            assert np.isfinite(ours).all()
            np.testing.assert_allclose(ours.ravel(), theirs.full().ravel(), rtol=1e-6, atol=1e-9)
        near = numeric[0] < 0.04
        np.testing.assert_allclose(np.linalg.norm(numeric[1][near], axis=1), 1)
