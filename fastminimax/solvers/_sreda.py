"""SREDA: stochastic recursive gradient descent ascent, for nonconvex-strongly-concave problems.

Luo, Ye, Huang and Zhang, Stochastic Recursive Gradient Descent Ascent for Stochastic
Nonconvex-Strongly-Concave Minimax Problems, NeurIPS 2020.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._oracle import Access, MinimaxProblem, Point
from ._base import STRONGLY_CONCAVE, Solver
from ._variance_reduced import nonsmooth_rows, safeguarded


@dataclass(frozen=True)
class SREDA(Solver):
    """SREDA.

    Parameters
    ----------
    step_scale : float
        Multiplies the automatic steps.
    """

    step_scale: float = 1.0

    _name = "sreda"
    _needs = (Access.ROWS,)
    _assumes = (STRONGLY_CONCAVE,)
    _solves_subproblems = False

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return nonsmooth_rows(problem) or super()._objection(problem)

    def _iterate(self, oracle: Any, point: Point) -> Iterator[Point]:
        return safeguarded(oracle, "sarah", point, self.step_scale)
