"""What keeps Newton's steps few where the objective is not smooth."""

import numpy as np
import pytest
import scipy.sparse as sp

import fastminimax as fmm
from fastminimax._dro.ambiguity.spectral import sort_with_order
from fastminimax._oracle import Point, Prox
from fastminimax._rows.iterate import Iterate, Multipliers, Weights
from fastminimax._rows.newton import model
from fastminimax._rows.newton.cells import CellModel
from fastminimax._rows.newton.kinks import Kinks

from .support import row_oracle, sparse_sample


def categories(n=3000, fields=5, levels=12):
    """Return one-hot rows whose levels are very uneven, their labels, and the levels."""
    rng = np.random.default_rng(0)
    codes = (levels * rng.random((n, fields)) ** 3).astype(int)
    X = sp.csr_array(np.eye(levels)[codes].reshape(n, -1))
    return X, X @ rng.normal(size=X.shape[1]) + rng.logistic(size=n) > 0, codes


def fit(X, y, **options):
    problem = fmm.DROProblem(X, y, penalty=fmm.L2(1e-4), **options)
    result = fmm.solve(problem, fmm.solvers.Catalyst(fmm.solvers.Newton()), atol=0, rtol=1e-6)
    assert result.converged
    return result


@pytest.mark.parametrize(
    "ambiguity",
    [
        fmm.WorstGroup(),
        fmm.WorstGroup(overlap=True),
        fmm.OverGroups(fmm.Extremile(3)),
        fmm.OverGroups(fmm.KLBall(0.3)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("classes", [2, 3])
def test_the_model_on_cells_has_the_subproblems_minimiser(ambiguity, classes):
    X, y = sparse_sample(classes=classes)
    groups = np.c_[np.arange(80) % 3, np.arange(80) % 2]
    problem = fmm.DROProblem(X, y, ambiguity=ambiguity, groups=groups, penalty=fmm.L2(0.1))
    with row_oracle(problem) as oracle:
        subproblem = oracle.proximal(y=Prox(Multipliers(1.0), Weights(0.1)))
        point, cells = subproblem.admit(Point(oracle.objective.origin, None)), CellModel()
        for _ in range(10):
            point = subproblem.admit(Point(point.x + cells.step(point, 0.0, 0.0), None))
            cells.learn(1.0)
        assert point.residual < 1e-8


def test_groups_with_features_of_their_own_take_fewer_steps_on_cells(monkeypatch):
    X, y, codes = categories()
    options = dict(ambiguity=fmm.WorstGroup(by_class=True), groups=codes[:, 0])
    on_cells = fit(X, y, **options)
    monkeypatch.setattr(model, "has_few_cells", lambda objective: False)
    on_rows = fit(X, y, **options)
    assert on_cells.objective == pytest.approx(on_rows.objective, rel=2e-6)
    assert len(on_cells.history) <= 0.7 * len(on_rows.history)


def test_rows_near_a_short_step_are_lent_their_secants_until_steps_are_full():
    problem = fmm.DROProblem(np.ones((3, 1)), np.zeros(3), loss="huber", fit_intercept=False)
    with row_oracle(problem) as oracle:
        point, kinks = oracle.admit(Point(np.array([-3.0]), None)), Kinks()
        change = np.array([1.0, 10.0, 20.0])
        kinks.learn(point, change, 0.125)  # the secants end at -2.5, 2 and 7
        np.testing.assert_allclose(kinks.floor, [0, 2 / 5, 2 / 10])
        for _ in range(9):  # short steps that come near no parabola
            kinks.learn(point, change, 1e-3)
        assert not kinks.floor.any()
        for _ in range(3):
            kinks.learn(point, change, 1.0)
        assert kinks.floor == 0


def test_a_subproblem_ends_on_newtons_estimate_where_the_certificate_overstates(monkeypatch):
    rng = np.random.default_rng(0)
    X = 100 * rng.normal(size=(600, 30))
    y = X[:, 0] / 100 + rng.logistic(size=600) > 0
    steps = len(fit(X, y, ambiguity=fmm.TVBall(0.02)).history)
    monkeypatch.setattr(Iterate, "with_excess", lambda point, excess: point)
    assert steps <= 0.7 * len(fit(X, y, ambiguity=fmm.TVBall(0.02)).history)


def test_copies_of_a_row_add_nothing_to_a_spectral_hessian():
    X, y = sparse_sample()
    problem = fmm.DROProblem(sp.vstack([X, X]), np.tile(y, 2), ambiguity=fmm.Extremile(2))
    with row_oracle(problem) as oracle:
        subproblem = oracle.proximal(y=Prox(Multipliers(1.0), Weights(1e-9)))
        point = subproblem.admit(Point(np.random.default_rng(0).normal(size=13), None))
        assert not point.response.sensitivity(oracle.objective.nominal, 32).couplings


@pytest.mark.parametrize("size", [1, 2, 64, 1001])
def test_the_spectral_sort_is_exact_among_ties_signs_and_last_digits(size):
    rng = np.random.default_rng(size)
    levels = rng.choice([-1e300, -1.0, -5e-324, -0.0, 0.0, 1.0, 3.0], size)
    keys = levels * (1 + 2.0**-52 * rng.integers(4, size=size))
    ascending, order = sort_with_order(keys)
    np.testing.assert_array_equal(ascending, np.sort(keys))
    np.testing.assert_array_equal(ascending, keys[order])
    np.testing.assert_array_equal(np.sort(order), np.arange(size))
