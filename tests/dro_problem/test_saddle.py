"""The methods that step in y, on a DROProblem."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm
from fastminimax import solvers
from fastminimax._oracle import Access, Point, Run

from ..general.saddles import iterates

N, D = 40, 4
RNG = np.random.default_rng(0)
DENSE = RNG.normal(size=(N, D)) * (RNG.random((N, D)) < 0.7)
X = sparse.csr_array(DENSE)
LABELS = np.sign(DENSE @ [2, -2, 1, 0] + RNG.normal(size=N))
WEIGHTS = RNG.integers(0, 4, N)


def conic_optimum(ambiguity, l1, l2):
    p = WEIGHTS / WEIGHTS.sum()
    w, b, eta = cp.Variable(D), cp.Variable(), cp.Variable()
    excess = cp.logistic(-cp.multiply(LABELS, DENSE @ w + b)) - eta
    if isinstance(ambiguity, fmm.CVaR):
        risk = eta + p @ cp.pos(excess) / ambiguity.tail
    else:
        s = ambiguity.strength
        risk = eta + p @ cp.square(cp.pos(excess + s)) / (2 * s) - s / 2
    return cp.Problem(cp.Minimize(risk + l1 * cp.norm1(w) + l2 / 2 * cp.sum_squares(w))).solve()


EITHER = "extragradient ogda mirror-prox eag feg diag prox-diag smoothed-gda smoothed-bgda"
EITHER += " catalyst-gda catalyst-extragradient catalyst-ogda"


@pytest.mark.parametrize(
    ("ambiguity", "methods"),
    [
        (fmm.ChiSquarePenalty(1.0), f"{EITHER} gda egda gdmax minimax-ppa sgda sgdmax"),
        (fmm.CVaR(0.8), EITHER),
    ],
    ids=["smooth", "nonsmooth"],
)
def test_against_cvxpy(ambiguity, methods):
    optimum = conic_optimum(ambiguity, 0.01, 0.09)
    problem = fmm.DROProblem(
        X, LABELS, ambiguity=ambiguity, penalty=fmm.ElasticNet(0.1, 0.1), sample_weight=WEIGHTS
    )
    for method in methods.split():
        result = fmm.solve(problem, method, atol=1e-4, max_passes=3000, seed=0)
        excess = result.history.objective - optimum
        assert np.all((excess >= -1e-7) & (excess <= result.history.gap + 1e-7)), method
        assert result.y.sum() == pytest.approx(1) and np.all(result.y[WEIGHTS == 0] == 0), method


def exact_gradient(w, alpha=1e-3):
    """The gradient of the maximum in SREDA's problem."""
    losses = np.logaddexp(0, -LABELS * (DENSE @ w))
    q = fmm.Simplex().project((1 + losses / 0.5) / N)
    penalty = alpha * 20 * w / (1 + 10 * w**2) ** 2
    return DENSE.T @ (q * -LABELS * expit(-LABELS * (DENSE @ w))) + penalty


@pytest.mark.parametrize(
    "method",
    ["gda", "gdmax", "sgda", "minimax-ppa", "sreda", solvers.SREDA(rowwise=False)],
    ids=["gda", "gdmax", "sgda", "minimax-ppa", "sreda", "printed"],
)
def test_sredas_problem(method):
    result = fmm.solve(fmm.problems.nonconvex_dro(X, LABELS), method, atol=2e-3, seed=0)
    assert result.stationarity == pytest.approx(np.linalg.norm(exact_gradient(result.x)))
    assert result.gap is None and result.passes < 3000


def test_the_printed_scale_of_sredas_problem():
    problem = fmm.problems.nonconvex_dro(X, LABELS, printed_scale=True)
    assert np.linalg.norm(exact_gradient(fmm.solve(problem, "gdmax").x, N * 1e-3)) <= 1e-6


