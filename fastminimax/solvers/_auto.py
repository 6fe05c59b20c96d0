"""What ``method="auto"`` runs."""

from .._oracle import Access, MinimaxProblem
from ._base import Solver
from ._catalyst import Catalyst
from ._extragradient import Extragradient
from ._race import Race


def choose(problem: MinimaxProblem) -> Solver:
    """Pick a method from the problem's declared curvature and structure."""
    if Access.HESSIAN in problem._access:
        return Catalyst(Race())
    return Extragradient()
