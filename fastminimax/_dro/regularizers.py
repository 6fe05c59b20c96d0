"""A penalty as the function that solvers and the certificate work with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array


def soft_threshold(values: Array, threshold: float | Array) -> Array:
    return values - np.clip(values, -threshold, threshold)


def least_subgradient(gradient: Array, x: Array, l1: float | Array) -> Array:
    """Return the least subgradient of a smooth function plus ``sum(l1 * abs(x))``."""
    return np.where(x != 0, gradient + l1 * np.sign(x), soft_threshold(gradient, l1))


class Tangent(NamedTuple):
    """A family of planes below a function of w: one for each c from 0 to 1.

    The function is at least ``c * (offset + slope @ w) + c * (1 - c) * bulge``. A smooth loss lies
    above a flatter tangent by more than the scaled one shows, and `bulge` is that reserve.
    """

    offset: float
    slope: Array
    bulge: float


class Regularizer(ABC):
    """A smooth function plus a multiple of the l1 norm, of the coefficients as one flat array.

    Attributes
    ----------
    l1
        The weight of the l1 norm.
    least_curvature
        A bound below the smooth part's second derivative; negative if that is nonconvex.
    """

    l1: float
    least_curvature: float

    @abstractmethod
    def smooth_value(self, w: Array) -> float:
        """Return the value without the l1 norm."""

    @abstractmethod
    def gradient(self, w: Array) -> Array:
        """Return the gradient of the smooth part."""

    @abstractmethod
    def curvature(self, w: Array) -> float | Array:
        """Return a nonnegative curvature for a separable quadratic model of the smooth part."""

    def value(self, w: Array) -> float:
        return self.smooth_value(w) + (self.l1 * float(np.abs(w).sum()) if self.l1 else 0.0)

    @property
    def convexity(self) -> float | None:
        """The modulus of strong convexity, or None if the function is nonconvex."""
        return self.least_curvature if self.least_curvature >= 0 else None

    @property
    def is_ridge(self) -> bool:
        """Whether it is ``least_curvature / 2 * norm(w)**2`` and nothing else."""
        return self.certifies and not self.l1

    @property
    def certifies(self) -> bool:
        """Whether fits have a duality gap, through `lower_bound`."""
        return False

    def lower_bound(self, tangent: Tangent) -> float:
        """Bound from below the least value of this plus a function of w that has `tangent`."""
        return 0.0


@dataclass(frozen=True)
class Elastic(Regularizer):
    """``l1 * norm(w, 1) + least_curvature / 2 * norm(w)**2``."""

    l1: float
    least_curvature: float

    def smooth_value(self, w: Array) -> float:
        return self.least_curvature / 2 * float(w @ w)

    def gradient(self, w: Array) -> Array:
        return self.least_curvature * w

    def curvature(self, w: Array) -> float:
        return self.least_curvature

    @property
    def certifies(self) -> bool:
        return bool(self.l1 or self.least_curvature)

    def lower_bound(self, tangent: Tangent) -> float:
        offset, slope, bulge = tangent

        def bound(c: float, price: float) -> float:
            return c * offset + c * (1 - c) * bulge - (c * c * price if price else 0.0)

        def best(most: float, price: float) -> float:
            peak = (offset + bulge) / (2 * (bulge + price)) if bulge + price > 0 else 1.0
            return bound(min(max(peak, 0.0), most), price)

        found = 0.0
        if self.l1:  # a tangent that is flat enough for the l1 norm to cover
            found = best(self.l1 / max(self.l1, float(np.abs(slope).max(initial=0))), 0.0)
            slope = soft_threshold(slope, self.l1)
        if self.least_curvature:
            found = max(found, best(1.0, float(slope @ slope) / (2 * self.least_curvature)))
        return found if found > 0 else 0.0


class Saturating(Regularizer):
    """``alpha * sum(s * w**2 / (1 + s * w**2))``, with s the `sharpness`."""

    def __init__(self, alpha: float, sharpness: float) -> None:
        self._alpha, self._sharpness = alpha, sharpness
        self.l1, self.least_curvature = 0.0, -alpha * sharpness / 2

    def smooth_value(self, w: Array) -> float:
        squares = self._sharpness * w * w
        return self._alpha * float((squares / (1 + squares)).sum())

    def gradient(self, w: Array) -> Array:
        return self.curvature(w) * w

    def curvature(self, w: Array) -> Array:
        # The penalty is concave in w**2, so this quadratic lies above it.
        return 2 * self._alpha * self._sharpness / (1 + self._sharpness * w * w) ** 2


class Proximal(Regularizer):
    """Another regularizer plus Catalyst's term ``weight / 2 * norm(w - center)**2``."""

    def __init__(self, inner: Regularizer, center: Array, weight: float) -> None:
        self._inner, self._center, self._weight = inner, center, weight
        self.l1, self.least_curvature = inner.l1, inner.least_curvature + weight

    def smooth_value(self, w: Array) -> float:
        offset = w - self._center
        return self._inner.smooth_value(w) + self._weight / 2 * float(offset @ offset)

    def gradient(self, w: Array) -> Array:
        return self._inner.gradient(w) + self._weight * (w - self._center)

    def curvature(self, w: Array) -> float | Array:
        return self._inner.curvature(w) + self._weight
