import ctypes
import subprocess
from collections import Counter

import casadi as ca
import numpy as np
import pytest
import torch
from helpers import pdl, pdl_json, settings
from hypothesis import given
from hypothesis import strategies as st

from flows.bench.rival import cbfpy_filters
from pdl import Controller, Flag, InfeasibleWarning, InputError, NonFiniteError, load_controller
from pdl.data.tables import read_table
from pdl.filtering.qp import SLACK, FilterQp, scale_rows
from pdl.filtering.select import build_filter
from pdl.kinds.torque.estimators.network import LAYERS
from pdl.kinds.torque.learning.networks import train
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack


@pytest.fixture(scope="module")
def walker():
    """The unlearned biped. Its C is generated once for all the tests that share it."""
    return Controller.from_params(settings())


def recorded(run):
    controller, log = load_controller(run.episode(1).controller), read_table(run.episode(1).log)
    system = controller.system
    x = stack(log, system.state_columns)
    return controller, x, stack(log, system.columns("u")), stack(log, system.context_names)


@given(st.integers(0, 2**32 - 1))
def test_osqp_agrees_with_a_second_solver(seed):
    random, limit = np.random.default_rng(seed), np.full(4, 10.0)
    rows, bounds, nominal = (
        random.normal(size=(5, 4)),
        8 * random.normal(size=5),
        9 * random.normal(size=4),
    )
    u, feasible = FilterQp(5, limit).solve(rows, bounds, nominal)

    rows, bounds = scale_rows(rows, bounds, limit)
    hessian, matrix = ca.DM.eye(9), ca.DM(np.hstack([rows, SLACK * np.eye(5)]))
    shapes = {"h": hessian.sparsity(), "a": matrix.sparsity()}
    solver = ca.conic("second", "daqp", shapes, {"error_on_fail": False})
    for slack in (0.0, np.inf):
        box = np.append(limit, np.full(5, slack))
        found = solver(
            h=hessian, g=-np.append(nominal, np.zeros(5)), a=matrix, lba=bounds, lbx=-box, ubx=box
        )
        if solver.stats()["success"]:
            break
    assert feasible == (slack == 0)
    np.testing.assert_allclose(u, found["x"].full().ravel()[:4], atol=1e-4)


def compare_ticks(controller, states, inputs, contexts):
    compiled, reference = (build_filter(controller, name) for name in ("compiled", "reference"))
    seen = Counter()
    for x, u, context in zip(states, inputs, contexts, strict=True):
        difference = np.abs(compiled(x, u, context) - reference(x, u, context)).max()
        assert difference < 1e-4 and compiled.flags == reference.flags, (x, u, context)
        seen.update(list(Flag(compiled.flags)) or ["untouched"])
    return seen


