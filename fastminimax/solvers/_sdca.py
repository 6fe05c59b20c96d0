"""Stochastic dual coordinate ascent, which a `DROProblem` runs on its own rows.

Shalev-Shwartz and Zhang, Stochastic Dual Coordinate Ascent Methods for Regularized Loss
Minimization, 2013.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from .._oracle import Access, Point, RowMethods
from ._base import Solver


@dataclass(frozen=True)
class SDCA(Solver[RowMethods]):
    """Dual coordinate ascent on a `DROProblem` with a ridge penalty and any loss.

    It is the fastest method on wide data. It is slow when the rows are strongly correlated, and
    ``auto`` then changes to Newton's method.
    """

    _name = "sdca"
    _needs = (Access.DUAL,)
    _solves_subproblems = False

    def _iterate(self, oracle: RowMethods, point: Point) -> Iterator[Point]:
        return oracle.dual_steps()
