"""What ``auto`` runs on a user's problem, against answers that are found another way."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import fsolve, linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm

LINEAR = {"convexity": 0, "concavity": 0}
LOWER, UPPER = [-1, 0, 0.3, -np.inf, 0, -2], [1, np.inf, 0.3, 0, 1e9, 2]
# Each set for six entries, and the same for CVXPY.
SETS = {
    "free": (None, lambda v: []),
    "box": (fmm.Box(LOWER, UPPER), lambda v: [v >= np.fmax(LOWER, -99), v <= np.fmin(UPPER, 99)]),
    "simplex": (fmm.Simplex(2), lambda v: [v >= 0, cp.sum(v) == 2]),
    "capped": (fmm.CappedSimplex(0.25), lambda v: [v >= 0, v <= 0.25, cp.sum(v) == 1]),
    "ball": (fmm.Ball(0.5, 1), lambda v: [cp.norm(v - 1) <= 0.5]),
    "l1": (fmm.Ball(0.5, 1, norm=1), lambda v: [cp.norm1(v - 1) <= 0.5]),
    "discs": (fmm.Ball(0.3, axis=0), lambda v: [cp.norm(v[i::3]) <= 0.3 for i in range(3)]),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("form", ["saddle", "finite_max"])
def test_a_maximum_of_badly_scaled_quadratics_in_every_set(name, form):
    rng, (region, constraints) = np.random.default_rng(0), SETS[name]
    root = rng.normal(size=(6, 6)) * np.geomspace(0.3, 30, 6)
    slopes, levels = rng.normal(size=(9, 6)), rng.normal(size=9)

    def fun(x):
        x = x.ravel()
        jacobian = root.T @ (root @ x) + slopes
        return np.sum((root @ x) ** 2) / 2 + slopes @ x + levels, jacobian.reshape(9, *shape)

    shape, v = (2, 3) if name == "discs" else (6,), cp.Variable(6)
    objective = cp.sum_squares(root @ v) / 2 + cp.max(slopes @ v + levels)
    optimum = cp.Problem(cp.Minimize(objective), constraints(v)).solve(cp.CLARABEL)
    problem = fmm.FiniteMaxProblem(fun, np.zeros(shape), x_set=region)
    if form == "saddle":
        problem = fmm.Problem(
            lambda x, y: (np.tensordot(y, fun(x)[1], 1), fun(x)[0]),
            np.zeros(shape),
            np.ones(9),
            x_set=region,
            y_set=fmm.Simplex(),
            **LINEAR,
        )
    result = fmm.solve(problem, max_passes=600 if form == "saddle" else 60)
    assert fun(result.x)[0].max() == pytest.approx(optimum, abs=1e-5, rel=1e-6)


def programme(n, m, condition, f=1.0, x_unit=1.0, y_unit=1.0):
    """A quadratic programme's Lagrangian, built around its solution and put in other units."""
    rng = np.random.default_rng(0)
    curvatures, rows = np.geomspace(1, condition, n), rng.normal(size=(m, n))
    best, prices = rng.normal(size=n), np.maximum(rng.normal(size=m), 0)
    limits, slope = rows @ best + (prices == 0), -curvatures * best - prices @ rows

    def grad(u, v):
        x, y = x_unit * u, y_unit * v
        return f * x_unit * (curvatures * x + slope + y @ rows), f * y_unit * (rows @ x - limits)

    return fmm.Problem(grad, np.zeros(n), np.zeros(m), y_set=fmm.Box(0, None), **LINEAR), best


@pytest.mark.parametrize(("n", "m", "condition"), [(30, 20, 1e6), (2100, 5, 1e2)])
def test_units_matter_little(n, m, condition):
    passes = []
    for units in {}, {"f": 1e-9}, {"y_unit": 1e3}, {"y_unit": 1e-3}, {"x_unit": 1e-3}:
        problem, best = programme(n, m, condition, **units)
        result = fmm.solve(problem, max_passes=1500)
        np.testing.assert_allclose(result.x * units.get("x_unit", 1), best, atol=1e-3)
        passes.append(result.passes)
    assert max(passes) <= 3 * min(passes)


def test_a_game_with_one_huge_payoff():
    payoff = np.random.default_rng(1).random((12, 9))
    payoff[0, 0] = 1e4
    result = fmm.solve(fmm.problems.matrix_game(payoff), max_passes=300)
    assert (result.x @ payoff).max() - (payoff @ result.y).min() <= result.gap <= 1e-6


