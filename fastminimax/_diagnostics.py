"""Checks on a problem and on a point, outside any run."""

import math
import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from ._checks import Array, check_number
from ._general import FiniteMaxProblem, FiniteSumProblem, Problem
from ._general.vectors import length, norm
from ._oracle import Access, Halt, MinimaxProblem, Point, Prox, Run
from .solvers._base import CONCAVE, unmet
from .solvers._mirror_prox import MirrorProx

_DIRECTIONS = 20


def check_gradient(
    problem: Problem | FiniteSumProblem | FiniteMaxProblem,
    x: Any = None,
    y: Any = None,
    *,
    rtol: float = 1e-5,
    seed: int | None = 0,
) -> float:
    """Compare a problem's gradient with finite differences of its values.

    The differences are taken along up to 20 directions in each variable, and within the sets. For a
    `FiniteMaxProblem` they test the Jacobian.

    Parameters
    ----------
    problem : Problem, FiniteSumProblem or FiniteMaxProblem
        The first two must have a `value`.
    x, y : array_like or dict, optional
        Where to check. The default is a random point near the start, since many mistakes vanish at
        zero.
    rtol : float
        The largest relative error that passes. Raise it for single-precision functions.
    seed : int or None
        Seeds the point and the directions.

    Returns
    -------
    float
        The relative error: the larger of that in x and that in y.

    Raises
    ------
    ValueError
        If the error is above `rtol`. The message names the variable.
    """
    if not isinstance(problem, Problem | FiniteSumProblem | FiniteMaxProblem):
        raise TypeError(
            f"problem must be a Problem, FiniteSumProblem or FiniteMaxProblem, got {problem!r}"
        )
    if problem.value is None and not isinstance(problem, FiniteMaxProblem):
        raise ValueError("check_gradient needs the problem's value function")
    rtol, rng = check_number("rtol", rtol, above=0), np.random.default_rng(seed)
    oracle: Any = problem._open(Access.GRADIENT, Run("check_gradient", rng))

    def near(space: Any, v: Array) -> Array:
        spread = 0.3 * (np.abs(v) + (np.abs(v).mean() or 1.0))
        return space.project(v + spread * rng.standard_normal(v.size))

    def value(point: Point) -> float:
        if isinstance(problem, FiniteMaxProblem):
            return point.y @ oracle.pieces(point.x)[0]
        return oracle.objective(point)

    start = oracle.start((x, y))
    point = Point(
        near(oracle.x_space, start.x) if x is None else start.x,
        near(oracle.y_space, start.y) if y is None else start.y,
    )
    if isinstance(problem, FiniteMaxProblem) and y is None:
        point = Point(point.x, rng.dirichlet(np.full(point.y.size, 4.0)))  # every piece counts
    gradient, worst = oracle._evaluate(point), 0.0
    for space, v, slope, restricted in (
        (oracle.x_space, point.x, gradient.x, lambda v: value(Point(v, point.y))),
        (oracle.y_space, point.y, gradient.y, lambda v: value(Point(point.x, v))),
    ):
        # A chord to another feasible point stays within a convex set.
        chords = np.array([near(space, v) - v for _ in range(min(_DIRECTIONS, 2 * v.size + 4))])
        error = _mismatch(restricted, v, chords, chords @ slope)
        if not error <= rtol:
            flipped = _mismatch(restricted, v, chords, -chords @ slope) <= rtol
            raise ValueError(
                f"the gradient in {space.name} differs from finite differences by a relative "
                f"{error:.2g}" + (": its sign is wrong" if flipped else "")
            )
        worst = max(worst, error)
    return worst


def _mismatch(function: Any, v: Array, chords: Array, claimed: Array) -> float:
    """Return the relative error of the `claimed` slopes along `chords`, at the best step."""
    here, errors, bend = function(v), [], 0.0
    for h in (1e-2, 1e-3, 1e-4, 1e-5):
        near, far = (np.array([function(v + t * chord) for chord in chords]) for t in (h, 2 * h))
        found = (4 * (near - here) - (far - here)) / (2 * h)  # one-sided, and of second order
        # At a stationary point both vanish, and the change of slope along a chord sets the scale.
        bend = bend or norm(far - 2 * near + here) / h**2
        scale = max(norm(claimed), norm(found), 1e-2 * bend, 1e-7 * abs(here))
        errors.append(norm(found - claimed) / (scale or 1.0))
    return float(np.min(errors))


def moreau_gradient_norm(
    problem: MinimaxProblem,
    x: Any,
    *,
    smoothness: float | None = None,
    atol: float = 1e-9,
    max_passes: float = 100_000,
) -> float:
    """Return the norm of the gradient of the Moreau envelope of ``P(x) = max_y f(x, y)``.

    That is ``2 L * norm(x - z)``, where z minimises ``P(z) + L * norm(z - x)**2``. It measures how
    near x is to a stationary point even where P has kinks. z is found by Mirror-Prox.

    Parameters
    ----------
    problem : Problem, FiniteSumProblem, FiniteMaxProblem or DROProblem
        It must be concave in y.
    x : array_like or dict
        The point at which to measure.
    smoothness : float, optional
        L, which must bound f's negative curvature in x. The default is the problem's, which is an
        estimate unless it was declared, or for a nonconvex `DROProblem` its penalty's bound. Only
        values for the same L can be compared.
    atol : float
        The norm of the gradient mapping at which z is accepted.
    max_passes : float
        A limit on the work. Reaching it issues a `ConvergenceWarning`.
    """
    if not isinstance(problem, MinimaxProblem):
        raise TypeError(f"problem must be one of fastminimax's problems, got {problem!r}")
    if objection := MirrorProx()._objection(problem) or unmet(problem, (CONCAVE,)):
        raise ValueError(f"moreau_gradient_norm does not suit this problem: {objection}")
    atol = check_number("atol", atol, above=0)
    limit = check_number("max_passes", max_passes, above=0)
    run = Run("moreau_gradient_norm", np.random.default_rng(0), max_passes=limit)
    with closing(problem._open(Access.GRADIENT, run)) as opened:
        oracle: Any = opened
        point = start = oracle.start(x if isinstance(x, Mapping) else np.asarray(x))
        if not math.isfinite(oracle.assess(start).stationarity):
            raise ValueError("the gradient at x is not finite")
        given = oracle.weakness if smoothness is None else smoothness
        weight = 2 * check_number("smoothness", given, above=0)
        subproblem = oracle.proximal(x=Prox(start.x, weight))
        try:
            for point in MirrorProx()._iterate(subproblem, start):
                if subproblem.residual(point) <= max(
                    atol, 1e-14 * length(point) / oracle.safe_step
                ):
                    break
        except Halt as halt:
            from sklearn.exceptions import ConvergenceWarning

            message = f"the Moreau envelope's subproblem was left unsolved ({halt.status})"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return weight * norm(point.x - start.x)
