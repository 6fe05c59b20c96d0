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
from .._dro.iterate import ROUNDING, Iterate
from .._dro.oracle import RowOracle
from .._oracle import Access, MinimaxProblem, Point
from ._base import Solver
from ._newton_model import ModelSolver


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on a `DROProblem`: the usual inner solver of Catalyst.

    It factors the Hessian where that is cheap, and otherwise runs preconditioned conjugate
    gradients until they have cost as much as a factorisation would.
    """

    _name = "newton"
    _needs = (Access.HESSIAN,)

    def _objection(self, problem: MinimaxProblem) -> str | None:
        if objection := super()._objection(problem):
            return objection
        return None if problem.concavity else "its risk is not smooth, so use catalyst-newton"

    def _iterate(self, oracle: RowOracle, point: Point) -> Iterator[Point]:
        model = oracle.tool(ModelSolver)
        point = oracle.at(point)
        while not model.exhausted:
            ahead, length = search_line(point, model.minimiser(point))
            model.learn(point, ahead, length)
            point = ahead
            yield point


def search_line(point: Iterate, target: Array) -> tuple[Iterate, float]:
    """Backtrack from `target` until the value falls enough. Return the point and step length."""
    oracle, direction = point.oracle, target - point.x
    if not direction.any():
        return point, 1.0
    size, noise = oracle.objective.n_coefficients, ROUNDING * abs(point.value)
    slope = float(point.gradient @ direction)
    if oracle.penalty._l1:
        slope += oracle.penalty._l1 * float((np.abs(target[:size]) - np.abs(point.x[:size])).sum())
    change, length = oracle.objective.margins(direction), 1.0
    while slope < 0 and length > 1e-30:
        x = target if length == 1 else point.x + length * direction
        trial = oracle.evaluate(point.prediction.moved(x, change, length))
        rise = trial.value - point.value
        if rise <= 0.1 * length * slope + noise:
            return trial, length
        del trial
        # The minimum of the parabola through what is known, kept within bounds.
        length *= min(0.5, max(0.1, -length * slope / (2 * (rise - length * slope))))
    return point, 0.0
