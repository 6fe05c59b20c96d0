"""The adversary's steps between the sweeps of dual coordinate ascent.

Each is Newton's step on the dual in the ratio, with a diagonal Hessian: a row's loss is expected to
fall at the rate of its own `relief` as its ratio rises.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import xlog1py

from .._checks import Array
from .._dro.ambiguity.base import Response, Separable
from .._dro.ambiguity.search import find_root
from .._dro.groups import cell_totals
from .._dro.objective import Objective
from .._engine.shards import Entries, gather, scatter
from .._kernels.prices import CHI_SQUARE, ENTROPY, VARIATION, Prices, choose_all
from .._oracle import Prox

# A row's relief counts as at least this share of the typical one.
_LEAST_RELIEF = 1e-3
# The prices are searched for until the total weight and the divergence are so near to their due.
_TOLERANCE = 1e-12
# Two steps in turn are opposed or aligned if the cosine between them is beyond these.
_OPPOSED, _ALIGNED = -0.3, 0.5
# After two aligned steps, each further one repeats this share of the last.
_MOMENTUM = 0.3
_MOST_CAUTION = 100.0

_PHI = {
    CHI_SQUARE: lambda excess: excess * excess / 2,
    VARIATION: lambda excess: np.abs(excess) / 2,
    ENTROPY: lambda excess: xlog1py(1 + excess, excess) - excess,
}


class Adversary:
    """Holds a `ratio`, and moves it.

    Attributes
    ----------
    prices, by_row
        The multipliers of the last step, and whether a single row can choose its ratio by them.
    """

    def __init__(self, objective: Objective, response: Response) -> None:
        self._objective, self._response = objective, response
        self._set = objective.ambiguity._separable
        self._p = gather(objective.nominal.weights)
        self.ratio: Array = gather(response.ratio)
        self.prices, self.by_row = Prices(CHI_SQUARE, 0.0, 0.0, math.inf, 0.0, 1.0), False
        self._seen: Array | None = None
        self._step: Array | None = None
        self._tau = self._relief = 0.0
        self._caution, self._streak = 1.0, 0

    def move(self, losses: Array, relief: Array, before: Array) -> None:
        """Step from the ratio `before`, at which the rows have these losses.

        A negative loss is the slack of a row on a kink. It is set to zero in place.
        """
        if (slack := np.maximum(-losses, 0)).any():
            # Such a row's ratio can fall for a while before its loss begins to rise.
            mean = float((self._p * before) @ np.maximum(losses, 0, out=losses)) + 1e-300
            relief = relief * np.maximum(mean / (mean + slack), _LEAST_RELIEF)
        typical = float((self._p * before) @ relief)
        self._relief = max(typical, 0.8 * self._relief) or float(losses.max()) or 1.0
        if self._set and self._step is not None and self._streak >= 2:
            losses = losses + _MOMENTUM * self._caution * relief * self._step
        if self._set is None:
            self._respond(losses, relief, before)
        elif (groups := self._objective.nominal.groups) is None:
            self.ratio, self.by_row = self._clear(self._set, losses, relief, before, self._p), True
        else:
            cells, p = gather(self._objective.nominal.grouped()[0]), groups.masses
            losses, relief, start = (
                cell_totals(rows, self._p, cells, len(p)) / p for rows in (losses, relief, before)
            )
            self.ratio = self._clear(self._set, losses, relief, start, p)[cells]
        self._learn(self.ratio - before)

    def feasible(self) -> tuple[Array, float]:
        """Return a ratio that lies in the set however well the prices were found, and its price."""
        if self._set is None or self._step is None:
            return self.ratio, self._response.divergence
        shape, excess = self._set, self.ratio / np.sum(self._p * self.ratio) - 1
        spent = float(np.sum(self._p * _PHI[shape.divergence](excess)))
        # phi is convex and vanishes at 1, so it shrinks at least in proportion to the excess.
        over = max(1.0, spent / shape.radius, float(excess.max()) / (shape.cap - 1))
        return 1 + excess / over, shape.strength * spent / over

    def _learn(self, step: Array) -> None:
        """Shorten the steps if they swing back and forth, and lengthen them if they keep on."""
        last, self._step = self._step, step
        if last is None or not (size := np.linalg.norm(last) * np.linalg.norm(step)):
            return
        cosine = float(last @ step) / size
        self._caution *= 2.0 if cosine < _OPPOSED else 0.7 if cosine > _ALIGNED else 1.0
        self._streak = self._streak + 1 if cosine > _ALIGNED else 0
        # Noise in the losses looks like a swing however short the steps are, so there is a limit.
        # In a separable set, a caution of 1 already gives each row its full Newton step.
        self._caution = min(max(self._caution, 1.0 if self._set else 0.0), _MOST_CAUTION)

    def _clear(
        self, shape: Separable, losses: Array, relief: Array, before: Array, p: Entries
    ) -> Array:
        """Find the prices at which the rows' own choices fill the set, and return those choices."""
        ratio, scale, ball = np.empty(len(losses)), self._relief, math.isfinite(shape.radius)
        level, strength = self.prices.level, self.prices.strength
        if self._step is None:
            level = float(np.sum(p * losses))
            strength = abs(level) + scale if ball else float(shape.strength)
        least = _LEAST_RELIEF * scale
        prices = Prices(shape.divergence, level, strength, float(shape.cap), least, self._caution)
        # As the strength rises, the level must change at the rate `drift`, and `spent` then falls
        # at the rate `saving`.
        spent = drift = saving = 0.0

        def probe_level(level: float) -> tuple[float, float]:
            nonlocal prices, spent, drift, saving
            prices = prices._replace(level=level)
            mass, spent, give, first, second = choose_all(prices, losses, relief, before, p, ratio)
            drift = -first / give if give else 0.0
            saving, lack = second + first * drift, 1 - mass
            return lack if abs(lack) > _TOLERANCE else 0.0, -lack / give if give else math.nan

        def probe_strength(strength: float) -> tuple[float, float]:
            nonlocal prices
            guess = prices.level + drift * (strength - prices.strength)
            prices = prices._replace(strength=strength)
            find_root(probe_level, guess, width=0.1 * (abs(guess) + scale))
            room = shape.radius - spent
            inside = room > 0 and strength < 1e-14 * scale
            if not ball or inside or abs(room) <= _TOLERANCE * shape.radius:
                return 0.0, 0.0
            if not saving > 0:
                return room, math.nan
            # Newton's step on 1 / sqrt(divergence), which is nearly linear in the strength.
            step = 2 * spent * (math.sqrt(spent / shape.radius) - 1) / saving
            return room, min(max(step, -0.999 * strength), 100 * (strength + scale))

        find_root(probe_strength, strength, width=strength + scale, low=0.0)
        self.prices = prices
        return ratio

    def _respond(self, losses: Array, relief: Array, before: Array) -> None:
        """Step in a set that ties its rows together, which takes one relief for them all."""
        # A row without weight can have any loss at all, which must not win it all the weight.
        if self._seen is not None:
            losses = np.minimum(
                losses, 2 * np.maximum(self._seen, 0) + self._tau + self._response.modulus
            )
        self._seen, self._tau = losses.copy(), self._caution * self._relief
        # One tau suits the typical row. Those with more relief are shown the loss they would have.
        trial = self._proximal(losses, before)
        give = self._tau + self._response.modulus / np.maximum(trial, 1)
        excess = np.maximum(relief - self._tau, 0)
        shown = losses - (trial - before) * (excess / (1 + excess / give))
        self.ratio = self._proximal(shown, before)

    def _proximal(self, losses: Array, center: Array) -> Array:
        objective = self._objective
        prox = Prox(scatter(center, objective.blocks), self._tau)
        self._response = objective.ambiguity._respond(
            scatter(losses, objective.blocks), objective.nominal, prox, self._response
        )
        return gather(self._response.ratio)
