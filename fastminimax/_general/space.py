"""A variable as the user shapes it, and as the vector that solvers work on."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_array
from .._kernels.projections import EVERYWHERE
from .._sets import ConvexSet, Encoding
from .vectors import norm


class Space:
    """The shape and the constraint set of x or y.

    The set is one of fastminimax's, any object with a `project` method, or None. `encoding`
    describes it to compiled loops, and is None for the user's own.
    """

    def __init__(self, name: str, initial: ArrayLike, region: Any) -> None:
        initial = check_array(f"{name}0", initial)
        if initial.size == 0:
            raise ValueError(f"{name}0 must not be empty")
        self.name, self.shape, self.size, self.region = name, initial.shape, initial.size, region
        self.diameter = math.inf
        self.encoding = Encoding(EVERYWHERE, np.empty((1, 1))) if region is None else None
        if isinstance(region, ConvexSet):
            try:
                region._check(self.shape)
            except ValueError as error:
                raise ValueError(f"{name}_set does not suit {name}0: {error}") from None
            self.diameter, self.encoding = region._diameter(self.shape), region._encode(self.shape)
        elif region is not None and (isinstance(region, type) or not hasattr(region, "project")):
            raise TypeError(
                f"{name}_set must be None or a set such as Box(0, 1) or Simplex(), got {region!r}"
            )
        self.initial = self.project(initial.flatten())

    def to_user(self, v: Array) -> Array:
        """Return a copy in the user's shape, which the user's code may keep or overwrite."""
        return v.reshape(self.shape).copy()

    def from_user(self, what: str, value: Any) -> Array:
        """Return as a new vector what the user's code says is shaped like this variable."""
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise ValueError(f"{what} must hold real numbers, got {value!r}")
        if array.shape != self.shape and not array.size == self.size == 1:
            raise ValueError(
                f"{what} has shape {array.shape}, but {self.name}0 has shape {self.shape}"
            )
        return array.astype(np.float64, order="C").ravel()

    def accept(self, what: str, value: ArrayLike) -> Array:
        """Return the feasible vector nearest to a point that the user gives."""
        return self.project(self.from_user(what, check_array(what, value)))

    def project(self, v: Array) -> Array:
        if self.region is None:
            return v
        if isinstance(self.region, ConvexSet):
            return self.region._project(v.reshape(self.shape)).ravel()
        nearest = self.region.project(self.to_user(v))
        return self.from_user(f"the result of {self.name}_set.project", nearest)

    def displacement(self, v: Array, change: Array) -> Array:
        """Return ``project(v + change) - v``."""
        if self.region is None:
            return change
        if isinstance(self.region, ConvexSet):
            shape = self.shape
            return self.region._displacement(v.reshape(shape), change.reshape(shape)).ravel()
        moved = v + change
        return self.project(moved) - moved + change

    def residual(self, v: Array, slope: Array) -> float:
        """Return the length of a projected step of size 1 along `slope`."""
        length, size = norm(self.displacement(v, slope)), norm(v)
        if length < 1e-13 * size and 0 < (steepness := norm(slope)) < 1e-4 * size:
            # So short a step is lost in the rounding of v, and a longer one stands in for it.
            step = 1e-4 * size / max(steepness, 1e-300)
            return norm(self.displacement(v, step * slope)) / step
        return length

    def has_gain(self, modulus: float | None) -> bool:
        """Tell whether `gain` is finite."""
        return modulus is not None and (modulus > 0 or self.diameter < math.inf)

    def gain(self, v: Array, slope: Array, modulus: float) -> float:
        """Bound how much a concave function with this slope at `v` can rise within the set.

        That is the maximum of ``slope @ d - modulus / 2 * d @ d`` over feasible ``v + d``.
        """
        if modulus > 0:
            d = self.displacement(v, slope / modulus)
        else:
            d = self.region._farthest(slope.reshape(self.shape)).ravel() - v
        return max(float(d @ (slope - modulus / 2 * d)), 0.0)
