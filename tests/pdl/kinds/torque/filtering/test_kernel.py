import numpy as np
import pytest
from spheres import CHAIN, FORK, OBSTACLES, disagreements, made_up, pressing_calls

from pdl import Flag, InputError
from pdl.filtering.select import build_filter
from pdl.kinds.torque.filtering.source import tick_source

LINEAR = {"alpha": 20.0, "alpha_e": 30.0, "adapt": True}
CASES = pytest.mark.parametrize(
    ("parents", "gains"), [(CHAIN, LINEAR), (CHAIN, {}), (FORK, {"rate": 200.0})]
)


@CASES
@pytest.mark.slow
def test_the_kernel_agrees_with_the_reference_on_every_kind_of_shape(parents, gains):
    controller = made_up(parents, **gains)
    compiled, reference = (build_filter(controller, name) for name in ("compiled", "reference"))
    calls = list(pressing_calls(controller, 60, np.random.default_rng(0)))
    largest, unlike, seen = disagreements(compiled, reference, calls)
    assert largest < 1e-4 and not unlike
    assert min(seen[kind] for kind in ("untouched", Flag.ACTIVE, Flag.INFEASIBLE)) > 0
    states, _, contexts = map(np.array, zip(*calls[:10], strict=True))
    described = (tick.predict_many(states, contexts) for tick in (compiled, reference))
    for ours, theirs in zip(*described, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


@CASES
def test_skipping_parts_never_changes_the_answer(parents, gains):
    controller, random = made_up(parents, seed=1, **gains), np.random.default_rng(1)
    skipping, whole = build_filter(controller), build_filter(controller)
    whole.state["holds_all"] = True
    calls = list(pressing_calls(controller, 1500, random))
    # Three calls to a motion, whose speeds jump as no torque explains, so that rows are tightened.
    jumps = np.repeat([0, 0.05], len(parents))
    calls += [
        (x + k * jumps * random.normal(size=len(x)), u, context, k / 1000)
        for x, u, context in calls[:300]
        for k in range(3)
    ]
    largest, unlike, _ = disagreements(skipping, whole, calls)
    assert largest < 1e-5 and not unlike
    held = []
    for call in calls[:200]:
        skipping(*call)
        held.append(int(skipping.state["rows_held"]))
    assert np.median(held) < whole.state["rows_held"] / 5


@pytest.mark.parametrize("gains", [LINEAR, {}])
def test_a_far_obstacle_that_comes_fast_is_not_skipped(gains):
    ceiling = {"kind": "half_space", "point": [0, 0, 1.0], "normal": [0, 0, -1], "name": "press"}
    controller = made_up(CHAIN, 1, [ceiling, OBSTACLES[1]], **gains)
    skipping, whole, still = (build_filter(controller) for _ in range(3))
    whole.state["holds_all"] = True
    system, random, calls = controller.system, np.random.default_rng(4), []
    for x, _, _ in pressing_calls(controller, 200, random):
        q, context = x[: len(CHAIN)], system.resting_context.reshape(2, 2, 3).copy()
        which = random.integers(2)
        context[which, 1] = -random.uniform(3, 30) * context[which, 0]  # towards the base
        calls.append((np.append(q, 0 * q), system.model.gravity(q), context.ravel()))
    largest, unlike, seen = disagreements(skipping, whole, calls)
    assert largest < 1e-5 and not unlike
    at_rest = [(x, u, system.resting_context) for x, u, _ in calls]
    assert seen[Flag.ACTIVE] > disagreements(still, whole, at_rest)[2][Flag.ACTIVE] + 20


def test_the_code_is_the_same_whatever_the_robot_and_the_number_of_obstacles():
    few, many = (made_up(CHAIN, seed, OBSTACLES[:1] * n) for seed, n in ((0, 1), (1, 30)))
    assert tick_source(few) == tick_source(many)


def test_any_array_like_gives_the_same_input_and_a_wrong_shape_is_refused():
    controller = made_up(CHAIN)
    x, u, context = next(pressing_calls(controller, 1, np.random.default_rng(2)))
    x, u = x.astype(np.float32).astype(float), u.round()
    expected = controller._tick(x, u, context).copy()
    for state in (x.tolist(), x.astype(np.float32), x.astype(">f8"), np.repeat(x, 2)[::2]):
        assert (controller._tick.checked(state, u.astype(int), context, None) == expected).all()
    for bad in ((x[None], u, context), (x, u[:-1], context), (x, u, ()), (x, 0.0, context)):
        with pytest.raises(InputError, match="ball_vx"):
            controller.filter(*bad)


def test_h_is_of_the_latest_call_whatever_was_predicted_in_bulk_since():
    tick = build_filter(controller := made_up(CHAIN))
    first, second = pressing_calls(controller, 2, np.random.default_rng(3))
    tick(*first)
    both = tick.predict_many(np.array([first[0], second[0]]), np.array([first[2], second[2]])).h
    assert (tick.h == both[0]).all() and (both[0] != both[1]).any()
    tick(np.nan * first[0], *first[1:])
    assert np.isnan(tick.h).all()