@pytest.mark.parametrize(
    ("name", "count"), [("structured", 50_000), ("papers", 40_000), ("arm", 10_000)]
)
def test_compiled_and_reference_ticks_agree_on_100_000_states(name, count, request):
    controller, x, u, context = recorded(request.getfixturevalue(name))
    random = np.random.default_rng(0)
    rows, size = random.integers(len(x), size=count), random.choice([0, 0.01, 0.1, 0.5], (count, 1))
    x, u, context = (
        v[rows] + s * size * random.normal(size=v[rows].shape)
        for v, s in ((x, 1), (u, 400), (context, 0.3))
    )
    x[::50, : x.shape[1] // 2] = 0  # straight limbs: rows lose their gain, or become parallel
    x[::100] = 0
    seen = compare_ticks(controller, x, u, context)
    assert (
        min(seen[kind] for kind in ("untouched", Flag.ACTIVE, Flag.SATURATED, Flag.INFEASIBLE))
        > 100
    )


@pytest.mark.slow
def test_the_ticks_agree_with_many_repeated_and_contradictory_barriers():
    wall = {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
    fixed = wall | {"frame": "base", "point": [-0.1, 0, 0]}  # violated, and no input can help
    others = [{"kind": "joint_limits"}, {"kind": "joint_speeds"}, wall | {"normal": [1, 0, 0]}]
    random = np.random.default_rng(1)
    for barriers in ([wall, wall, *others], [wall, fixed]):
        controller = Controller.from_params(settings("arm", {"barriers": barriers}))
        x, u = (
            random.normal(size=(1000, 8)) * ([1] * 4 + [4] * 4),
            60 * random.normal(size=(1000, 4)),
        )
        assert compare_ticks(controller, x, u, np.zeros((1000, 0)))[Flag.INFEASIBLE] > 100


def test_an_arm_is_held_back_as_if_by_a_force_at_the_wall():
    controller = Controller.from_params(settings("arm"))
    q, dq, model = (
        np.array([0.2, -0.6, 1.2, 0.4]),
        np.array([0, 1.0, -4.0, 0]),
        controller.system.model,
    )
    correction = controller.filter(np.r_[q, dq], model.gravity(q)) - model.gravity(q)
    push = -model.point(model.frame_id("tool"), q, dq)[1][0]
    assert correction @ push > 0.1
    np.testing.assert_allclose(correction, push * (correction @ push) / (push @ push), atol=1e-9)


def test_cbfpy_is_given_the_same_problem(structured):
    _, x, u, context = recorded(structured)
    controller = Controller.from_params(settings(changes={"barrier.contact": False}))
    if not (rivals := cbfpy_filters(controller)):
        pytest.skip("CBFpy is not installed")
    calls = list(zip(x, u, context, strict=True))[:2000:5]
    ours = np.array([controller.filter(*call) for call in calls])
    assert (np.abs(ours - u[:2000:5]).max(axis=1) > 1).sum() > 10
    for rival in rivals.values():
        np.testing.assert_allclose([rival(*call) for call in calls], ours, atol=0.1)


@pytest.mark.slow
def test_the_tick_benchmark_prints_only_its_figures(tmp_path):
    pdl(tmp_path, "init", ".")
    Controller.from_params(settings()).save("controller")
    result = pdl_json(tmp_path, "bench", "tick", "controller", "--set=course.spacings=[0.37]")
    assert list(result) == ["compiled", "reference", "cbfpy"]
    assert all(list(figures) == ["median_us", "p99_us"] for figures in result.values() if figures)


@pytest.mark.parametrize("tick", ["compiled", "reference"])
@pytest.mark.parametrize("where", range(3))
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_input_gives_zero_torque_and_a_flag(walker, tick, where, bad):
    arguments = [walker.system.gait.start.copy(), np.ones(4), np.array([0.37])]
    arguments[where][0] = bad
    safety = build_filter(walker, tick)
    assert not safety(*arguments).any() and safety.flags == Flag.NON_FINITE
    with pytest.raises(NonFiniteError):
        walker.filter(*arguments)


def test_the_library_call_warns_when_infeasible_and_checks_shapes(walker):
    x = np.append(walker.system.gait.end, np.zeros(5))
    with pytest.warns(InfeasibleWarning):
        u = walker.filter(x, np.zeros(4), [2.0])
    assert Flag.INFEASIBLE in walker.flags and np.abs(u).max() == 250
    with pytest.raises(InputError, match="stone_center"):
        walker.filter(x, np.zeros(4))


def test_far_from_the_data_the_filter_tightens_smoothly(structured):
    controller, x, u, context = recorded(structured)
    tick, novelties = build_filter(controller, "reference"), []
    for size in np.linspace(0, 1, 400):
        tick(x[200] + size, u[200], context[200])
        novelties.append(tick.novelty)
        assert bool(tick.flags & Flag.NOVEL) == (tick.novelty > 0)
    assert (novelties[0], novelties[-1]) == (0, 1) and np.abs(np.diff(novelties)).max() < 0.1
    tightening = tick.constraints()[1][:2] + 70 * tick.extended + tick.offset - tick.margin
    np.testing.assert_allclose(tightening - tick.allowance, 0.003 * 70 * 70)


def test_without_a_compiler_the_reference_tick_is_used(walker, monkeypatch, tmp_path):
    monkeypatch.setenv("PDL_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    assert build_filter(walker).name == "reference"
    with pytest.raises(InputError, match="no C compiler"):
        build_filter(walker, "compiled")


def exported(controller, folder):
    controller.save(folder / "controller")
    pdl(folder, "export", "controller", "-o", "estimator.c")
    flags = ["-std=c99", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "estimator.c", "-o", "estimator.so", "-lm"], check=True)
    function = ctypes.CDLL(str(folder / "estimator.so")).pdl_estimate
    function.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 5

    def estimate(x, context):
        offset, gain, margin = np.zeros(2), np.zeros((2, 4)), np.zeros(2)
        function(x, context, offset, gain, margin)
        return offset, gain, margin

    return estimate


def test_exported_c_agrees_with_torch(papers, tmp_path):
    controller, x, _, context = recorded(papers)
    inputs = np.hstack([x, context])
    networks = train(inputs, 100 * np.sin(3 * x[:, :2]), 2, LearnerParams(batches=200), 0)
    estimate = exported(controller.with_estimator({"kind": "pdl"}, networks.arrays(), []), tmp_path)
    with torch.no_grad():
        expected = networks.double()(networks.standardise(inputs)).numpy() * networks.scale
    found = [estimate(state, stone)[0] for state, stone in zip(x, context, strict=True)]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_exported_structured_estimator_agrees_with_pinocchio(structured, tmp_path):
    controller, x, _, context = recorded(structured)
    assert set(LAYERS) <= controller.arrays.keys()
    estimate, learned = exported(controller, tmp_path), build_filter(controller, "reference")
    nominal = build_filter(Controller.from_params(settings()), "reference")
    for state, stone in zip(1.2 * x[::20], context[::20], strict=True):
        learned.predict(state, stone)
        nominal.predict(state, stone)
        margin = learned.margin + learned.allowance + learned.novelty * learned.caution
        expected = learned.offset - nominal.offset, learned.gain - nominal.gain, margin
        for found, wanted in zip(estimate(state, stone), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-8)
