import numpy as np
import pytest
import scipy.sparse as sp

import fastminimax as fmm

from ..rows.support import sparse_sample

X = np.arange(12.0).reshape(4, 3)
Y = np.array([0, 1, 0, 1])


def spoiled(values, value):
    values = np.array(values, float)
    values.flat[1] = value
    return values


def corrupt(**parts):
    matrix = sp.csr_array(X)
    for name, value in parts.items():
        getattr(matrix, name)[1] = value
    return matrix


BAD_PROBLEMS = [
    (dict(X=spoiled(X, np.nan)), "X contains NaN"),
    (dict(X=sp.coo_array(spoiled(X, -np.inf))), "X contains infinity"),
    (dict(X=X[0]), "X must be 2-dimensional"),
    (dict(X=X * 1j), "X must hold real numbers"),
    (dict(X=[["a"] * 3] * 4), "X must be a matrix of real numbers"),
    (dict(X=X[:0], y=Y[:0]), "X has no rows"),
    (dict(X=X[:, :0]), "X has no columns"),
    (dict(X=corrupt(indices=3)), "X is not a valid CSR"),
    (dict(X=corrupt(indices=-1)), "X is not a valid CSR"),
    (dict(X=corrupt(indptr=9)), "X is not a valid CSR"),
    (dict(y=Y[:3]), "y has 3 entries for the 4 rows"),
    (dict(y=Y[:, None]), "y must be 1-dimensional"),
    (dict(y=spoiled(Y, np.nan)), "y contains NaN"),
    (dict(y=spoiled(Y, np.inf), loss="huber"), "y contains infinity"),
    (dict(y=["a", None, "b", "a"]), "y contains a missing label"),
    (dict(y=[1, 1, 1, 1]), "y holds only one class"),
    (dict(sample_weight=[1, 0, 1, 0]), "y holds only one class"),
    (dict(y=[0.1, 0.2, 0.3, 0.4]), "y looks continuous"),
    (dict(y=[0, 1, 2, 2], loss="squared_hinge"), "y holds 3 classes"),
    (dict(y=list("abab"), loss="squared_error"), "y must hold real numbers"),
    (dict(loss="perceptron"), "loss must be one of"),
    (dict(ambiguity="cvar"), "ambiguity must be"),
    (dict(ambiguity=fmm.CVaR), "ambiguity must be"),
    (dict(penalty=1e-4), "penalty must be"),
    (dict(fit_intercept="no"), "fit_intercept must be"),
    (dict(sample_weight=[1, 1, 1]), "sample_weight has 3 entries"),
    (dict(sample_weight=[1, 1, 1, -1]), "sample_weight must not be negative"),
    (dict(sample_weight=[0, 0, 0, 0]), "sample_weight is zero"),
    (dict(sample_weight=spoiled(Y, np.nan)), "sample_weight contains NaN"),
    (dict(ambiguity=fmm.WorstGroup()), "groups is required"),
    (dict(ambiguity=fmm.WorstGroup(), groups=[1, 2]), "groups has 2 entries"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD_PROBLEMS, ids=[m for _, m in BAD_PROBLEMS])
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fmm.DROProblem(**{"X": X, "y": Y, **arguments})


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [
        (fmm.CVaR, (0,), "tail"),
        (fmm.CVaR, (1.5,), "tail"),
        (fmm.CVaR, (0.5, -1), "smoothing"),
        (fmm.ChiSquarePenalty, (0,), "strength"),
        (fmm.ChiSquareBall, (np.nan,), "radius"),
        (fmm.ChiSquareBall, ("0.1",), "radius"),
        (fmm.L2, (-1,), "alpha"),
        (fmm.L1, (np.inf,), "alpha"),
        (fmm.ElasticNet, (1, 2), "l1_ratio"),
        (fmm.GemanMcClure, (1, 0), "sharpness"),
        (fmm.Huber, (0,), "delta"),
    ],
)
def test_a_parameter_out_of_range_is_named(kind, arguments, name):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        kind(*arguments)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.zeros(3), "start has 3 entries"),
        ((np.zeros(4), np.ones(2)), "start has 2 weights"),
        (np.full(4, np.nan), "start contains NaN"),
        (np.full(4, 1e300), "overflow at the start"),
    ],
)
def test_a_bad_start_is_named(start, message):
    with pytest.raises(ValueError, match=message):
        fmm.solve(fmm.DROProblem(X, Y), start=start)


def test_huge_finite_entries_are_not_taken_for_infinity():
    assert "4 x 3" in repr(fmm.DROProblem(X * 1e300, Y))


@pytest.mark.parametrize("method", ["catalyst-svrg", "catalyst-newton"])
def test_the_callers_arrays_are_left_alone(method):
    matrix, y = sparse_sample(classes=0)
    for row in map(slice, matrix.indptr, matrix.indptr[1:]):  # sorting in place would show
        matrix.indices[row], matrix.data[row] = matrix.indices[row][::-1], matrix.data[row][::-1]
    weights, start = np.linspace(1, 2, 80), np.ones(13)
    arrays = matrix.data, matrix.indices, matrix.indptr, y, weights, start
    copies = [array.copy() for array in arrays]
    problem = fmm.DROProblem(matrix, y, loss="squared_error", sample_weight=weights)
    result = fmm.solve(problem, method, start=start, seed=0)
    assert result.converged
    for array, copy in zip(arrays, copies, strict=True):
        assert array.flags.writeable and not np.shares_memory(array, result.x)
        np.testing.assert_array_equal(array, copy)
