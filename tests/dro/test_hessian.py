import numpy as np
import pytest

import fastminimax as fmm
from fastminimax._dro.hessian import Hessian
from fastminimax._oracle import Point, Prox

from .support import row_oracle, sparse_sample


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "ambiguity", [fmm.CVaR(0.4), fmm.ChiSquareBall(0.5), fmm.WorstGroup()], ids=repr
)
def test_gradient_and_hessian_agree_with_finite_differences(ambiguity, classes, dense):
    X, y = sparse_sample(classes=classes)
    rng, h = np.random.default_rng(0), 1e-6
    options = dict(sample_weight=rng.random(80), groups=np.arange(80) % 4, penalty=fmm.L2(0.1))
    problem = fmm.DROProblem(X.toarray() if dense else X, y, ambiguity=ambiguity, **options)
    with row_oracle(problem) as oracle:
        subproblem = oracle.proximal(y=Prox(2 * rng.random(80), 0.3))
        x, v = rng.normal(size=(2, oracle.objective.size))
        here, ahead, behind = (subproblem.at(Point(x + t * v, None)) for t in (0, h, -h))
        hessian, change = Hessian(here, 0.0), (ahead.gradient - behind.gradient) / (2 * h)
        assert here.gradient @ v == pytest.approx((ahead.value - behind.value) / (2 * h), abs=1e-7)
        np.testing.assert_allclose(hessian @ v, change, atol=1e-7)
        matrix = hessian.matrix()[0]
        np.testing.assert_allclose(matrix @ v, change, atol=1e-7)
        part, at = hessian.within(np.array([1, 5, 6]))
        np.testing.assert_allclose(part.matrix()[0], matrix[np.ix_(at, at)], atol=1e-12)
