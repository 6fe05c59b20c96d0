"""A semismooth Newton method for a `DROProblem`, or for Catalyst's subproblem on one.

Qi and Sun, A Nonsmooth Version of Newton's Method, 1993.

With the adversary maximised out, the subproblem is a function of x whose gradient is piecewise
smooth. Each step minimises its quadratic model plus any l1 norm, and searches along the result on
cached margins, which reads no row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._oracle import Access, MinimaxProblem, Point
from .._rows.iterate import Iterate
from .._rows.line_search import LineSearch
from .._rows.newton.model import ModelSolver
from .._rows.oracle import RowOracle
from ._base import Solver
from ._variance_reduced import nonsmooth_rows


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on a `DROProblem`: the usual inner solver of Catalyst.

    It factors the Hessian where that is cheap, and otherwise runs preconditioned conjugate
    gradients until they have cost as much as a factorisation would.
    """

    _name = "newton"
    _needs = (Access.HESSIAN,)

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return super()._objection(problem) or nonsmooth_rows(problem)

    def _iterate(self, oracle: RowOracle, point: Point) -> Iterator[Point]:
        model = oracle.tool(ModelSolver)
        point = oracle.at(point)
        while not model.exhausted:
            ahead, length = _step(point, model.minimiser(point))
            model.learn(point, ahead, length)
            point = ahead
            point.prediction.forget("losses")  # before its margins take their place
            yield point


def _step(point: Iterate, target: Array) -> tuple[Iterate, float]:
    """Find a good point on the line through `target`. Return it and the length of the step."""
    oracle, direction = point.oracle, target - point.x
    slope, l1 = float(point.gradient @ direction), oracle.penalty._l1
    if l1:
        slope += l1 * float((np.abs(target[: len(point.w)]) - np.abs(point.w)).sum())
    if not slope < 0:
        return point, 1.0
    # Going beyond the target would undo the zeros that it has.
    return LineSearch(point, target, oracle.objective.margins(direction)).search(
        slope, extend=not l1
    )
