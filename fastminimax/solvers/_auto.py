"""What ``method="auto"`` runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from .._oracle import Access, MinimaxProblem, Point
from ._adaptive import Adaptive
from ._base import Solver
from ._catalyst import Catalyst
from ._newton import Newton
from ._sgda import SGDA
from ._sqp import SQP
from ._sreda import SREDA


@dataclass(frozen=True)
class _OnRows(Solver[Any]):
    """The problem's own cheaper method while that lasts, and then Catalyst with Newton's."""

    _name = "catalyst-newton"
    _needs = (Access.HESSIAN,)

    def _iterate(self, oracle: Any, point: Point) -> Iterator[Point]:
        def rest() -> Iterator[Point]:
            yield from Catalyst(Newton())._iterate(oracle, oracle.current())

        return chain(oracle.opening(), rest())


def choose(problem: MinimaxProblem) -> Solver:
    """Pick a method from the problem's declared curvature and structure."""
    access = problem._access
    if Access.HESSIAN in access:
        return _OnRows()
    if Access.GRADIENT not in access:
        return SREDA() if problem.concavity else SGDA()
    return SQP() if SQP()._is_cheap(problem) else Adaptive()
