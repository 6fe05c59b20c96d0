"""Sweeps for the Kullback-Leibler sets, whose adversary tilts the weights exponentially."""

import math
from typing import Any, NamedTuple

from .._checks import Array
from .elementary import exp_negative, log1p_unit, log_positive
from .jit import inline, kernel
from .vectors import at


class Tilt(NamedTuple):
    """The ratio r with ``strength * log(r) + weight * r = loss - top + weight * center + shift``.

    Losses count from `top`, so that nothing overflows. Without a `weight`, the shift is left out.
    """

    strength: float
    weight: float
    top: float
    shift: float


@inline()
def _refined(x: float, w: float) -> float:
    """Take a step of the fourth order (Fritsch, Shafer and Crowley, 1973) towards omega(x)."""
    residual = (x - w) - log_positive(w)
    relative = residual / (1 + w)
    q = 2 * (1 + w + residual * (2 / 3))
    return w * (1 + relative * (q - relative) / (q - 2 * relative))


@inline()
def wright_omega(x: float) -> float:
    """Return the w with ``w + log(w) = x``, without branches, so that loops over it vectorise."""
    small = exp_negative(-abs(x))
    soft = log1p_unit(small) + (x if x > 0 else 0.0)
    guess = soft * (1 - log_positive(1 + soft) / (2 + soft))  # Winitzki's, within 2%
    w = _refined(x, _refined(x, guess))
    return small if x < -37.0 else w  # there exp(x) is exact


@kernel()
def tilted(losses: Array, center: Any, tilt: Tilt, out: Array) -> None:
    """Write each row's ratio."""
    if tilt.weight == 0:
        for i in range(len(losses)):
            out[i] = exp_negative((losses[i] - tilt.top) / tilt.strength)
        return
    scale = tilt.strength / tilt.weight
    offset = math.log(scale)
    for i in range(len(losses)):
        z = (losses[i] - tilt.top) + (tilt.weight * at(center, i) + tilt.shift)
        out[i] = scale * wright_omega(z / tilt.strength - offset)


@kernel(reorder=True)
def tilt_mass(ratio: Array, p: Any, tilt: Tilt) -> tuple[float, float]:
    """Return the mean of the ratio, and its derivative in the shift."""
    mean = slope = 0.0
    for i in range(len(ratio)):
        mean += at(p, i) * ratio[i]
        slope += at(p, i) * ratio[i] / (tilt.strength + tilt.weight * ratio[i])
    return mean, slope


@kernel(reorder=True)
def log_moments(ratio: Array, p: Any, tilt: Tilt) -> tuple[float, float, float]:
    """Return the sums of ``log(ratio)**k`` for k up to 2, weighted by p times the ratio's slope."""
    mass = first = second = 0.0
    for i in range(len(ratio)):
        weight = at(p, i) * ratio[i] / (tilt.strength + tilt.weight * ratio[i])
        log = log_positive(ratio[i])
        mass += weight
        first += weight * log
        second += weight * log * log
    return mass, first, second


@inline()
def _divergence(ratio: float) -> float:
    # With the linear term, whose mean is 0, no term is negative and the sum does not cancel.
    return ratio * log_positive(ratio) - (ratio - 1)


@kernel(reorder=True)
def divergence(ratio: Array, p: Any) -> float:
    total = 0.0
    for i in range(len(ratio)):
        total += at(p, i) * _divergence(ratio[i])
    return total
