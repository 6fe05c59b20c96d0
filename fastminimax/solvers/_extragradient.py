"""The extragradient method, and its optimistic variant with one gradient a step.

Korpelevich, The Extragradient Method for Finding Saddle Points and Other Problems, 1976.
Malitsky and Tam, A Forward-Backward Splitting Method for Monotone Inclusions without
Cocoercivity, 2020.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from .._general.oracle import GradientOracle
from .._general.vectors import between
from .._oracle import Point
from ._base import Solver
from ._steps import Euclidean, LineSearch, extragradient_steps


@dataclass(frozen=True)
class Extragradient(Solver[GradientOracle]):
    """A step along the gradient found one step ahead, for convex-concave problems.

    Parameters
    ----------
    step : float, optional
        A fixed step, which should be under 1 / L. By default it backtracks and regrows.
    """

    step: float | None = None

    _name = "extragradient"

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        for _, following, _ in extragradient_steps(Euclidean(oracle), point, self.step):
            yield following


@dataclass(frozen=True)
class OGDA(Solver[GradientOracle]):
    """Optimistic gradient descent ascent, for convex-concave problems.

    A step follows twice the gradient minus the one before it.

    Parameters
    ----------
    step : float, optional
        A fixed step, which should be under 1 / (2 L). By default it backtracks and regrows.
    """

    step: float | None = None

    _name = "ogda"

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        line = LineSearch(Euclidean(oracle), self.step, bound=0.49, aim=0.42)
        before, last = oracle.gradient(point), 0.0

        def trial_at(step: float) -> Point:
            return oracle.move(point, between(gradient, before, -last / step), step)

        while True:
            gradient = oracle.gradient(point)
            point, last = line.search(point, trial_at)
            before = gradient
            yield point
