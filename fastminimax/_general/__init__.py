"""Problems that the user states with functions, and their oracles."""

from .finite_max import FiniteMaxProblem
from .problem import Problem

__all__ = ["FiniteMaxProblem", "Problem"]
