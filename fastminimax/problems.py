"""The papers' test problems, ready for `fastminimax.solve`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit

from ._checks import Array, check_array, check_count, check_finite, check_number
from ._general import FiniteMaxProblem, FiniteSumProblem, Problem
from ._kernels.wireless import add_channel_gradient
from ._sets import Box, Simplex

if TYPE_CHECKING:
    from ._dro_problem.problem import DROProblem

__all__ = [
    "matrix_game",
    "max_of_quadratics",
    "nonconvex_dro",
    "sine_saddle",
    "softplus_saddle",
    "wireless",
]


def wireless(
    n: int = 1000,
    max_noise: float = 100.0,
    *,
    budget: float | None = None,
    regularization: float = 0.01,
    seed: int | None = 0,
) -> FiniteSumProblem:
    """Power allocation against a jammer, from the Catalyst paper, as a compiled finite sum.

    ``f(x, y) = -sum_i log(1 + x_i / (noise_i + y_i)) + regularization / 2 * norm(x)**2``, for
    signal powers x >= 0 and jamming powers y >= 0 that sum to `budget`. A component is n times one
    channel's terms. The problem's `data` is ``(noise, regularization)``.

    Parameters
    ----------
    n, max_noise : int, float
        The background noise of each of n channels is uniform up to `max_noise`. The paper's two
        instances are (1000, 100) and (500, 10).
    budget : float, optional
        The paper's N, which it does not give. The default is n.
    regularization : float
        The paper's lambda, which it does not give either.
    seed : int or None
        Seeds the background noise.
    """
    n = check_count("n", n)
    budget = float(n) if budget is None else check_number("budget", budget, above=0)
    regularization = check_number("regularization", regularization, above=0)
    noise = np.random.default_rng(seed).uniform(0, check_number("max_noise", max_noise, above=0), n)

    def value(x: Array, y: Array) -> float:
        return regularization / 2 * (x @ x) - np.log1p(x / (noise + y)).sum()

    return FiniteSumProblem(
        add_channel_gradient,
        n,
        np.ones(n),
        np.full(n, budget / n),
        data=(noise, regularization),
        value=value,
        x_set=Box(0, np.inf),
        y_set=Simplex(budget),
        convexity=regularization,
        concavity=0,
    )


def nonconvex_dro(X: Any, y: ArrayLike, *, printed_scale: bool = False) -> "DROProblem":
    """The SREDA paper's robust logistic regression with a nonconvex penalty, on the given data.

    Parameters
    ----------
    X, y : array_like or sparse matrix, array_like
        As for `DROProblem`.
    printed_scale : bool
        The default has ``GemanMcClure(1e-3)``. The objective as printed is 1 / n times the one with
        ``GemanMcClure(n * 1e-3)``, which True gives; its solution is very near zero.
    """
    from ._dro.ambiguity import ChiSquarePenalty
    from ._dro.penalties import GemanMcClure
    from ._dro_problem.problem import DROProblem

    return DROProblem(
        X,
        y,
        loss="logistic",
        ambiguity=ChiSquarePenalty(0.5),
        penalty=GemanMcClure(1e-3 * (np.size(y) if printed_scale else 1)),
        fit_intercept=False,
    )


def max_of_quadratics(seed: int | None = 0) -> FiniteMaxProblem:
    """The DIAG paper's maximum of eight random concave quadratics and a convex one, in the plane.

    A piece is ``a / 2 * norm(x - b)**2 + c``; the paper omits the half, which its L = 1 needs.
    Eight have a = -1, b uniform in [-3, 3]^2 and c uniform in [1, 5]. The ninth has a = 1/2 and
    b = c = 0. The start is (4, 4).
    """
    rng = np.random.default_rng(seed)
    a = np.append(np.full(8, -1.0), 0.5)
    b = np.vstack([rng.uniform(-3, 3, (8, 2)), np.zeros(2)])
    c = np.append(rng.uniform(1, 5, 8), 0.0)

    def fun(x: Array) -> tuple[Array, Array]:
        return a / 2 * ((x - b) ** 2).sum(axis=1) + c, a[:, np.newaxis] * (x - b)

    return FiniteMaxProblem(fun, [4.0, 4.0], smoothness=1.0)


def sine_saddle(x0: float = 2.0, y0: float = 2.0) -> Problem:
    """The EGDA paper's nonconvex-nonconcave function, whose saddle point is the origin.

    ``f(x, y) = x**2 + 3 sin(x)**2 sin(y)**2 - 4 y**2 - 10 sin(y)**2``
    """

    def value(x: Array, y: Array) -> Array:
        return x**2 + (3 * np.sin(x) ** 2 - 10) * np.sin(y) ** 2 - 4 * y**2

    def grad(x: Array, y: Array) -> tuple[Array, Array]:
        gx = 2 * x + 3 * np.sin(2 * x) * np.sin(y) ** 2
        return gx, (3 * np.sin(x) ** 2 - 10) * np.sin(2 * y) - 8 * y

    return Problem(grad, [x0], [y0], value=value, smoothness=28.0)


def softplus_saddle(x0: float = 2.0, y0: float = 2.0) -> Problem:
    """The EGDA paper's convex-concave ``f(x, y) = log(1 + exp(x)) + 3 x y - log(1 + exp(y))``."""

    def value(x: Array, y: Array) -> Array:
        return np.logaddexp(0, x) + 3 * x * y - np.logaddexp(0, y)

    def grad(x: Array, y: Array) -> tuple[Array, Array]:
        return expit(x) + 3 * y, 3 * x - expit(y)

    return Problem(grad, [x0], [y0], value=value, smoothness=3.25, convexity=0, concavity=0)


def matrix_game(payoff: Any) -> Problem:
    """The zero-sum game ``f(x, y) = x @ payoff @ y`` in mixed strategies. The row player x pays.

    Parameters
    ----------
    payoff : array_like or sparse matrix
        What the row player pays for each pair of pure strategies.
    """
    if sparse.issparse(payoff):
        matrix = sparse.csr_array(payoff, dtype=np.float64, copy=True)
        check_finite("payoff", matrix.data)
    else:
        matrix = check_array("payoff", payoff, ndim=2).copy()
    if 0 in matrix.shape:
        raise ValueError(f"payoff must not be empty, got shape {matrix.shape}")
    transpose = matrix.T
    return Problem(
        lambda x, y: (matrix @ y, transpose @ x),
        np.ones(matrix.shape[0]),
        np.ones(matrix.shape[1]),
        value=lambda x, y: x @ (matrix @ y),
        x_set=Simplex(),
        y_set=Simplex(),
        convexity=0,
        concavity=0,
    )
