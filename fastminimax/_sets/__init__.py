"""Closed convex sets with a fast Euclidean projection."""

from .ball import Ball
from .base import ConvexSet, Encoding
from .box import Box
from .constraints import Constraints
from .simplex import CappedSimplex, Simplex

__all__ = ["Ball", "Box", "CappedSimplex", "Constraints", "ConvexSet", "Encoding", "Simplex"]
