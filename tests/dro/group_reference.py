"""Sets over groups in CVXPY and plain NumPy, from their definition: a mixture of the groups."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import fastminimax as fmm

from .reference import _solve


def members(ambiguity, table, labels):
    """Return a dict from each group's label to a mask of its rows."""
    tail = [(label,) for label in labels] if ambiguity.by_class else [()] * len(table)
    rows = list(zip(table.tolist(), tail, strict=True))
    keys = [[(*row, *own) for row, own in rows]]
    if ambiguity.overlap:
        keys = [[(j, row[j], *own) for row, own in rows] for j in range(table.shape[1])]
    return {key: np.array([k == key for k in part]) for part in keys for key in sorted(set(part))}


def mixture(ambiguity, table, labels, weights):
    """Return a matrix whose rows are the groups' distributions, and the groups' base weights."""
    within = np.array(list(members(ambiguity, table, labels).values())) * weights
    masses = within.sum(axis=1)
    base = np.ones(len(masses)) if getattr(ambiguity, "balanced", False) else masses
    return within / masses[:, None], base / base.sum()


def terms(ambiguity, mix, base):
    """Return the price and the constraints of the weights `mix` of the groups."""
    chi_square = cp.sum_squares((mix - base) / np.sqrt(base))
    kl, simplex = cp.sum(cp.rel_entr(mix, base)), [mix >= 0, cp.sum(mix) == 1]
    match getattr(ambiguity, "ambiguity", None):
        case None:
            return 0, simplex
        case fmm.Empirical():
            return 0, [mix == base]
        case fmm.ChiSquarePenalty(strength):
            return strength / 2 * chi_square, simplex
        case fmm.KLPenalty(strength):
            return strength * kl, simplex
        case fmm.ChiSquareBall(radius):
            return 0, [*simplex, chi_square <= radius]
        case fmm.KLBall(radius):
            return 0, [*simplex, kl <= radius]
        case fmm.TVBall(radius):
            return 0, [*simplex, cp.norm1(mix - base) <= 2 * radius]
        case fmm.CVaR(tail, smoothing):
            return smoothing / 2 * chi_square, [*simplex, mix <= base / tail]
        case fmm.Extremile(order):  # only for equal base weights
            tops = 1 - (1 - np.arange(len(base)) / len(base)) ** order
            return 0, [*simplex, *(cp.sum_largest(mix, k) <= tops[k] for k in range(1, len(base)))]


def conic_response(ambiguity, losses, within, base, center=1.0, weight=0.0):
    """Return the largest payoff, less a proximal term on the rows' ratio, and the q at it."""
    mix, p = cp.Variable(len(base)), base @ within
    cost, constraints = terms(ambiguity, mix, base)
    q = sp.csr_array(within.T) @ mix
    pull = weight / 2 * cp.sum_squares((q - p * center) / np.sqrt(p))
    return _solve(cp.Problem(cp.Maximize(q @ losses - cost - pull), constraints)), q.value


def conic_risk(ambiguity, means, base):
    """Return the risk of the groups' mean losses, an affine expression, and its constraints."""
    level = cp.Variable()
    excess = cp.pos(means - level)
    match getattr(ambiguity, "ambiguity", None):
        case None:
            return cp.max(means), []
        case fmm.Empirical():
            return base @ means, []
        case fmm.ChiSquarePenalty(strength):
            return level + base @ excess**2 / (2 * strength) + strength / 2, []
        case fmm.KLPenalty(strength):
            return strength * cp.log_sum_exp(means / strength + np.log(base)), []
        case fmm.ChiSquareBall(radius):
            return level + cp.norm(cp.multiply(np.sqrt((1 + radius) * base), excess)), []
        case fmm.KLBall(radius):
            scale, bounds = cp.Variable(nonneg=True), cp.Variable(len(base))
            cone = cp.ExpCone(means - level, scale * np.ones(len(base)), bounds)
            return level + radius * scale, [cone, base @ bounds <= scale]
        case fmm.TVBall(radius):
            return radius * cp.max(means) + (1 - radius) * level + base @ excess, []
        case fmm.CVaR(tail, 0):
            return level + base @ excess / tail, []
        case fmm.Extremile(order):
            return cp.dotsort(means, np.diff(np.linspace(0, 1, len(base) + 1) ** order)), []


def conic_fit(ambiguity, X, y, within, base, alpha):
    """Return the optimum of a logistic fit with an intercept."""
    w, b, means = cp.Variable(X.shape[1]), cp.Variable(), cp.Variable(len(base))
    risk, constraints = conic_risk(ambiguity, means, base)
    constraints.append(means >= within @ cp.logistic(-cp.multiply(y, X @ w + b)))
    return _solve(cp.Problem(cp.Minimize(risk + alpha / 2 * cp.sum_squares(w)), constraints))


INNER = [
    fmm.Empirical(),
    fmm.ChiSquarePenalty(0.3),
    fmm.ChiSquareBall(0.4),
    fmm.KLPenalty(0.2),
    fmm.KLBall(0.2),
    fmm.CVaR(0.4),
    fmm.TVBall(0.2),
]
GROUP_SETS = [
    *(fmm.WorstGroup(by_class, overlap) for by_class in (False, True) for overlap in (False, True)),
    *(
        fmm.OverGroups(inner, balanced=k % 2 == overlap, by_class=k % 3 > 0, overlap=overlap)
        for k, inner in enumerate(INNER)
        for overlap in (False, True)
    ),
    *(fmm.OverGroups(fmm.Extremile(2.0), True, True, overlap) for overlap in (False, True)),
]


def rows(seed, n=90):
    """Return X, labels, weights, and a table of two related columns."""
    rng = np.random.default_rng(seed)
    X, table = rng.normal(size=(n, 4)), rng.integers(0, [2, 3], (n, 2))
    table[: n // 3, 1] = table[: n // 3, 0]
    scores = 2 * X[:, 0] + X[:, 1] * (table[:, 0] - 0.3) + 0.4 * table[:, 1]
    return X, np.sign(scores + rng.normal(size=n)).astype(int), rng.integers(1, 4, n), table
