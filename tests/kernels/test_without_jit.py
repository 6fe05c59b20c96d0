"""Under NUMBA_DISABLE_JIT=1 the kernels run as Python, and reach the compiled answers."""

import json

import numpy as np
import pytest
import scipy.sparse as sp

import fastminimax as fmm

from ..dro.reference import sample
from ..engine.test_concurrency import output, python

FITS = [
    ("logistic", sp.csr_array, fmm.ChiSquareBall(0.1), 0.0, "auto"),
    ("logistic", sp.csr_array, fmm.CVaR(0.8), 0.5, "catalyst-svrg"),
    ("softmax", np.asarray, fmm.KLBall(0.05), 0.0, "auto"),
    ("softmax", sp.csr_array, fmm.ChiSquarePenalty(1.0), 0.0, "catalyst-saga"),
    ("squared_hinge", np.asarray, fmm.TVBall(0.05), 0.0, "auto"),
    ("squared_error", np.asarray, fmm.Extremile(2.0), 0.5, "auto"),
    ("huber", sp.csr_array, fmm.WorstGroup(), 0.0, "auto"),
]


def objectives():
    found = []
    for loss, layout, ambiguity, l1_ratio, method in FITS:
        X, y, groups = sample(loss)
        terms = {"ambiguity": ambiguity, "penalty": fmm.ElasticNet(0.3, l1_ratio), "groups": groups}
        problem = fmm.DROProblem(layout(X), y, loss=loss.replace("softmax", "logistic"), **terms)
        found.append(fmm.solve(problem, method, atol=1e-5, seed=0).objective)
    return [*found, fmm.solve(fmm.problems.wireless(6, 2), "catalyst-svrg", seed=0).objective]


def test_fits_agree_with_compiled_ones():
    script = f"from {__name__} import objectives; print([float(v) for v in objectives()])"
    interpreted = json.loads(output(python(script, NUMBA_DISABLE_JIT=1)))
    assert interpreted == pytest.approx(objectives(), abs=1e-5)