@pytest.mark.parametrize("weights", [None, np.append(1 + 1e-15, np.ones(N - 1))], ids=["jit", "py"])
def test_sreda_as_printed_equals_numpy(weights):
    """Uneven weights take the interpreted loop. Here y = sqrt(n) q, whose prox has the price."""
    rng, root = np.random.default_rng(5), np.sqrt(N)

    def gradient(w, y, rows):
        margins, gy = -LABELS[rows] * (DENSE[rows] @ w), np.zeros(N)
        np.add.at(gy, rows, root * np.logaddexp(0, margins) / len(rows))
        gx = DENSE[rows].T @ (root * y[rows] * -LABELS[rows] * expit(margins)) / len(rows)
        return np.append(gx + 0.02 * w / (1 + 10 * w**2) ** 2, gy)

    w, y = np.zeros(D), np.full(N, 1 / root)
    for k in range(8):
        if k % 4 == 0:
            estimate = gradient(w, y, np.arange(N))
        old, w = (w, y), w - 0.3 * estimate[:D]
        for t, rows in enumerate(rng.integers(N, size=(rng.integers(1, 4) + 1, 6))):
            if t:
                old = w, y
                y = fmm.Simplex(root).project((y + 0.4 * (estimate[D:] + 0.5 / root)) / 1.2)
            estimate = estimate + gradient(w, y, rows) - gradient(*old, rows)

    problem = fmm.DROProblem(
        X,
        LABELS,
        ambiguity=fmm.ChiSquarePenalty(0.5),
        penalty=fmm.GemanMcClure(1e-3),
        fit_intercept=False,
        sample_weight=weights,
    )
    solver = solvers.SREDA(0.3, 0.4, batch_size=6, period=4, warmup=0, rowwise=False)
    np.testing.assert_allclose(iterates(problem, solver, 2, seed=5)[-1].x, w, atol=1e-10)


def test_the_rows_add_up_to_the_full_gradient_for_several_classes():
    problem = fmm.DROProblem(X, np.arange(N) % 3, sample_weight=WEIGHTS + 1)
    oracle = problem._open(Access.SAMPLES, Run("", None))
    rng = np.random.default_rng(1)
    point = Point(rng.normal(size=3 * (D + 1)), rng.random(N))
    full, mean = oracle.gradient(point), oracle.components.accumulate(np.arange(N)[None], point)
    oracle.close()
    np.testing.assert_allclose(np.append(mean.x, mean.y), np.append(full.x, full.y), atol=1e-13)


def test_subgradient_and_the_moreau_gradient():
    problem = fmm.DROProblem(X, LABELS, ambiguity=fmm.CVaR(0.8), penalty=fmm.L2(0.1))
    rough, exact = (
        fmm.solve(problem, "subgradient", atol=1e-2),
        fmm.solve(problem, "diag", atol=1e-8),
    )
    assert 0 <= rough.objective - exact.objective <= rough.gap
    assert fmm.moreau_gradient_norm(problem, exact.x, smoothness=1, atol=1e-6) < 1e-3
    assert fmm.moreau_gradient_norm(problem, exact.x + 1, smoothness=1, atol=1e-6) > 0.1


def test_divergence_is_reported():
    problem = fmm.DROProblem(X, LABELS, loss="squared_error", ambiguity=fmm.ChiSquarePenalty(1.0))
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = fmm.solve(problem, solvers.GDA(1e90, 1.0), callback=lambda result: None)
    assert np.isfinite(result.x).all() and result.y.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("method", "ambiguity", "message"),
    [
        ("svrg", fmm.CVaR(0.5), "catalyst-"),
        ("sreda", fmm.CVaR(0.5), "catalyst-"),
        (solvers.SREDA(batch_size=5), fmm.Empirical(), "rowwise=False"),
        (solvers.Catalyst(average=True), fmm.CVaR(0.5), "only options"),
    ],
)
def test_refusals(method, ambiguity, message):
    with pytest.raises(ValueError, match=message):
        fmm.solve(fmm.DROProblem(X, LABELS, ambiguity=ambiguity), method)
