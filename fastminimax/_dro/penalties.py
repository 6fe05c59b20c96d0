"""Penalties on the coefficients: each is a smooth part plus a multiple of the l1 norm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import Array, check_number


def soft_threshold(values: Array, threshold: float | Array) -> Array:
    return values - np.clip(values, -threshold, threshold)


def least_subgradient(gradient: Array, x: Array, l1: float | Array) -> Array:
    """Return the least subgradient of a smooth function plus ``sum(l1 * abs(x))``."""
    return np.where(x != 0, gradient + l1 * np.sign(x), soft_threshold(gradient, l1))


class Penalty(ABC):
    """A penalty. Its methods take the coefficients as one flat array."""

    @property
    def _l1(self) -> float:
        """The weight of the l1 norm."""
        return 0.0

    @property
    @abstractmethod
    def _least_curvature(self) -> float:
        """A bound below the smooth part's second derivative; negative if that is nonconvex."""

    @abstractmethod
    def _smooth_value(self, w: Array) -> float: ...

    @abstractmethod
    def _gradient(self, w: Array) -> Array:
        """Return the gradient of the smooth part."""

    @abstractmethod
    def _curvature(self, w: Array) -> float | Array:
        """Return a nonnegative curvature for a separable quadratic model of the smooth part."""

    def _value(self, w: Array) -> float:
        return self._smooth_value(w) + (self._l1 * float(np.abs(w).sum()) if self._l1 else 0.0)

    @property
    def _certifies(self) -> bool:
        """Whether fits have a duality gap, through `_dual`."""
        return False

    def _dual(self, offset: float, slope: Array) -> float:
        """Bound from below the least penalised value of a function of w.

        The function is known to be at least 0 and at least ``offset + slope @ w``.
        """
        return 0.0


class _Elastic(Penalty):
    """``_l1 * norm(w, 1) + _least_curvature / 2 * norm(w)**2``."""

    def _smooth_value(self, w: Array) -> float:
        return self._least_curvature / 2 * float(w @ w)

    def _gradient(self, w: Array) -> Array:
        return self._least_curvature * w

    def _curvature(self, w: Array) -> float:
        return self._least_curvature

    @property
    def _certifies(self) -> bool:
        return bool(self._l1 or self._least_curvature)

    def _dual(self, offset: float, slope: Array) -> float:
        bound = 0.0
        if self._l1:
            # A mixture of the two known bounds that is flat enough for the l1 norm to cover.
            bound = offset * self._l1 / max(self._l1, float(np.abs(slope).max(initial=0)))
            slope = soft_threshold(slope, self._l1)
        if self._least_curvature:
            bound = max(bound, offset - float(slope @ slope) / (2 * self._least_curvature))
        return max(bound, 0.0)


@dataclass(frozen=True)
class L2(_Elastic):
    """The ridge penalty ``alpha / 2 * norm(w)**2``. With ``alpha=0`` a fit has no gap."""

    alpha: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)

    @property
    def _least_curvature(self) -> float:
        return float(self.alpha)


@dataclass(frozen=True)
class L1(_Elastic):
    """The lasso penalty ``alpha * sum(abs(w))``, which gives exact zeros."""

    alpha: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)

    @property
    def _l1(self) -> float:
        return float(self.alpha)

    @property
    def _least_curvature(self) -> float:
        return 0.0


@dataclass(frozen=True)
class ElasticNet(_Elastic):
    """``L1(alpha * l1_ratio)`` plus ``L2(alpha * (1 - l1_ratio))``, as in scikit-learn."""

    alpha: float
    l1_ratio: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)
        check_number("l1_ratio", self.l1_ratio, at_least=0, at_most=1)

    @property
    def _l1(self) -> float:
        return float(self.alpha * self.l1_ratio)

    @property
    def _least_curvature(self) -> float:
        return float(self.alpha * (1 - self.l1_ratio))


@dataclass(frozen=True)
class GemanMcClure(Penalty):
    """The nonconvex penalty ``alpha * sum(s * w**2 / (1 + s * w**2))``, with s the `sharpness`.

    It is a ridge near zero and flat far from it. Fits have no gap, and end at a stationary point.
    """

    alpha: float
    sharpness: float = 10.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)
        check_number("sharpness", self.sharpness, above=0)

    @property
    def _least_curvature(self) -> float:
        return -self.alpha * self.sharpness / 2

    def _smooth_value(self, w: Array) -> float:
        squares = self.sharpness * w * w
        return self.alpha * float((squares / (1 + squares)).sum())

    def _gradient(self, w: Array) -> Array:
        return self._curvature(w) * w

    def _curvature(self, w: Array) -> Array:
        # The penalty is concave in w**2, so this quadratic lies above it.
        return 2 * self.alpha * self.sharpness / (1 + self.sharpness * w * w) ** 2


@dataclass(frozen=True, eq=False)
class Proximal(Penalty):
    """A penalty plus Catalyst's term ``weight / 2 * norm(w - center)**2``."""

    penalty: Penalty
    center: Array
    weight: float

    @property
    def _l1(self) -> float:
        return self.penalty._l1

    @property
    def _least_curvature(self) -> float:
        return self.penalty._least_curvature + self.weight

    def _smooth_value(self, w: Array) -> float:
        offset = w - self.center
        return self.penalty._smooth_value(w) + self.weight / 2 * float(offset @ offset)

    def _gradient(self, w: Array) -> Array:
        return self.penalty._gradient(w) + self.weight * (w - self.center)

    def _curvature(self, w: Array) -> float | Array:
        return self.penalty._curvature(w) + self.weight
