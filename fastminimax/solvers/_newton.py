"""Newton's method, which a `DROProblem` runs on its own rows."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._oracle import Access, MinimaxProblem, Point, RowMethods
from ._base import Solver
from ._variance_reduced import nonsmooth_rows


@dataclass(frozen=True)
class Newton(Solver[RowMethods]):
    """Newton's method on a `DROProblem`: the usual inner solver of Catalyst.

    It factors the Hessian where that is cheap, and otherwise runs preconditioned conjugate
    gradients until they have cost as much as a factorisation would.
    """

    _name = "newton"
    _needs = (Access.HESSIAN,)

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return super()._objection(problem) or nonsmooth_rows(problem)

    def _iterate(self, oracle: RowMethods, point: Point) -> Iterator[Point]:
        return oracle.steps(self.name, point)
