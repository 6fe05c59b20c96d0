"""Problems that the user states with functions, and their oracles."""

from .finite_max import FiniteMaxProblem
from .finite_sum import FiniteSumProblem
from .problem import Problem
from .stochastic import StochasticProblem

__all__ = ["FiniteMaxProblem", "FiniteSumProblem", "Problem", "StochasticProblem"]
