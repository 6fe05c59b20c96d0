"""Losses by name, and their evaluation over a block of predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, check_number
from .._engine.shards import Entries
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
class Loss:
    """A loss of one prediction a row. `kernel` is its compiled form."""

    kernel: Any
    classifies: bool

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

    def weighted_slopes(self, z: Array, y: Array, ratio: Array, p: Entries) -> Array:
        """Return the derivative of ``sum(p * ratio * loss)`` in the predictions."""
        out = np.empty(len(z))
        kernels.loss_slopes(self.kernel, z, y, ratio, p, out)
        return out

    def derivatives(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives in the predictions."""
        slopes, curvatures = np.empty(len(z)), np.empty(len(z))
        kernels.loss_derivatives(self.kernel, z, y, slopes, curvatures)
        return slopes, curvatures

    def curvature_sum(self, curvatures: Array, q: Array) -> Array:
        """Return the q-weighted sum of the rows' Hessians, as a matrix."""
        return np.array([[q @ curvatures]])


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

    def weighted_slopes(self, z: Array, y: Array, ratio: Array, p: Entries) -> Array:
        slopes = self._evaluate(z, y)[1]
        slopes *= (p * ratio)[:, None]
        return slopes

    def derivatives(self, z: Array, y: Array) -> tuple[Array, Array]:
        slopes = self._evaluate(z, y)[1]
        probabilities = slopes.copy()
        probabilities[np.arange(len(y)), y] += 1
        return slopes, np.maximum(probabilities, 0, out=probabilities)

    def curvature_sum(self, curvatures: Array, q: Array) -> Array:
        return np.diag(q @ curvatures) - (curvatures.T * q) @ curvatures


LOSSES = {
    "logistic": Loss(kernels.LogisticLoss(), classifies=True),
    "squared_hinge": Loss(kernels.SquaredHingeLoss(), classifies=True),
    "squared_error": Loss(kernels.SquaredErrorLoss(), classifies=False),
    "huber": Loss(kernels.HuberLoss(1.0), classifies=False),
}


def resolve_loss(loss: str | Huber, n_classes: int = 2) -> Loss:
    """Return what the `loss` argument stands for, given the number of classes if it classifies."""
    if isinstance(loss, Huber):
        return Loss(kernels.HuberLoss(float(loss.delta)), classifies=False)
    if not isinstance(loss, str) or loss not in LOSSES:
        names = ", ".join(map(repr, LOSSES))
        raise ValueError(f"loss must be one of {names} or a Huber, got {loss!r}")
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
