"""Proximal point steps in x, which turn a nonconvex problem into strongly convex ones.

Lin, Jin and Jordan, Near-Optimal Algorithms for Minimax Optimization, 2020.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._general.oracle import GradientOracle
from .._general.vectors import norm
from .._oracle import Point, Prox
from ._accelerated import maximin
from ._base import STRONGLY_CONCAVE, Solver


def proximal_weight(oracle: GradientOracle) -> float:
    """Return the papers' 2 L, or much less for a problem that is convex already."""
    if oracle.convexity is None:
        return 2 * oracle.weakness
    return oracle.convexity or 0.1 * oracle.smoothness


def has_descended(subproblem: GradientOracle, point: Point) -> bool:
    """Tell whether `point` solves a subproblem well enough to be the next proximal centre.

    The papers fix an accuracy from the final tolerance. Here the error need only be small beside
    the step's own proximal term, which still makes the maximum over y fall by a share of that.
    """
    center, weight = subproblem.term_x
    moved, residual = norm(point.x - center), subproblem.residual(point)
    if residual > 0.3 * weight * moved:
        return False
    gap = subproblem.gap(point)
    # A gap that is linear in the residual can drown in rounding before it is small enough.
    return gap <= weight * moved**2 / 4 or residual <= weight * moved * (
        0.1 if gap == float("inf") else 1e-3
    )


def proximal_point(
    oracle: GradientOracle,
    inner: Callable[[GradientOracle, Point], Iterator[Point]],
    point: Point,
    weight: float | None,
) -> Iterator[Point]:
    """Yield the iterates of `inner` on one proximal subproblem after another."""
    while True:
        subproblem = oracle.proximal(x=Prox(point.x, weight or proximal_weight(oracle)))
        for point in inner(subproblem, point):  # noqa: B020
            yield point
            if has_descended(subproblem, point):
                break


@dataclass(frozen=True)
class MinimaxPPA(Solver[GradientOracle]):
    """Minimax-PPA, for nonconvex-strongly-concave problems.

    Each subproblem is solved as by the paper's Maximin-AG2: accelerated ascent on the dual, whose
    gradients come from accelerated descent in x. Both start warm, restart their momentum instead
    of knowing the moduli, and stop at relative accuracies.

    Parameters
    ----------
    proximal_weight : float, optional
        The weight of ``norm(x - center)**2 / 2``. The default is 2 L, or less if f is convex.
    """

    proximal_weight: float | None = None

    _name = "minimax-ppa"
    _assumes = (STRONGLY_CONCAVE,)
    _solves_subproblems = False

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        return proximal_point(oracle, maximin, point, self.proximal_weight)