def test_a_linear_programme_too_large_for_newton():
    cost = np.random.default_rng(0).random((46, 46))
    problem = fmm.Problem(
        lambda plan, prices: (cost + prices, plan.sum(axis=0) - 1),
        np.ones((46, 46)),
        np.zeros(46),
        x_set=fmm.Simplex(rows=True),
        y_set=fmm.Box(-1, 1),
        **LINEAR,
    )
    plan = fmm.solve(problem, max_passes=2000).x
    np.testing.assert_allclose(plan, np.eye(46)[linear_sum_assignment(cost)[1]], atol=1e-4)


def test_a_large_sparse_finite_max():
    centers = np.linspace(-1, 1, 450)
    problem = fmm.FiniteMaxProblem(
        lambda x: ((x - centers) ** 2, sparse.diags_array(2 * (x - centers))),
        np.zeros(450),
        x_set=fmm.Box(-0.5, 0.6),
        convexity=0,
    )
    assert fmm.solve(problem, max_passes=1000).objective == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize("concavity", [None, 1])
def test_it_leaves_a_maximum_in_x_that_is_close_by(concavity):
    depths = np.array([1, 0.1, 0.01])
    problem = fmm.Problem(
        lambda x, y: (x**3 - depths * x, -y), [0.01, -0.01, 0.001], 1, concavity=concavity
    )
    np.testing.assert_allclose(fmm.solve(problem, max_passes=2000).x ** 2, depths, rtol=1e-3)


def test_a_critical_point_behind_a_limit_cycle():
    def grad(x, y):
        return y - 0.45 + x / 2 - 2 * x**3 + x**5, x - y / 2 + 2 * y**3 - y**5

    box = fmm.Box(-1.5, 1.5)
    result = fmm.solve(fmm.Problem(grad, 1, 1, x_set=box, y_set=box), max_passes=3000)
    np.testing.assert_allclose(
        [result.x, result.y], fsolve(lambda z: grad(*z), [0, 0.4]), atol=1e-5
    )


@pytest.mark.parametrize(("f", "x_unit"), [(1, 1), (1e-9, 1), (1e5, 1), (1, 1e-4), (1, 1e2)])
def test_sqp_follows_a_curved_valley_in_any_units(f, x_unit):
    def fun(u):
        a, b = x_unit * u
        values, jacobian = np.array([10 * (b - a**2), 1 - a]), np.array([[-20 * a, 10], [-1, 0]])
        return f * np.r_[values, -values], f * x_unit * np.r_[jacobian, -jacobian]

    result = fmm.solve(fmm.FiniteMaxProblem(fun, np.array([-1.2, 1]) / x_unit), max_passes=100)
    np.testing.assert_allclose(x_unit * result.x, 1, atol=1e-5)


def test_sqp_retracts_a_step_to_where_the_pieces_are_undefined():
    def fun(x):
        return ([100 * x - np.log(x), x], [100 - 1 / x, 1]) if x > 0 else ([np.nan] * 2, [0, 0])

    assert fmm.solve(fmm.FiniteMaxProblem(fun, 5.0), max_passes=100).x == pytest.approx(0.01)


def test_a_tolerance_below_rounding_ends_the_run_early():
    with pytest.warns(ConvergenceWarning, match="no more progress"):
        assert fmm.solve(programme(8, 5, 10)[0], atol=0).passes < 3000


@pytest.mark.parametrize("healthy", [1, 3, 25])
def test_a_gradient_that_turns_nan_is_divergence(healthy):
    calls, grad = iter(range(10**6)), programme(30, 20, 1e3)[0].grad

    def spoiled(x, y):
        return grad(x + (0 if next(calls) < healthy else np.nan), y)

    with pytest.warns(ConvergenceWarning, match="not finite"):
        result = fmm.solve(fmm.Problem(spoiled, np.zeros(30), np.zeros(20), **LINEAR))
    assert np.isfinite(result.x).all() and result.passes < 2000


def test_limits_hold_within_a_hessian():
    for limit in 5, 100, 130:
        with pytest.warns(ConvergenceWarning, match="max_passes"):
            assert fmm.solve(programme(80, 40, 1e6)[0], max_passes=limit).passes <= limit + 1
