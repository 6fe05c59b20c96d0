"""Fits of every ambiguity set, loss and penalty agree with CVXPY within their reported gaps."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import fastminimax as fmm

from ..dro.reference import KINKED, SETS, conic_fit, penalty_value, price, row_losses, sample

LOSSES = ["logistic", "softmax", "squared_hinge", "squared_error", "huber"]
ALPHA = 0.02
PENALTIES = {0.0: fmm.L2(ALPHA), 0.5: fmm.ElasticNet(ALPHA, 0.5), 1.0: fmm.L1(ALPHA)}


def cases():
    """Give each set, loss and penalty one of the four choices of intercept and weights in turn."""
    grid = *product(SETS, LOSSES, PENALTIES), *product(SETS, KINKED, PENALTIES)
    for seed, (ambiguity, loss, l1_ratio) in enumerate(grid):
        intercept, weighted = bool(seed % 2), bool(seed // 2 % 2)
        name = f"{ambiguity}-{loss}-{l1_ratio}" + "-intercept" * intercept + "-weights" * weighted
        yield pytest.param(ambiguity, loss, l1_ratio, intercept, weighted, seed, id=name)


@pytest.mark.parametrize("ambiguity, loss, l1_ratio, intercept, weighted, seed", list(cases()))
def test_fit_agrees_with_cvxpy(ambiguity, loss, l1_ratio, intercept, weighted, seed):
    X, y, groups = sample(loss, seed=seed)
    counts = np.random.default_rng(seed).integers(0, 4, len(y)) if weighted else None
    rows = np.repeat(np.arange(len(y)), 1 if counts is None else counts)
    outputs, loss = (3, "logistic") if loss == "softmax" else (1, loss)

    def objective(w, b):
        risk = ambiguity.risk(row_losses(loss, X @ w + b, y), counts, groups)
        return risk + penalty_value(w, ALPHA, l1_ratio)

    terms = loss, ambiguity, ALPHA, l1_ratio, intercept
    optimum, *rival = conic_fit(X[rows], y[rows], *terms, groups[rows], outputs)
    problem = fmm.DROProblem(
        sp.csr_array(X) if seed // 4 % 2 else X,
        y,
        loss=loss,
        ambiguity=ambiguity,
        penalty=PENALTIES[l1_ratio],
        fit_intercept=intercept,
        sample_weight=counts,
        groups=groups,
    )
    # With a kink a fit can be a degenerate linear program, on which epochs crawl.
    for method, limit in ("auto", None), ("catalyst-svrg", 30_000 if loss in KINKED else None):
        result = fmm.solve(problem, method, seed=seed, max_passes=limit)
        assert result.converged and result.gap <= 1e-6
        x = result.x.reshape(-1, outputs)
        w, b = (x[:-1], x[-1]) if intercept else (x, 0.0)
        assert result.objective == pytest.approx(objective(w, b), rel=1e-10)
        # CVXPY's value is good to about seven digits, but its point bounds the optimum exactly.
        assert result.objective == pytest.approx(optimum, abs=result.gap + 5e-7)
        assert (result.history.objective - result.history.gap).max() <= objective(*rival) + 1e-11
        payoff = result.y @ row_losses(loss, X @ w + b, y)
        payoff += penalty_value(w, ALPHA, l1_ratio) - price(ambiguity, result.y, counts, groups)
        assert -1e-10 <= result.objective - payoff <= result.gap + 1e-10
