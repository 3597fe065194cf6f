"""The reference ticks' QP, against DAQP."""

from functools import cache
from unittest import mock

import casadi as ca
import numpy as np
import osqp
import pytest
from scipy.optimize import nnls

from pdl.filtering.qp import FilterQp, inertia_root, nearest_within
from pdl.filtering.tuning import FLOOR_GAP, MAX_BOUND, SLACK

LIMIT = np.array([10.0, 6.0, 8.0])
BOX = np.array([-9.0, -1.0, -4.0]), np.array([2.0, 6.0, 7.0])
ROOT = inertia_root(np.array([[2.0, 0.8, -0.3], [0.8, 1.0, 0.2], [-0.3, 0.2, 3.0]]))


@cache
def daqp(rows, variables):
    shapes = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
    return ca.conic("second", "daqp", shapes, {"error_on_fail": False})


def second_opinion(rows, bounds, start, root, box, slack=0.0, stop=None):
    """The problem as `qp.py` states it, in u and the slacks. None if it has no solution."""
    count, norms = len(rows), np.linalg.norm(rows @ np.linalg.inv(root), axis=1)
    reach = MAX_BOUND * np.linalg.norm(LIMIT)
    rows, bounds = rows / norms[:, None], np.clip(bounds / norms, -reach, reach)
    floors = (
        np.full(count, -np.inf) if stop is None else np.minimum(bounds, rows @ stop) - FLOOR_GAP
    )
    hessian, free = np.eye(3 + count), np.full(count, np.inf)
    hessian[:3, :3] = root.T @ root
    solver = daqp(2 * count, 3 + count)
    found = solver(
        h=hessian,
        g=-hessian @ np.append(start, np.zeros(count)),
        a=np.block([[rows, slack * np.eye(count)], [rows, np.zeros((count, count))]]),
        lba=np.append(bounds, floors),
        lbx=np.append(box[0], -free),
        ubx=np.append(box[1], free),
    )
    return found["x"].full().ravel()[:3] if solver.stats()["success"] else None


def problems(count, number):
    """Rows, bounds and a nominal input. Some can be met, and some cannot."""
    random = np.random.default_rng(count)
    for spread in np.resize([0.0, 0.0, 8.0], number):
        rows = random.normal(size=(count, 3))
        bounds = rows @ random.uniform(*BOX) + random.exponential(spread, count)
        yield rows, bounds - random.exponential(2, count), random.normal(0, 8, 3)


def check_plain_problems(count, number):
    qp, seen = FilterQp(count, LIMIT), set()
    for rows, bounds, nominal in problems(count, number):
        u, met = qp.solve(rows, bounds, nominal)
        problem = rows, bounds, nominal, np.eye(3), (-LIMIT, LIMIT)
        expected = second_opinion(*problem)
        assert met == (expected is not None)
        assert u == pytest.approx(expected if met else second_opinion(*problem, SLACK), abs=1e-4)
        seen.add(met)
    assert seen == {True, False}


@pytest.mark.parametrize("count", [6, 40])
def test_it_finds_the_nearest_input_or_else_the_least_violating_one(count):
    check_plain_problems(count, 12)


@pytest.mark.parametrize("count", [6, 40])
@pytest.mark.parametrize("from_stop", [None, False, True])
def test_it_weighs_by_inertia_and_lets_no_row_fare_worse_than_under_the_stop(count, from_stop):
    qp, stop, seen = FilterQp(count, LIMIT), np.array([-1.0, 2.0, 0.5]), set()
    options = (
        {} if from_stop is None else {"stop": stop} | ({"from_stop": True} if from_stop else {})
    )
    for rows, bounds, nominal in problems(count, 9):
        u, met = qp.solve(rows, bounds, nominal, ROOT, BOX, **options)
        expected = second_opinion(rows, bounds, start := np.clip(nominal, *BOX), ROOT, BOX)
        assert met == (expected is not None)
        if not met:
            start = stop if from_stop else start
            expected = second_opinion(rows, bounds, start, ROOT, BOX, SLACK, options.get("stop"))
        assert u == pytest.approx(expected, abs=1e-4) and np.array_equal(u, np.clip(u, *BOX))
        missed = (bounds - rows @ u) / np.linalg.norm(rows @ np.linalg.inv(ROOT), axis=1)
        assert qp.shortfall(u) == pytest.approx(np.maximum(missed, 0), abs=1e-9)
        seen.add(met)
    assert seen == {True, False}


