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
from .model import ModelSolver


class NewtonSolver:
    """A `RowSolver` that takes Newton's steps."""

    def __init__(self, objective: Objective) -> None:
        self._model = ModelSolver(objective)

    def step(self, point: Iterate) -> Iterate | None:
        if self._model.exhausted:
            return None
        ahead, length = _search(point, self._model.minimiser(point))
        self._model.learn(point, ahead, length)
        return ahead


def _search(point: Iterate, target: Array) -> tuple[Iterate, float]:
    """Find a good point on the line through `target`. Return it and the length of the step."""
    direction, size = point.objective.without_drift(target - point.x), len(point.w)
    target[size:] = point.x[size:] + direction[size:]
    slope, l1 = float(point.gradient @ direction), point.subproblem.penalty.l1
    if l1:
        slope += l1 * float((np.abs(target[:size]) - np.abs(point.w)).sum())
    if not slope < 0:
        return point, 1.0
    line = LineSearch(point, target, point.objective.margins(direction))
    length = line.backtrack(slope, extend=not l1)  # going beyond the target would undo its zeros
    return line.at(length) if length else point, length
