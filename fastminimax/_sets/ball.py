"""Balls of the Euclidean norm or the 1-norm, around a whole array or around each of its slices."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._kernels import projections
from .base import ConvexSet, Encoding, Shape, keep, project_compiled, spread
from .constraints import Constraints


@dataclass(frozen=True, eq=False)
class Ball(ConvexSet):
    """The arrays within a given distance of a centre.

    Parameters
    ----------
    radius : float
        The greatest distance from the centre.
    center : float or array_like
        The centre. A single number stands for every coordinate.
    norm : {2, 1}
        The norm that measures the distance. For the maximum norm, use a `Box`.
    axis : int, optional
        The axis along which the norm is taken, as in ``numpy.linalg.norm``, so that each slice has
        a ball of its own. By default the whole array has one.
    """

    radius: float
    center: Any = 0.0
    norm: int = field(default=2, kw_only=True)
    axis: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_number("radius", self.radius, at_least=0)
        keep(self, "center")
        if isinstance(self.norm, bool) or self.norm not in (1, 2):
            raise ValueError(
                f"norm must be 1 or 2 (a Box is the maximum norm's), got {self.norm!r}"
            )
        if isinstance(self.axis, bool) or not isinstance(self.axis, Integral | None):
            raise ValueError(f"axis must be an integer or None, got {self.axis!r}")

    @property
    def _unknowns_per_entry(self) -> int:
        return 4 if self.norm == 1 else 1

    def _check(self, shape: Shape) -> None:
        spread("center", self.center, shape)
        if self.axis is not None and not -len(shape) <= self.axis < len(shape):
            raise ValueError(f"a variable of shape {shape} has no axis {self.axis}")

    def _rows(self, v: Array) -> Array:
        """Return `v` with a row for each ball."""
        if self.axis is None:
            return v.reshape(1, -1)
        return np.moveaxis(v, self.axis, -1).reshape(-1, v.shape[self.axis])

    def _from_rows(self, rows: Array, like: Array) -> Array:
        if self.axis is None:
            return rows.reshape(like.shape)
        return np.moveaxis(rows.reshape(np.moveaxis(like, self.axis, -1).shape), -1, self.axis)

    def _lengths(self, v: Array) -> Array:
        """Return the Euclidean norm of each slice, safe from overflow and underflow."""
        unit = np.abs(v).max(initial=0.0) or 1.0
        return unit * np.sqrt(np.square(v / unit).sum(axis=self.axis, keepdims=True))

    def _project(self, v: Array) -> Array:
        offset = np.asarray(v - self.center)
        if self.norm == 2:
            lengths = self._lengths(offset)
            outside = lengths > self.radius
            shrunk = offset / np.where(outside, lengths, 1.0) * self.radius
            return np.where(outside, self.center + shrunk, v)
        rows = self._rows(offset)
        nearest = project_compiled(rows, self._l1_encoding(np.zeros(rows.shape[1])))
        return self.center + self._from_rows(nearest, offset)

    def _farthest(self, direction: Array) -> Array:
        if self.norm == 2:
            lengths = self._lengths(direction)
            return self.center + direction / np.where(lengths, lengths, 1.0) * self.radius
        rows = self._rows(direction)
        vertices, largest = np.zeros(rows.shape), (range(len(rows)), np.abs(rows).argmax(axis=1))
        vertices[largest] = np.copysign(self.radius, rows[largest])
        return self.center + self._from_rows(vertices, direction)

    def _diameter(self, shape: Shape) -> float:
        count = 1 if self.axis is None else math.prod(shape) / shape[self.axis]
        return 2.0 * self.radius * math.sqrt(count)

    def _encode(self, shape: Shape) -> Encoding | None:
        if self.axis is not None and shape[self.axis] < math.prod(shape):
            return None
        center = spread("center", self.center, shape)
        if self.norm == 1:
            return self._l1_encoding(center)
        return Encoding(projections.BALL, center[np.newaxis], float(self.radius))

    def _l1_encoding(self, center: Array) -> Encoding:
        vectors = np.array([center, np.full(center.size, math.inf)])
        return Encoding(projections.L1_BALLS, vectors, float(self.radius))

    def _constraints(self, v: Array) -> Constraints:
        size, offset = v.size, np.ravel(v - self.center)
        entries = self._rows(np.arange(size).reshape(v.shape))
        members = np.zeros((len(entries), size))
        np.put_along_axis(members, entries, 1.0, axis=1)
        if self.norm == 2:
            room = (self.radius**2 - members @ offset**2) / 2
            return Constraints.free(size)._replace(rows=members * offset, bends=members, room=room)
        # An auxiliary variable for each entry bounds the change of its absolute value.
        eye, sizes = np.eye(size), np.abs(offset)
        rows = np.block([[eye, -eye], [-eye, -eye], [0 * members, members]])
        room = np.concatenate([sizes - offset, sizes + offset, self.radius - members @ sizes])
        own = np.arange(2 * size) < size
        return Constraints.free(2 * size)._replace(own=own, rows=rows, bends=0 * rows, room=room)
