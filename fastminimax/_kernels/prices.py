"""The ratio that a row takes at given prices, when its loss falls as that ratio rises.

A row at the ratio `before` expects the loss ``loss - relief * (r - before)`` at the ratio r. It
takes the r at which that equals the price ``level + strength * phi'(r)``, where the divergence phi
is one of those below.
"""

from typing import Any, NamedTuple

from .._checks import Array
from .elementary import log_positive
from .jit import inline, kernel
from .tilts import wright_omega
from .vectors import at, clip

# phi(r) is (r - 1)**2 / 2, abs(r - 1) / 2, or r * log(r) - r + 1.
CHI_SQUARE, VARIATION, ENTROPY = range(3)


class Prices(NamedTuple):
    """The multipliers of the total weight and of the divergence, and the greatest ratio.

    Each row's relief counts as at least `least_relief`, and is then multiplied by `caution`.
    """

    divergence: int
    level: float
    strength: float
    cap: float
    least_relief: float
    caution: float


class Choice(NamedTuple):
    """A ratio, how fast it falls as the level rises, and phi and phi' there."""

    ratio: float
    give: float
    spent: float
    marginal: float


@inline()
def _on_parabola(prices: Prices, excess: float, relief: float, before: float) -> Choice:
    give = 1 / (prices.strength + relief)
    free = before + (excess - prices.strength * (before - 1)) * give
    ratio = clip(free, 0.0, prices.cap)
    return Choice(ratio, give if ratio == free else 0.0, (ratio - 1) ** 2 / 2, ratio - 1)


@inline()
def _on_wedge(prices: Prices, excess: float, relief: float, before: float) -> Choice:
    give, toll = 1 / relief, prices.strength / 2
    above, below = before + (excess - toll) * give, before + (excess + toll) * give
    ratio = above if above > 1 else clip(below, 0.0, 1.0)
    free = (ratio > 0) & (ratio != 1)
    return Choice(ratio, give if free else 0.0, abs(ratio - 1) / 2, 0.5 if ratio > 1 else -0.5)


@inline()
def _on_entropy(prices: Prices, excess: float, relief: float, before: float) -> Choice:
    scale = prices.strength / relief
    ratio = scale * wright_omega((excess + relief * before) / prices.strength - log_positive(scale))
    give, log = ratio / (prices.strength + relief * ratio), log_positive(ratio)
    return Choice(ratio, give, ratio * log - (ratio - 1), log)


@inline()
def choose(prices: Prices, divergence: int, loss: float, relief: float, before: float) -> Choice:
    """Return a row's choice. A constant `divergence` lets a loop over the rows vectorise."""
    relief = prices.caution * (relief if relief > prices.least_relief else prices.least_relief)
    if divergence == CHI_SQUARE:
        return _on_parabola(prices, loss - prices.level, relief, before)
    if divergence == VARIATION:
        return _on_wedge(prices, loss - prices.level, relief, before)
    return _on_entropy(prices, loss - prices.level, relief, before)


@inline(reorder=True)
def _choose_all(
    prices: Prices, divergence: int, losses: Array, relief: Array, before: Array, p: Any, out: Array
) -> tuple[float, float, float, float, float]:
    mass = total = zeroth = first = second = 0.0
    for i in range(len(losses)):
        out[i], give, spent, marginal = choose(prices, divergence, losses[i], relief[i], before[i])
        mass += at(p, i) * out[i]
        total += at(p, i) * spent
        zeroth += at(p, i) * give
        first += at(p, i) * give * marginal
        second += at(p, i) * give * marginal * marginal
    return mass, total, zeroth, first, second


@kernel()
def choose_all(
    prices: Prices, losses: Array, relief: Array, before: Array, p: Any, out: Array
) -> tuple[float, float, float, float, float]:
    """Write each row's ratio. Return the means of it, of phi, and of ``give * phi'**k``, k < 3."""
    if prices.divergence == CHI_SQUARE:
        return _choose_all(prices, CHI_SQUARE, losses, relief, before, p, out)
    if prices.divergence == VARIATION:
        return _choose_all(prices, VARIATION, losses, relief, before, p, out)
    return _choose_all(prices, ENTROPY, losses, relief, before, p, out)
