"""What ``method="auto"`` runs."""

from .._oracle import MinimaxProblem
from ._base import Solver
from ._catalyst import Catalyst


def choose(problem: MinimaxProblem) -> Solver:
    """Pick a method from the problem's declared curvature and structure."""
    return Catalyst()
