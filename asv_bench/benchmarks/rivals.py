"""What a user would run instead. The objective is the logistic loss plus L2(ALPHA)."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from .common import ALPHA, GAP


def _chi_square_weights(losses, strength):
    """Project onto the simplex by dropping rows until none is negative (Michelot, 1986)."""
    scores = 1 + losses / strength
    kept = scores
    while True:
        level = (kept.sum() - len(scores)) / len(kept)
        if kept.min() > level:
            return np.maximum(scores - level, 0) / len(scores)
        kept = kept[kept > level]


def lbfgs(X, y, strength, enough=lambda gaps: gaps[-1] <= GAP):
    """Run L-BFGS-B with ChiSquarePenalty's exact adversary until its gaps are `enough`."""
    n, outputs = len(y), 1 if y.min() < 0 else y.max() + 1
    gaps = []

    def evaluate(x):
        if outputs == 1:
            margins = y * (X @ x)
            losses, slopes = np.logaddexp(0, -margins), -y * expit(-margins)
        else:
            scores = x.reshape(outputs, -1) @ X.T
            scores -= scores.max(axis=0)
            odds = np.exp(scores)
            sums = odds.sum(axis=0)
            losses, slopes = np.log(sums) - scores[y, np.arange(n)], odds / sums
            slopes[y, np.arange(n)] -= 1
        q = _chi_square_weights(losses, strength)
        gradient = ((q * slopes) @ X).reshape(-1) + ALPHA * x
        value = q @ losses - strength / 2 * (n * (q @ q) - 1) + ALPHA / 2 * (x @ x)
        gaps.append(gradient @ gradient / (2 * ALPHA))
        if enough(gaps):
            raise StopIteration(value)
        return value, gradient

    options = {"ftol": 0, "gtol": 0, "maxiter": 50_000, "maxfun": 50_000}
    try:
        minimize(
            evaluate, np.zeros(X.shape[1] * outputs), jac=True, method="L-BFGS-B", options=options
        )
    except StopIteration as certified:
        return certified.value
    raise AssertionError("L-BFGS-B did not reach the gap")


def conic_cvar(X, y, tail):
    """Return CVXPY's optimum under CVaR."""
    import cvxpy as cp

    w, level = cp.Variable(X.shape[1]), cp.Variable()
    excess = cp.pos(cp.logistic(-cp.multiply(y, X @ w)) - level)
    objective = level + cp.mean(excess) / tail + ALPHA / 2 * cp.sum_squares(w)
    return cp.Problem(cp.Minimize(objective)).solve("CLARABEL")


def plain_objective(X, y, w):
    return np.logaddexp(0, -y * (X @ w)).mean() + ALPHA / 2 * (w @ w)


def scikit_learn(X, y, **options):
    model = LogisticRegression(
        C=1 / (ALPHA * len(y)), fit_intercept=False, random_state=0, **options
    )
    return model.fit(X, y).coef_.ravel()


def _cyanure(X, y, tol):
    try:
        from cyanure.estimators import Classifier
    except ImportError:
        raise NotImplementedError from None
    import scipy.sparse as sp

    model = Classifier(loss="logistic", lambda_1=ALPHA, fit_intercept=False, tol=tol, verbose=False)
    return model.fit(sp.csr_matrix(X), y).coef_.ravel()


# The solvers of the plain, non-robust problem. A peer gets the fastest of its variants.
PLAIN = {
    "liblinear": [
        lambda X, y, tol: scikit_learn(X, y, solver="liblinear", tol=tol),
        lambda X, y, tol: scikit_learn(X, y, solver="liblinear", tol=tol, dual=True),
    ],
    "saga": [lambda X, y, tol: scikit_learn(X, y, solver="saga", tol=tol, max_iter=2000)],
    "cyanure": [_cyanure],
}
