"""The ambiguity sets, one file a family."""

from .base import Ambiguity, Empirical
from .chi_square import ChiSquareBall, ChiSquarePenalty
from .cvar import CVaR

__all__ = ["Ambiguity", "CVaR", "ChiSquareBall", "ChiSquarePenalty", "Empirical"]
