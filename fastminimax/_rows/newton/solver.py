"""A semismooth Newton method for Catalyst's subproblem.

Qi and Sun, A Nonsmooth Version of Newton's Method, 1993.

With the adversary maximised out, the subproblem is a function of x whose gradient is piecewise
smooth. Each step minimises its quadratic model plus any l1 norm, and searches along the result on
cached margins, which reads no row.
"""

import numpy as np

from ..._checks import Array
from ..._dro.objective import Objective
from ..iterate import Iterate
from ..line_search import LineSearch
from .kinks import Kinks
from .model import ModelSolver


class NewtonSolver:
    """A `RowSolver` that takes Newton's steps."""

    def __init__(self, objective: Objective) -> None:
        self._model = ModelSolver(objective)
        self._kinks = Kinks()

    def step(self, point: Iterate) -> Iterate | None:
        if self._model.exhausted:
            return None
        target = self._model.minimiser(point, self._kinks.floor)
        direction, slope = _descent(point, target)
        ahead, length = point, 1.0
        if slope < 0:
            ahead, length = self._search(point, target, direction, slope)
            # Under an l1 norm the model omits the columns that are yet to enter.
            if length >= 1 and not (self._model.damped or point.subproblem.penalty.l1):
                # The model promised half the slope, and the excess goes with the squared gradient.
                ahead = ahead.with_excess(-slope / 2 * (ahead.residual / point.residual) ** 2)
        self._model.learn(point, ahead, length)
        return ahead

    def _search(
        self, point: Iterate, target: Array, direction: Array, slope: float
    ) -> tuple[Iterate, float]:
        """Find a good point on the line through `target`. Return it and the length of the step."""
        change = point.objective.margins(direction)
        line = LineSearch(point, target, change)
        # Going beyond the target would undo its zeros.
        length = line.backtrack(slope, extend=not point.subproblem.penalty.l1)
        self._kinks.learn(point, change, length)
        return line.at(length) if length else point, length


def _descent(point: Iterate, target: Array) -> tuple[Array, float]:
    """Return the direction to `target`, which loses any drift, and the slope along it."""
    direction, size = point.objective.without_drift(target - point.x), len(point.w)
    target[size:] = point.x[size:] + direction[size:]
    slope, l1 = float(point.gradient @ direction), point.subproblem.penalty.l1
    if l1:
        slope += l1 * float((np.abs(target[:size]) - np.abs(point.w)).sum())
    return direction, slope
