"""Optima and pass counts on real data: logistic loss, L2(1e-4), no intercept, a gap of 1e-6."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import fastminimax as fmm

SETS = [fmm.CVaR(0.5), fmm.ChiSquarePenalty(1.0), fmm.ChiSquareBall(0.1)]


@functools.cache
def load(path):
    if path.suffix == ".npz":
        return sp.load_npz(path), np.load(path)["y"]
    return fmm.load_svmlight(path)


def fit(path, method, atol=1e-6, **terms):
    problem = fmm.DROProblem(*load(path), fit_intercept=False, **terms)
    return fmm.solve(problem, method, atol=atol, seed=0, n_threads=1)


@pytest.mark.parametrize("method", ["catalyst-svrg", "auto"])
@pytest.mark.parametrize(
    ("ambiguity", "optimum", "passes"),
    [
        (fmm.CVaR(0.5), 0.607526, 90),
        (fmm.ChiSquarePenalty(1.0), 0.418029, 40),
        (fmm.ChiSquarePenalty(0.1), 0.630308, 40),
    ],
    ids=repr,
)
def test_known_optima_on_a9a(data_dir, ambiguity, optimum, passes, method):
    result = fit(data_dir / "a9a", method, ambiguity=ambiguity)
    assert result.converged and result.passes <= passes
    assert result.objective == pytest.approx(optimum, abs=1.5e-6)


@pytest.mark.parametrize("ambiguity", SETS, ids=repr)
@pytest.mark.parametrize("name", ["a9a", "w8a", "mushrooms", "20news_tfidf.npz"])
def test_every_catalyst_converges_to_one_value(data_dir, name, ambiguity):
    methods = "catalyst-svrg", "catalyst-saga", "catalyst-svre", "catalyst-newton"
    results = [fit(data_dir / name, method, ambiguity=ambiguity) for method in methods]
    assert all(result.converged and result.passes <= 250 for result in results)
    assert np.ptp([result.objective for result in results]) <= 1e-6


@pytest.mark.parametrize("name", ["a9a", "w8a", "mushrooms"])
def test_sreda_reaches_a_stationary_point(data_dir, name):
    terms = dict(ambiguity=fmm.ChiSquarePenalty(0.5), penalty=fmm.GemanMcClure(1e-3))
    result = fit(data_dir / name, "sreda", atol=1e-4, **terms)
    assert result.converged and result.passes <= 100
