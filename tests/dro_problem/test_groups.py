"""Fits against sets over groups, beside CVXPY's."""

import numpy as np
import pytest

import fastminimax as fmm

from ..dro.group_reference import GROUP_SETS, conic_fit, mixture, rows


def posed(ambiguity):
    X, y, weights, table = rows(0)
    terms = dict(ambiguity=ambiguity, penalty=fmm.L2(0.02), sample_weight=weights, groups=table)
    best = conic_fit(ambiguity, X, y, *mixture(ambiguity, table, y, weights), 0.02)
    return fmm.DROProblem(X, y, **terms), best


def check(result, best):
    assert result.converged and result.objective == pytest.approx(best, rel=2e-6)
    history = result.history
    assert np.all(history["objective"] >= best - 1e-7)
    assert np.all(history["objective"] - history["gap"] <= best + 1e-7)


@pytest.mark.parametrize("ambiguity", GROUP_SETS, ids=repr)
def test_the_optimum_matches_cvxpy_and_every_gap_is_true(ambiguity):
    problem, best = posed(ambiguity)
    for method in "auto", "catalyst-svrg":
        check(fmm.solve(problem, method, seed=0), best)


@pytest.mark.parametrize("overlap", [False, True])
def test_a_method_that_steps_in_the_weights_finds_the_same_optimum(overlap):
    problem, best = posed(fmm.OverGroups(fmm.CVaR(0.5), balanced=True, overlap=overlap))
    check(fmm.solve(problem, "extragradient"), best)
