"""The subgradient method on the maximum over y.

Davis and Drusvyatskiy, Stochastic Subgradient Method Converges at the Rate O(k^(-1/4)) on Weakly
Convex Functions, 2018.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

from .._general.vectors import norm
from .._oracle import Access, Point
from ._base import Solver


@dataclass(frozen=True)
class Subgradient(Solver[Any]):
    """Steps of ``step / sqrt(k + 1)`` along a subgradient: a slow baseline, for loose tolerances.

    The y that it reports is an average of the maximisers, since at a kink no single one of them
    can show that x is stationary.

    Parameters
    ----------
    step : float, optional
        The first step. The default moves x by its own length, or by 1 if that is more.
    """

    step: float | None = None

    _name = "subgradient"
    _needs = (Access.MAXIMUM,)
    _solves_subproblems = False

    def _iterate(self, oracle: Any, point: Point) -> Iterator[Point]:
        x, average, step = point.x, point.y, self.step
        for k in count():
            y = oracle.maximize(x)
            subgradient = oracle.gradient(Point(x, y)).x
            step = step or max(1.0, norm(x)) / (norm(subgradient) or 1.0)
            x = oracle.descend(x, subgradient, step / math.sqrt(k + 1))
            average = average + min(1.0, 4 / (k + 1)) * (y - average)
            yield Point(x, average)
