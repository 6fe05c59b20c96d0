"""Losses by name, and their evaluation over a block of predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._checks import Array, check_number
from .._kernels import losses as kernels


@dataclass(frozen=True)
class Huber:
    """The loss ``r**2 / 2`` of a residual up to `delta`, and linear beyond.

    Parameters
    ----------
    delta : float
        The knee, in the units of the target. ``loss="huber"`` is ``Huber(1.0)``.
    """

    delta: float = 1.0

    def __post_init__(self) -> None:
        check_number("delta", self.delta, above=0)


@dataclass(frozen=True)
class Quantile:
    """The pinball loss ``max(level * r, (level - 1) * r)`` of the residual ``r = y - z``.

    Parameters
    ----------
    level : float in (0, 1)
        The quantile of the target that a plain fit predicts.
    """

    level: float

    def __post_init__(self) -> None:
        check_number("level", self.level, above=0, below=1)


LossLike: TypeAlias = str | Huber | Quantile


@dataclass(frozen=True)
class Loss:
    """A loss of one prediction a row. `kernel` is its compiled form."""

    kernel: Any
    classifies: bool

    @property
    def softness(self) -> float:
        """The inverse of the greatest curvature, which is 0 at a kink."""
        return getattr(self.kernel, "softness", 4.0)

    @property
    def piecewise(self) -> bool:
        """Whether it is made of a parabola and lines, so that it can be `softened`."""
        return hasattr(self.kernel, "softness")

    @property
    def steepest(self) -> float:
        """The greatest size of a scalar loss's slope: its Lipschitz constant."""
        return max(map(abs, self.kernel.limits(1.0)))

    def softened(self, extra: float) -> Loss:
        """Return the loss's Moreau envelope, whose softness is greater by `extra`."""
        return replace(self, kernel=self.kernel._replace(softness=self.softness + extra))

    @property
    def outputs(self) -> tuple[int, ...]:
        """The shape of a row's prediction."""
        return ()

    @cached_property
    def at_zero(self) -> float:
        """A classification loss where every prediction is zero."""
        return float(self.values(np.zeros(1), np.ones(1, np.int8))[0])

    def values(self, z: Array, y: Array) -> Array:
        out = np.empty(len(z))
        kernels.loss_values(self.kernel, z, y, out)
        return out

    def values_after(self, z: Array, change: Array, length: float, y: Array) -> Array:
        """Return the values at ``z + length * change``."""
        out = np.empty(len(z))
        kernels.loss_values_after(self.kernel, z, change, length, y, out)
        return out

    def slopes(self, z: Array, y: Array) -> Array:
        """Return the derivatives in the predictions."""
        out = np.empty(len(z))
        kernels.loss_slopes(self.kernel, z, y, out)
        return out

    def clip(self, slopes: Array, y: Array) -> Array:
        """Return the nearest slopes that the loss has somewhere."""
        out = np.empty(len(y))
        kernels.clip_slopes(self.kernel, slopes, y, out)
        return out

    def conjugates(self, slopes: Array, y: Array) -> Array:
        """Return the c for which ``slopes * z - c`` is a tangent of each row's loss."""
        out = np.empty(len(y))
        kernels.loss_conjugates(self.kernel, slopes, y, out)
        return out

    def derivatives(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives in the predictions."""
        slopes, curvatures = np.empty(len(z)), np.empty(len(z))
        kernels.loss_derivatives(self.kernel, z, y, slopes, curvatures)
        return slopes, curvatures


class Softmax(Loss):
    """The multinomial logistic loss. Its second derivatives are given as probabilities."""

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.kernel.n_classes,)

    @cached_property
    def at_zero(self) -> float:
        return math.log(self.kernel.n_classes)

    def _evaluate(self, z: Array, y: Array) -> tuple[Array, Array]:
        values, slopes = np.empty(len(z)), np.empty(z.shape)
        kernels.softmax_rows(z, y, values, slopes)
        return values, slopes

    def values(self, z: Array, y: Array) -> Array:
        return self._evaluate(z, y)[0]

    def values_after(self, z: Array, change: Array, length: float, y: Array) -> Array:
        return self.values(z + length * change, y)

    @property
    def softness(self) -> float:
        return 2.0

    def slopes(self, z: Array, y: Array) -> Array:
        return self._evaluate(z, y)[1]

    def conjugates(self, slopes: Array, y: Array) -> Array:
        out = np.empty(len(y))
        kernels.softmax_conjugates(slopes, y, out)
        return out

    def derivatives(self, z: Array, y: Array) -> tuple[Array, Array]:
        slopes = self._evaluate(z, y)[1]
        probabilities = slopes.copy()
        probabilities[np.arange(len(y)), y] += 1
        return slopes, np.maximum(probabilities, 0, out=probabilities)


def _huber(delta: float) -> Loss:
    return Loss(kernels.ResidualLoss(-delta, delta, 1.0), classifies=False)


LOSSES = {
    "logistic": Loss(kernels.LogisticLoss(), classifies=True),
    "hinge": Loss(kernels.MarginLoss(1.0, 0.0), classifies=True),
    "squared_hinge": Loss(kernels.MarginLoss(math.inf, 0.5), classifies=True),
    "squared_error": _huber(math.inf),
    "huber": _huber(1.0),
    "absolute_error": Loss(kernels.ResidualLoss(-1.0, 1.0, 0.0), classifies=False),
}


def resolve_loss(loss: LossLike, n_classes: int = 2) -> Loss:
    """Return what the `loss` argument stands for, given the number of classes if it classifies."""
    if isinstance(loss, Huber):
        return _huber(float(loss.delta))
    if isinstance(loss, Quantile):
        level = float(loss.level)
        return Loss(kernels.ResidualLoss(-level, 1 - level, 0.0), classifies=False)
    if not isinstance(loss, str) or loss not in LOSSES:
        names = ", ".join(map(repr, LOSSES))
        raise ValueError(f"loss must be one of {names}, a Huber or a Quantile, got {loss!r}")
    if not LOSSES[loss].classifies or n_classes == 2:
        return LOSSES[loss]
    if n_classes < 2:
        raise ValueError(f"y holds only one class, and the {loss} loss needs at least two")
    if loss != "logistic":
        raise ValueError(
            f"y holds {n_classes} classes, and the {loss} loss supports only two; "
            "use loss='logistic'"
        )
    return Softmax(kernels.SoftmaxLoss(n_classes), classifies=True)