def test_an_input_that_meets_every_row_to_within_rounding_is_returned_as_it_is():
    nominal = np.array([0.1, 0.2, 0.3])
    u, met = FilterQp(3, LIMIT).solve(np.eye(3), nominal + 1e-12, nominal, ROOT)
    assert met and np.array_equal(u, nominal)


def test_a_row_that_no_input_moves_does_not_drown_the_others():
    rows, bounds = np.array([[0.0, 0, 0], [1e-30, 0, 0], [0, 1, 0]]), np.array([1e9, 1e9, 2.0])
    u, met = FilterQp(3, LIMIT).solve(rows, bounds, np.ones(3))
    assert not met and u == pytest.approx([1, 2, 1], abs=1e-3)


@pytest.mark.parametrize("root", [None, ROOT], ids=["plain", "by inertia"])
def test_the_nearest_input_in_a_box_is_in_it(root):
    loose = np.ones((1, 3)), np.array([-1e3])
    for u in np.random.default_rng(0).normal(0, 5, (15, 3)):
        found = nearest_within(BOX, u, root)
        expected = second_opinion(*loose, u, np.eye(3) if root is None else root, BOX)
        assert found == pytest.approx(expected, abs=1e-6)
        assert np.array_equal(found, np.clip(found, *BOX))


def test_osqp_settles_most_problems_without_the_exact_method():
    qp, met = FilterQp(6, LIMIT), []
    with mock.patch("pdl.filtering.qp.nnls", wraps=nnls) as exact:
        for rows, bounds, nominal in problems(6, 30):
            met.append(qp.solve(rows, bounds, nominal, ROOT, BOX)[1])
    assert exact.call_count <= met.count(False) + 3


def test_a_wrong_guess_of_the_active_rows_is_not_believed(monkeypatch):
    random, solve = np.random.default_rng(0), osqp.OSQP.solve

    def misleading(solver, **options):
        result = solve(solver, **options)
        result.y[random.integers(len(result.y), size=random.integers(1, 4))] = random.choice(
            [0, -1]
        )
        result.y[:] *= random.random() > 0.1
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", misleading)
    check_plain_problems(6, 60)


@pytest.mark.parametrize("left", [0.0, 9.0])
def test_a_wrong_answer_from_nnls_is_not_believed(monkeypatch, left):
    monkeypatch.setattr("pdl.filtering.qp.nnls", lambda a, b, maxiter: (np.zeros(a.shape[1]), left))
    check_plain_problems(40, 3)


def test_a_box_that_leaves_out_zero_is_reached_by_the_inertia_too():
    box, u = (np.array([1.0, -5, -5]), np.full(3, 5.0)), np.array([-1.0, 0, 0])
    expected = second_opinion(np.ones((1, 3)), np.array([-1e3]), u, ROOT, box)
    assert nearest_within(box, u, ROOT) == pytest.approx(expected, abs=1e-6)


def test_with_no_inertia_a_stop_still_gives_floors_and_nothing_is_printed(capfd):
    rows, stop = np.array([[1.0, 0, 0], [-1, 0, 0]]), np.array([0.5, 0, 0])
    u, met = FilterQp(2, LIMIT).solve(rows, np.ones(2), np.full(3, 3.0), stop=stop)
    assert not met and u == pytest.approx([0.5, 3, 3], abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_a_solver_that_finds_nothing_leaves_the_stop_or_the_clipped_input(monkeypatch):
    monkeypatch.setattr("pdl.filtering.qp._NO_RESIDUAL", np.inf)
    rows, stop, nominal = np.ones((40, 3)), np.array([0.5, 0, 0]), np.full(3, -20.0)
    u, met = FilterQp(40, LIMIT).solve(rows, np.ones(40), nominal, stop=stop)
    assert not met and np.array_equal(u, stop)
    assert np.array_equal(nearest_within(BOX, nominal, ROOT), BOX[0])
