"""Min-max problems of the usual kinds, by ``auto`` and by SciPy's solver for each kind."""

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize
from scipy.special import expit

import fastminimax as fmm

LINEAR = {"convexity": 0, "concavity": 0}


def _slsqp(objective, start, slack, slack_jacobian):
    """Return a function that solves the programme, and returns its calls and the optimum."""

    def run():
        limits = {"type": "ineq", "fun": slack, "jac": slack_jacobian}
        options = {"maxiter": 2000, "ftol": 1e-10}
        found = minimize(
            objective, start, jac=True, method="SLSQP", constraints=limits, options=options
        )
        return max(found.nfev, found.njev), found.fun

    return run


def game(n=100):
    payoff = np.random.default_rng(1).normal(size=(n, n))

    def highs():
        rows, bounds = np.c_[payoff.T, -np.ones(n)], [(0, None)] * n + [(None, None)]
        found = linprog(np.eye(n + 1)[-1], rows, np.zeros(n), [[1] * n + [0]], [1], bounds)
        return found.nit, found.fun

    return fmm.problems.matrix_game(payoff), highs


def transport(n=50):
    rng = np.random.default_rng(1)
    cost = ((rng.random((n, 1, 2)) - rng.random((n, 2))) ** 2).sum(axis=2)
    problem = fmm.Problem(
        lambda plan, prices: (cost + prices, plan.sum(axis=0) - 1 / n),
        np.ones((n, n)),
        np.zeros(n),
        value=lambda plan, prices: ((cost + prices) * plan).sum() - prices.mean(),
        x_set=fmm.Simplex(1 / n, rows=True),
        y_set=fmm.Box(-2, 2),
        **LINEAR,
    )
    eye, ones = sparse.eye_array(n), np.ones((1, n))
    sums = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])

    def highs():
        found = linprog(cost.ravel(), A_eq=sums, b_eq=np.full(2 * n, 1 / n))
        return found.nit, found.fun

    return problem, highs


def _constrained(objective, excess, excess_jacobian, size):
    """The least `objective` with ``excess(x) <= 0``, as a Lagrangian and for SLSQP."""
    start = np.zeros(size)
    problem = fmm.Problem(
        lambda x, y: (objective(x)[1] + y @ excess_jacobian(x), excess(x)),
        start,
        0 * excess(start),
        value=lambda x, y: objective(x)[0] + y @ excess(x),
        y_set=fmm.Box(0, None),
        **LINEAR,
    )
    return problem, _slsqp(objective, start, lambda x: -excess(x), lambda x: -excess_jacobian(x))


def quadratic_programme(n=100, m=50):
    rng = np.random.default_rng(1)
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian = rotation * np.geomspace(1, 1e4, n) @ rotation.T
    rows, slope = rng.normal(size=(m, n)), 100 * rng.normal(size=n)
    return _constrained(
        lambda x: (x @ hessian @ x / 2 + slope @ x, hessian @ x + slope),
        lambda x: rows @ x - 1,
        lambda x: rows,
        n,
    )


def neyman_pearson(n=1000, d=50):
    """The positives' logistic loss, with the negatives' at most 0.2."""
    rng = np.random.default_rng(1)
    positives, negatives = (rng.normal(size=(2, n, d)) - 0.1) * np.geomspace(1, 0.03, d)

    def loss(rows, w):
        return np.logaddexp(0, rows @ w).mean(), expit(rows @ w) @ rows / n

    positives[:, 0], negatives[:, 0] = -1, 1  # the intercept
    return _constrained(
        lambda w: loss(positives, w),
        lambda w: np.array([loss(negatives, w)[0] - 0.2]),
        lambda w: loss(negatives, w)[1][np.newaxis],
        d,
    )


def _finite_max(fun, start):
    """The problem, and SLSQP on its epigraph."""
    last, values = np.eye(start.size + 1)[-1], fun(start)[0]
    return fmm.FiniteMaxProblem(fun, start), _slsqp(
        lambda v: (v[-1], last),
        np.append(start, values.max()),
        lambda v: v[-1] - fun(v[:-1])[0],
        lambda v: np.c_[-fun(v[:-1])[1], np.ones(values.size)],
    )


def max_of_quadratics(n=20, m=30):
    rng = np.random.default_rng(1)
    roots, slopes = rng.normal(size=(m, n, n)), rng.normal(size=(m, n))
    hessians, levels = roots @ roots.transpose(0, 2, 1) / n, rng.normal(size=m)
    return _finite_max(
        lambda x: (hessians @ x @ x / 2 + slopes @ x + levels, hessians @ x + slopes), np.ones(n)
    )


def rational_fit():
    """The best uniform fit of a quotient of quadratics to the square root, on a grid."""
    t = np.linspace(0.05, 1, 100)
    powers = np.vander(t, 3, increasing=True)

    def fun(x):
        below = 1 + powers[:, 1:] @ x[3:]
        fit = powers @ x[:3] / below
        jacobian = np.c_[powers, -fit[:, np.newaxis] * powers[:, 1:]] / below[:, np.newaxis]
        return np.r_[fit - np.sqrt(t), np.sqrt(t) - fit], np.r_[jacobian, -jacobian]

    return _finite_max(fun, np.array([0, 1, 0, 0.5, 0]))


KINDS = [game, transport, quadratic_programme, neyman_pearson, max_of_quadratics, rational_fit]


class FieldProblems:
    """The peer is HiGHS for the two linear programmes, and SLSQP for the rest."""

    params = [kind.__name__ for kind in KINDS]
    param_names = ["problem"]

    def setup(self, name):
        self.problem, self.peer = KINDS[self.params.index(name)]()
        self.result = fmm.solve(self.problem)

    def time_auto(self, name):
        fmm.solve(self.problem)

    def time_peer(self, name):
        self.peer()

    def track_passes(self, name):
        return self.result.passes

    track_passes.unit = "passes"

    def track_peer_work(self, name):
        return self.peer()[0]

    track_peer_work.unit = "calls of SLSQP, or iterations of HiGHS"

    def track_difference_from_peer(self, name):
        optimum = self.peer()[1]
        return abs(self.result.objective - optimum) / abs(optimum)

    track_difference_from_peer.unit = "relative"


class Overhead:
    """A game so small that a pass is nearly all the library's own work."""

    def setup(self):
        self.problem = fmm.problems.matrix_game(np.random.default_rng(0).normal(size=(10, 10)))
        self.time_600_passes_of_mirror_prox()

    def time_600_passes_of_mirror_prox(self):
        with warnings.catch_warnings(action="ignore"):  # the run is cut short on purpose
            fmm.solve(self.problem, "mirror-prox", atol=0, max_passes=600)
