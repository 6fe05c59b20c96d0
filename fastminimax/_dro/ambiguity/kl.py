"""The Kullback-Leibler divergence, as a price and as a ball.

At the price `strength`, each row's ratio solves ``strength * log(r) + weight * r = z``, where z is
its loss plus ``weight * center`` plus a shift common to all rows. That is an exponential without a
proximal term, and Wright's omega function with one. A ball's multiplier is such a price.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import Array, check_number
from ..._engine.shards import Entries, PerRow, each, total
from ..._kernels import tilts
from ..._kernels.prices import ENTROPY
from ..._kernels.tilts import Tilt
from ..._oracle import Prox
from ..nominal import Nominal
from .base import Ambiguity, Coupling, Response, RowModel, Sensitivity, Separable, sums, unmoved
from .search import extent, find_root
from .simplex import respond_freely


def _block_ratio(losses: Array, center: Entries, tilt: Tilt) -> Array:
    tilts.tilted(losses, center, tilt, out := np.empty(len(losses)))
    return out


def _block_slope(ratio: Array, tilt: Tilt) -> Array:
    """Return the derivative of the ratio in z."""
    return ratio / (tilt.strength + tilt.weight * ratio)


def _block_radial(ratio: Array, slope: Array, mean: float) -> Array:
    # The slope is 0 where the ratio is, so any finite logarithm serves there.
    return slope * (np.log(np.maximum(ratio, 1e-300)) - mean)


def _log_moments(ratio: PerRow, nominal: Nominal, tilt: Tilt) -> tuple[float, float, float]:
    """Weigh rows by ``p * slope``. Return their sum, and the mean and scatter of ``log(ratio)``."""
    mass, first, second = total(tilts.log_moments, ratio, nominal.weights, tilt)
    return mass, first / mass, second - first**2 / mass


def _kl(ratio: PerRow, nominal: Nominal) -> float:
    return max(total(tilts.divergence, ratio, nominal.weights), 0.0)


def _normalise(losses: PerRow, nominal: Nominal, center: PerRow, tilt: Tilt) -> tuple[PerRow, Tilt]:
    """Shift `tilt` until the ratio has mean 1, and return both."""
    ratio: PerRow = 1.0
    mean = 1.0

    def probe(shift: float) -> tuple[float, float]:
        nonlocal ratio, mean
        ratio = each(_block_ratio, losses, center, tilt._replace(shift=shift))
        mean, slope = total(tilts.tilt_mass, ratio, nominal.weights, tilt)
        if not tilt.weight or abs(mean - 1) <= 1e-12:
            return 0.0, 0.0
        if not slope:
            return -1.0, math.nan
        # Small ratios are exponential in the shift and large ones linear; each gets its own step.
        return mean - 1, (-math.log(mean) * mean if mean < 1 else 1 - mean) / slope

    shift = find_root(probe, tilt.shift, width=tilt.strength + tilt.weight)
    if not tilt.weight:
        shift = -tilt.strength * math.log(mean)
    return ratio * (1 / mean), tilt._replace(shift=shift)


@dataclass(frozen=True, eq=False)
class _TiltResponse(Response):
    """A response along `tilt`, whose strength is a ball's multiplier if `bounded`."""

    tilt: Tilt
    bounded: bool

    def sensitivity(self, nominal: Nominal, max_labels: int) -> Sensitivity:
        slope = each(_block_slope, self.ratio, self.tilt)
        mass, mean, scatter = _log_moments(self.ratio, nominal, self.tilt)
        couplings = [Coupling(slope, np.array([-1 / mass]))]
        if self.bounded and scatter > 1e-10 * mass * mean**2:
            radial = each(_block_radial, self.ratio, slope, mean)
            couplings.append(Coupling(radial, np.array([-1 / scatter])))
        return Sensitivity(slope, tuple(couplings))

    def row_model(self, losses: PerRow, prox: Prox) -> RowModel:
        return RowModel(self.ratio, each(_block_slope, self.ratio, self.tilt))


def _first_tilt(top: float, strength: float, weight: float, hint: Response | None) -> Tilt:
    """Return a tilt to search from: the hint's, or one that gives the largest loss a ratio of 1."""
    if isinstance(hint, _TiltResponse):
        return Tilt(strength, weight, top, hint.tilt.shift + (top - hint.tilt.top))
    return Tilt(strength, weight, top, 0.0)


