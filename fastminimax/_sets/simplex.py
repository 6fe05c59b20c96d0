"""Nonnegative entries with a given sum."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._kernels import projections
from .base import ConvexSet, Encoding, Shape, keep, project_compiled, spread
from .constraints import Constraints


@dataclass(frozen=True, eq=False)
class Simplex(ConvexSet):
    """The arrays of nonnegative entries with a given sum. Projection takes O(n) expected time.

    Parameters
    ----------
    total : float
        The sum.
    rows : bool
        Whether each row (along the last axis) has that sum, and not the array as a whole.
    """

    total: float = 1.0
    rows: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_number("total", self.total, above=0)

    def _width(self, shape: Shape) -> int:
        """Return how many entries share a sum."""
        return math.prod(shape[-1:] if self.rows else shape)

    def _check(self, shape: Shape) -> None:
        if self._width(shape) == 0:
            raise ValueError(f"the simplex is empty for a variable of shape {shape}")

    def _project(self, v: Array) -> Array:
        return project_compiled(v, self._encode(v.shape)).reshape(v.shape)

    def _farthest(self, direction: Array) -> Array:
        rows = direction.reshape(-1, self._width(direction.shape))
        vertices = np.zeros(rows.shape)
        vertices[np.arange(len(rows)), rows.argmax(axis=1)] = self.total
        return vertices.reshape(direction.shape)

    def _diameter(self, shape: Shape) -> float:
        return self.total * math.sqrt(2 * math.prod(shape) / self._width(shape))

    def _encode(self, shape: Shape) -> Encoding:
        caps = np.full((1, self._width(shape)), math.inf)
        return Encoding(projections.SIMPLICES, caps, float(self.total))

    def _constraints(self, v: Array) -> Constraints:
        width = self._width(v.shape)
        sums = np.repeat(np.eye(v.size // width), width, axis=1)
        return Constraints.free(v.size)._replace(lower=-v.ravel(), sums=sums)


@dataclass(frozen=True, eq=False)
class CappedSimplex(ConvexSet):
    """The arrays with ``0 <= v <= cap`` and a given sum. Projection takes O(n) expected time.

    Parameters
    ----------
    cap : float or array_like
        The largest value of each entry, which may be infinite.
    total : float
        The sum.
    """

    cap: Any
    total: float = 1.0

    def __post_init__(self) -> None:
        if np.any(keep(self, "cap", infinite=True) < 0):
            raise ValueError(f"cap must not be negative, got {np.min(self.cap):g}")
        check_number("total", self.total, above=0)

    def _check(self, shape: Shape) -> None:
        room = spread("cap", self.cap, shape).sum()
        if room < self.total * (1 - 1e-12):
            raise ValueError(
                f"the capped simplex is empty: for a variable of shape {shape}, "
                f"cap sums to {room:g}, which is less than total = {self.total:g}"
            )

    def _project(self, v: Array) -> Array:
        return project_compiled(v, self._encode(v.shape)).reshape(v.shape)

    def _farthest(self, direction: Array) -> Array:
        order = np.argsort(-direction, axis=None)
        caps = np.minimum(spread("cap", self.cap, direction.shape), self.total)[order]
        vertex = np.empty(direction.size)
        vertex[order] = np.clip(self.total - (np.cumsum(caps) - caps), 0, caps)
        return vertex.reshape(direction.shape)

    def _diameter(self, shape: Shape) -> float:
        return math.sqrt(2 * self.total * min(self.total, np.max(self.cap)))

    def _encode(self, shape: Shape) -> Encoding:
        caps = np.full(shape, self.cap).reshape(1, -1)
        return Encoding(projections.SIMPLICES, caps, float(self.total))

    def _constraints(self, v: Array) -> Constraints:
        bounds = {"lower": -v.ravel(), "upper": (self.cap - v).ravel()}
        return Constraints.free(v.size)._replace(**bounds, sums=np.ones((1, v.size)))
