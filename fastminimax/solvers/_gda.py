"""Gradient descent ascent, and gradient descent with a max-oracle.

Lin, Jin and Jordan, On Gradient Descent Ascent for Nonconvex-Concave Minimax Problems, 2020.
Jin, Netrapalli and Jordan, What is Local Optimality in Nonconvex-Nonconcave Minimax
Optimization?, 2020.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._general.oracle import GradientOracle
from .._general.vectors import norm
from .._oracle import Point
from ._accelerated import Responses
from ._base import STRONGLY_CONCAVE, Solver
from ._steps import two_timescales


@dataclass(frozen=True)
class GDA(Solver[GradientOracle]):
    """Gradient descent ascent. It needs strong curvature on one side, and fails on a bilinear game.

    Parameters
    ----------
    step_x, step_y : float, optional
        The default is 1 / L for the more strongly curved variable, and for the other
        ``1 / (L + 2 c**2 / mu)``, where c is the estimated coupling between the two. That is longer
        than the theorem's step. With no strong curvature declared, both are 0.1 / L.
    alternating : bool
        Whether y ascends at the new x.
    """

    step_x: float | None = None
    step_y: float | None = None
    alternating: bool = False

    _name = "gda"

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        while True:
            gradient = oracle.gradient(point)
            step_x, step_y = two_timescales(oracle, self.step_x, self.step_y)
            x = oracle.descend(point.x, gradient.x, step_x)
            gy = oracle.gradient_y(Point(x, point.y)) if self.alternating else gradient.y
            point = Point(x, oracle.ascend(point.y, gy, step_y))
            yield point


@dataclass(frozen=True)
class GDmax(Solver[GradientOracle]):
    """Gradient descent on ``max_y f(x, y)``, for strongly concave problems.

    The maximum is found by accelerated ascent from the last y, to an accuracy that follows the
    gradient in x instead of being fixed beforehand.

    Parameters
    ----------
    step : float, optional
        The step in x. By default it follows the curvature between successive iterates, by the
        rule of Malitsky and Mishchenko (2020).
    """

    step: float | None = None

    _name = "gdmax"
    _assumes = (STRONGLY_CONCAVE,)

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        responses = Responses(oracle)
        # An error in y reaches the gradient in x magnified by up to this factor.
        magnification = 1 + oracle.coupling / (oracle.concavity or 0.0)
        first = step = self.step or 1 / (oracle.smoothness + magnification * oracle.coupling)
        point = responses.maximize(point, 0.1 * oracle.residual(point) / magnification)
        growth = 1.0
        while True:
            yield point
            gx = oracle.gradient(point).x
            x = oracle.descend(point.x, gx, step)
            moved = norm(x - point.x)
            accuracy = 0.1 * max(moved / step, 0.1 * oracle.residual(point)) / magnification
            point = responses.maximize(Point(x, point.y), accuracy)
            if self.step is None and moved > 0:
                change = norm(oracle.gradient(point).x - gx)
                limit = moved / (2 * change) if change else math.inf
                following = min(math.sqrt(1 + growth) * step, limit, 1e12 * first)
                growth, step = following / step, following