def _tilted(
    losses: PerRow, ratio: PerRow, nominal: Nominal, prox: Prox, tilt: Tilt, bounded: bool
) -> Response:
    mean_loss, chi_square, distance = sums(losses, ratio, nominal, prox)
    price = 0.0 if bounded else tilt.strength * _kl(ratio, nominal)
    # The curvature at a row is strength / r, and the mean of r under q is 1 + chi_square.
    modulus = tilt.strength / (1 + chi_square)
    return _TiltResponse(ratio, mean_loss, price, distance, modulus, tilt, bounded)


@dataclass(frozen=True)
class KLPenalty(Ambiguity):
    """Any q, at the price ``strength * sum(q * log(q / p))``.

    The risk is ``strength * log(sum(p * exp(losses / strength)))``.

    Parameters
    ----------
    strength : float
        Positive, in the units of the loss. The smaller, the stronger the adversary.
    """

    strength: float

    def __post_init__(self) -> None:
        check_number("strength", self.strength, above=0)

    @property
    def _concavity(self) -> float:
        return self.strength  # in the l1 norm of q, by Pinsker's inequality

    @property
    def _separable(self) -> Separable:
        return Separable(ENTROPY, self.strength)

    def _respond(
        self, losses: PerRow, nominal: Nominal, prox: Prox, hint: Response | None
    ) -> Response:
        tilt = _first_tilt(extent(losses)[1], float(self.strength), prox.weight, hint)
        ratio, tilt = _normalise(losses, nominal, prox.center, tilt)
        return _tilted(losses, ratio, nominal, prox, tilt, bounded=False)


@dataclass(frozen=True)
class KLBall(Ambiguity):
    """All q with ``sum(q * log(q / p)) <= radius``.

    For a small radius, the risk is about the mean loss plus ``sqrt(2 * radius)`` standard
    deviations.

    Parameters
    ----------
    radius : float
        Nonnegative, and independent of the scale of the loss.
    """

    radius: float

    def __post_init__(self) -> None:
        check_number("radius", self.radius, at_least=0)

    @property
    def _concavity(self) -> float:
        return 0.0 if self.radius else math.inf

    @property
    def _separable(self) -> Separable:
        return Separable(ENTROPY, radius=self.radius)

    def _respond(
        self, losses: PerRow, nominal: Nominal, prox: Prox, hint: Response | None
    ) -> Response:
        radius = float(self.radius)
        if not radius:
            return unmoved(losses, nominal, prox)
        # Rounding the ratios moves the divergence by this much.
        slack = 1e-12 * radius + 1e-15 * math.sqrt(radius) + 1e-28
        inside = respond_freely(losses, nominal, prox, hint)
        if _kl(inside.ratio, nominal) <= radius + slack:
            return inside
        del inside
        low, top = extent(losses)
        guess = hint.tilt.strength if isinstance(hint, _TiltResponse) else top - low + prox.weight
        tilt, spent = _first_tilt(top, guess, prox.weight, hint), 0.0
        ratio: PerRow = 1.0
        drift = 0.0  # the derivative of the shift in the strength

        def probe(strength: float) -> tuple[float, float]:
            nonlocal ratio, tilt, spent, drift
            shift = tilt.shift + drift * (strength - tilt.strength)
            trial = tilt._replace(strength=strength, shift=shift)
            ratio, tilt = _normalise(losses, nominal, prox.center, trial)
            spent = _kl(ratio, nominal)
            if abs(spent - radius) <= slack:
                return 0.0, 0.0
            _, drift, scatter = _log_moments(ratio, nominal, tilt)
            # Newton's step on 1 / sqrt(divergence), which is nearly linear in the strength.
            step = 2 * spent * (math.sqrt(spent / radius) - 1) / max(scatter, 1e-300)
            return radius - spent, min(max(step, -0.9 * strength), 100 * (strength + prox.weight))

        find_root(probe, guess, width=guess, low=0.0)
        if spent > radius + slack:  # the search ran out of digits; the divergence is convex
            ratio = (ratio - 1.0) * (radius / spent) + 1.0
        return _tilted(losses, ratio, nominal, prox, tilt, bounded=True)
