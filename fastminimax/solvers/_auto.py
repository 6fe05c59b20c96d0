"""What ``method="auto"`` runs."""

from .._oracle import Access, MinimaxProblem
from ._base import Solver
from ._catalyst import Catalyst
from ._extragradient import Extragradient


def choose(problem: MinimaxProblem) -> Solver:
    """Pick a method from the problem's declared curvature and structure."""
    if Access.ROWS in problem._access:
        return Catalyst()
    return Extragradient()
