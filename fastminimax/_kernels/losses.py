"""Losses of one row, and their evaluation over a block.

A scalar loss is a NamedTuple whose ``evaluate(z, y)`` returns the value and its first two
derivatives in the prediction z. A kernel that drops one of the three does not compute it. Every
loss is convex and nonnegative, which the certificate relies on.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .elementary import exp_negative, log1p_unit
from .jit import by_type, inline, kernel, method
from .vectors import at


class LogisticLoss(NamedTuple):
    """log(1 + exp(-y z)) for y = -1 or 1."""

    def evaluate(self, z: float, y: float) -> tuple[float, float, float]:
        margin = y * z
        odds = exp_negative(-abs(margin))  # at most 1, so nothing overflows
        larger = 1.0 / (1.0 + odds)
        smaller = odds * larger
        value = log1p_unit(odds) - (margin if margin < 0 else 0.0)
        return value, -y * (larger if margin < 0 else smaller), smaller * larger


class SquaredHingeLoss(NamedTuple):
    """max(0, 1 - y z)**2 for y = -1 or 1."""

    def evaluate(self, z: float, y: float) -> tuple[float, float, float]:
        shortfall = 0.0 if y * z > 1.0 else 1.0 - y * z
        return shortfall * shortfall, -2.0 * y * shortfall, 2.0 if shortfall > 0 else 0.0


class SquaredErrorLoss(NamedTuple):
    """(z - y)**2 / 2."""

    def evaluate(self, z: float, y: float) -> tuple[float, float, float]:
        return 0.5 * (z - y) * (z - y), z - y, 1.0


class HuberLoss(NamedTuple):
    """(z - y)**2 / 2 up to abs(z - y) = delta, then linear."""

    delta: float

    def evaluate(self, z: float, y: float) -> tuple[float, float, float]:
        slope = min(max(z - y, -self.delta), self.delta)
        return slope * (z - y - 0.5 * slope), slope, 1.0 if abs(z - y) <= self.delta else 0.0


class SoftmaxLoss(NamedTuple):
    """log(sum(exp(z))) - z[y] for a vector z and a class index y."""

    n_classes: int


@method()
def evaluate(self: Any, z: float, y: float) -> Any:
    """Return a scalar loss and its first two derivatives."""


@inline()
def _softmax(z: Array, y: int, n_classes: int, slopes: Array) -> float:
    top = z[0]
    for k in range(1, n_classes):
        top = max(top, z[k])
    own = z[y] - top
    for k in range(n_classes):
        slopes[k] = exp_negative(z[k] - top)
    # Summing the other classes apart keeps a tiny loss and its slope accurate.
    own_odds, slopes[y], others = slopes[y], 0.0, 0.0
    for k in range(n_classes):
        others += slopes[k]
    slopes[y] = -others
    for k in range(n_classes):
        slopes[k] *= 1.0 / (own_odds + others)
    return np.log1p(others + (own_odds - 1.0)) - own


@by_type
def n_outputs(loss: Any) -> Any:
    """Return the number of predictions a row has: for a scalar loss, a compile-time 1."""
    if loss.instance_class is SoftmaxLoss:
        return lambda loss: loss.n_classes
    return lambda loss: 1


@by_type
def evaluate_in_place(loss: Any, z: Any, y: Any) -> Any:
    """Return one row's loss, and replace its predictions `z` by the slopes."""

    def scalar(loss: Any, z: Array, y: float) -> float:
        value, z[0], _ = evaluate(loss, z[0], y)
        return value

    def softmax(loss: Any, z: Array, y: float) -> float:
        return _softmax(z, int(y), loss.n_classes, z)

    return softmax if loss.instance_class is SoftmaxLoss else scalar


@kernel()
def loss_values(loss: Any, z: Array, y: Array, out: Array) -> None:
    for i in range(len(z)):
        out[i] = evaluate(loss, z[i], float(y[i]))[0]


@kernel()
def loss_values_after(
    loss: Any, z: Array, change: Array, length: float, y: Array, out: Array
) -> None:
    for i in range(len(z)):
        out[i] = evaluate(loss, z[i] + length * change[i], float(y[i]))[0]


@kernel()
def loss_slopes(loss: Any, z: Array, y: Array, ratio: Array, p: Any, out: Array) -> None:
    """Write the derivative of ``sum(p * ratio * loss)`` in each prediction."""
    for i in range(len(z)):
        out[i] = at(p, i) * ratio[i] * evaluate(loss, z[i], float(y[i]))[1]


@kernel()
def loss_derivatives(loss: Any, z: Array, y: Array, slopes: Array, curvatures: Array) -> None:
    for i in range(len(z)):
        _, slopes[i], curvatures[i] = evaluate(loss, z[i], float(y[i]))


@kernel()
def softmax_rows(z: Array, y: Array, values: Array, slopes: Array) -> None:
    for i in range(len(z)):
        values[i] = _softmax(z[i], y[i], z.shape[1], slopes[i])


@kernel()
def curve_softmax(q: Array, pi: Array, stiffness: Array, slopes: Array, z: Array) -> None:
    """Multiply each row of `z` by ``q (diag(pi) - pi pi') + stiffness slopes slopes'``."""
    for i in range(len(z)):
        mean = along = 0.0
        for k in range(z.shape[1]):
            mean += pi[i, k] * z[i, k]
            along += slopes[i, k] * z[i, k]
        for k in range(z.shape[1]):
            z[i, k] = q[i] * pi[i, k] * (z[i, k] - mean) + stiffness[i] * along * slopes[i, k]
