"""Closed convex sets with a fast Euclidean projection."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from ._checks import Array, check_array, check_number
from ._kernels import projections

Shape = tuple[int, ...]


class Encoding(NamedTuple):
    """A set as the arguments of `projections.project`."""

    kind: int
    vectors: Array
    number: float = 0.0


class ConvexSet(ABC):
    """A set of arrays, whose parameters broadcast to the shape of the variable."""

    def project(self, v: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `v`, as a new array."""
        v = check_array("v", v)
        self._check(v.shape)
        return np.asarray(self._project(v))

    @abstractmethod
    def _check(self, shape: Shape) -> None:
        """Refuse a shape for which the set is undefined or empty."""

    @abstractmethod
    def _project(self, v: Array) -> Array: ...

    @abstractmethod
    def _farthest(self, direction: Array) -> Array:
        """Return a point of the set, if bounded, that maximises its product with `direction`."""

    @abstractmethod
    def _diameter(self, shape: Shape) -> float:
        """Return an upper bound on the distance between two points of the set."""

    @abstractmethod
    def _encode(self, shape: Shape) -> Encoding: ...

    def _displacement(self, v: Array, change: Array) -> Array:
        """Return ``project(v + change) - v``."""
        return self._project(v + change) - v


def _keep(owner: object, name: str, *, infinite: bool = False) -> Any:
    """Replace a parameter by a float or by a read-only copy, and return it."""
    given = np.array(getattr(owner, name))
    check_array(name, np.sign(given) if infinite and given.dtype.kind == "f" else given)
    array = given.astype(np.float64)
    array.flags.writeable = False
    value = array if array.ndim else float(array)
    object.__setattr__(owner, name, value)
    return value


def _spread(name: str, value: ArrayLike, shape: Shape) -> Array:
    """Return a parameter as a vector with an entry for each of the variable's."""
    try:
        return np.broadcast_to(value, shape).flatten()
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not fit a variable of shape {shape}"
        ) from None


@dataclass(frozen=True, eq=False)
class Box(ConvexSet):
    """The arrays with ``lower <= v <= upper`` in every entry.

    Parameters
    ----------
    lower, upper : float or array_like
        The bounds, which may be infinite.
    """

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        lower, upper = _keep(self, "lower", infinite=True), _keep(self, "upper", infinite=True)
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

    def _displacement(self, v: Array, change: Array) -> Array:
        # A small change is not rounded away here, however large v is.
        return np.minimum(np.maximum(change, self.lower - v), self.upper - v)

    def _farthest(self, direction: Array) -> Array:
        return np.where(direction > 0, self.upper, self.lower)

    def _diameter(self, shape: Shape) -> float:
        lower, upper = self._encode(shape).vectors
        return float(norm(upper - lower, check_finite=False))

    def _encode(self, shape: Shape) -> Encoding:
        bounds = _spread("lower", self.lower, shape), _spread("upper", self.upper, shape)
        return Encoding(projections.BOX, np.array(bounds))


@dataclass(frozen=True, eq=False)
class Ball(ConvexSet):
    """The arrays within a Euclidean distance of a centre.

    Parameters
    ----------
    radius : float
    center : float or array_like
    """

    radius: float
    center: Any = 0.0

    def __post_init__(self) -> None:
        check_number("radius", self.radius, at_least=0)
        _keep(self, "center")

    def _check(self, shape: Shape) -> None:
        self._encode(shape)

    def _project(self, v: Array) -> Array:
        offset = v - self.center
        inside = norm(offset.ravel(), check_finite=False) <= self.radius
        return v.copy() if inside else self._farthest(offset)

    def _farthest(self, direction: Array) -> Array:
        length = norm(direction.ravel(), check_finite=False)
        return self.center + direction / (length or 1.0) * self.radius

    def _diameter(self, shape: Shape) -> float:
        return 2.0 * self.radius

    def _encode(self, shape: Shape) -> Encoding:
        center = _spread("center", self.center, shape)
        return Encoding(projections.BALL, center[np.newaxis], float(self.radius))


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
        return _project_compiled(v, self._encode(v.shape))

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
        if np.any(_keep(self, "cap", infinite=True) < 0):
            raise ValueError(f"cap must not be negative, got {np.min(self.cap):g}")
        check_number("total", self.total, above=0)

    def _check(self, shape: Shape) -> None:
        room = _spread("cap", self.cap, shape).sum()
        if room < self.total * (1 - 1e-12):
            raise ValueError(
                f"the capped simplex is empty: for a variable of shape {shape}, "
                f"cap sums to {room:g}, which is less than total = {self.total:g}"
            )

    def _project(self, v: Array) -> Array:
        return _project_compiled(v, self._encode(v.shape))

    def _farthest(self, direction: Array) -> Array:
        order = np.argsort(-direction, axis=None)
        caps = np.minimum(_spread("cap", self.cap, direction.shape), self.total)[order]
        vertex = np.empty(direction.size)
        vertex[order] = np.clip(self.total - (np.cumsum(caps) - caps), 0, caps)
        return vertex.reshape(direction.shape)

    def _diameter(self, shape: Shape) -> float:
        return math.sqrt(2 * self.total * min(self.total, np.max(self.cap)))

    def _encode(self, shape: Shape) -> Encoding:
        caps = np.full(shape, self.cap).reshape(1, -1)
        return Encoding(projections.SIMPLICES, caps, float(self.total))


def _project_compiled(v: Array, encoding: Encoding) -> Array:
    flat = v.flatten()
    projections.project(flat, *encoding, np.empty(flat.size, np.intp))
    return flat.reshape(v.shape)
