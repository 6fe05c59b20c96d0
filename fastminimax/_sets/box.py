"""Bounds on each entry."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._checks import Array
from .._kernels import projections
from .base import ConvexSet, Encoding, Shape, keep, spread
from .constraints import Constraints


@dataclass(frozen=True, eq=False)
class Box(ConvexSet):
    """The arrays with ``lower <= v <= upper`` in every entry.

    Parameters
    ----------
    lower, upper : float, array_like or None
        The bounds. None, like an infinite one, is no bound.
    """

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        for name, unbounded in ("lower", -math.inf), ("upper", math.inf):
            if getattr(self, name) is None:
                object.__setattr__(self, name, unbounded)
        lower, upper = keep(self, "lower", infinite=True), keep(self, "upper", infinite=True)
        try:
            empty = np.any((lower > upper) | (lower == math.inf) | (upper == -math.inf))
        except ValueError:
            raise ValueError(
                f"lower and upper have shapes {np.shape(lower)} and {np.shape(upper)}"
            ) from None
        if empty:
            raise ValueError("the box is empty: some entry has no number from lower to upper")

    def _check(self, shape: Shape) -> None:
        self._encode(shape)

    def _project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def _farthest(self, direction: Array) -> Array:
        return np.where(direction > 0, self.upper, self.lower)

    def _diameter(self, shape: Shape) -> float:
        lower, upper = self._encode(shape).vectors
        return float(norm(upper - lower, check_finite=False))

    def _encode(self, shape: Shape) -> Encoding:
        bounds = spread("lower", self.lower, shape), spread("upper", self.upper, shape)
        return Encoding(projections.BOX, np.array(bounds))

    def _constraints(self, v: Array) -> Constraints:
        lower, upper = self._encode(v.shape).vectors - v.ravel()
        return Constraints.free(v.size)._replace(lower=lower, upper=upper)
