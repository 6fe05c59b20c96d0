"""Stochastic dual coordinate ascent (SDCA), with steps of the adversary between its sweeps.

Shalev-Shwartz and Zhang, Stochastic Dual Coordinate Ascent Methods for Regularized Loss
Minimization, 2013.

The dual is concave in the ratio and in ``ratio * slope`` together. A sweep raises it in the
slopes, and revisits the rows that lag. The adversary then steps towards the losses that those
slopes imply, which settle long before the losses of x do. No loss and no risk needs to be smooth.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._dro.certificate import lower_bound
from .._dro.objective import Objective, Prediction, are_moderate
from .._engine.shards import PerRow, gather, scatter
from .._kernels import dual as kernels
from .._kernels.epochs import squared_norms
from .._kernels.rows import CsrRows, merge_repeats
from .._oracle import Point
from .adversary import Adversary
from .iterate import Iterate

# The intercept steps like a column with this share of a typical row's squared norm.
_INTERCEPT_SHARE = 0.02
# After a full sweep, lagging rows are visited again for as much work, or for that of so many
# entries if that is more, but for at most so many sweeps' worth.
_ENTRIES, _MOST_REVISITS = 400_000, 100
# A point is evaluated at least once in so many rounds.
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class DualIterate(Point):
    """A dual point with the x that it implies. It is a `Candidate`, and `y` is the ratio.

    Its `slopes` are the solver's own, and hold only until the next point is asked for.
    """

    objective: Objective
    slopes: PerRow
    price: float
    exact_value: float
    estimated_gap: float

    proof_is_free = False

    @property
    def ratio(self) -> PerRow:
        return self.y

    @property
    def stationarity(self) -> float:
        """The norm of a gradient that would leave this gap. x's own is zero by construction."""
        return math.sqrt(2 * self.objective.penalty.least_curvature * self.estimated_gap)

    def lower_bound(self) -> float:
        return lower_bound(self.objective, self.slopes, self.ratio, self.price)


class DualAscent:
    """The state of SDCA in one run, which starts from the multipliers of `point`."""

    def __init__(self, point: Iterate) -> None:
        self._objective = objective = point.objective.exact
        assert objective.sample.whole is not None
        self._block, self._p = objective.sample.whole, gather(objective.nominal.weights)
        self._alpha, n = objective.penalty.least_curvature, len(self._block)
        self._adversary = Adversary(objective, point.response)
        self._moves = not math.isinf(objective.ambiguity._concavity)
        self._order = np.empty(n, np.int32 if n < 2**31 else np.int64)
        self._errors = np.empty(n)
        squared_norms(self._block.rows, 1.0, norms := np.empty(n))
        if isinstance(rows := self._block.rows, CsrRows):
            # A step that is exact for too small a norm overshoots, and can diverge.
            merge_repeats(rows, np.zeros(self._block.width), norms)
        objective.run.passes += 1
        typical = float(np.median(norms[:: max(n // 1000, 1)]) or norms.mean()) or 1.0
        gain = _INTERCEPT_SHARE * typical if objective.intercept else 0.0
        share, size = _best_share(point), objective.n_coefficients
        self._slopes = gather(point.slopes()) * share
        self._dual = kernels.Dual(
            rows=self._block.rows,
            loss=objective.loss.kernel,
            targets=self._block.targets,
            reach=self._p / self._alpha,
            stiffness=(norms + gain) * (self._p / self._alpha),
            slopes=self._slopes.reshape(-1),
            ratio=self._adversary.ratio.copy(),
            losses=np.zeros(n * self._moves),
            relief=np.zeros(n * self._moves),
            w=point.data_gradient.vector[:size] * (-share / self._alpha),
            intercepts=point.x[size:].copy()
            if objective.intercept
            else np.zeros(objective.n_outputs),
            gain=gain,
            kinked=not objective.loss.softness,
            scratch=np.empty((2, objective.n_outputs)),
        )

    @property
    def hardness(self) -> float:
        """The mean condition number of a row's step, which the sweeps for each digit grow with."""
        return float(self._dual.stiffness.mean()) / max(self._objective.loss.softness, 1e-100)

    def iterates(self) -> Iterator[DualIterate]:
        """Yield a point whenever the rate so far says that it is worth a pass to evaluate one."""
        run, dual, rounds, before = self._objective.run, self._dual, 3, math.inf
        while True:
            for left in reversed(range(rounds)):
                self._sweep()
                if not are_moderate(dual.losses):
                    return
                if self._moves:
                    self._adversary.move(dual.losses, dual.relief, dual.ratio)
                if not left:
                    yield (point := self._iterate())
                # The intercept is a penalised coefficient whose center follows it.
                dual.intercepts[:] -= dual.gain / self._alpha * self._imbalance()
            gap, goal = point.estimated_gap, max(run.atol, run.rtol * point.exact_value, 1e-300)
            rounds, before = _rounds_ahead(before, gap, goal, rounds), gap

    def _sweep(self) -> None:
        run, adversary, n = self._objective.run, self._adversary, len(self._block)
        again = _ENTRIES / max(self._block.nnz * self._objective.n_outputs, 1)
        visits = kernels.sweep(
            self._dual,
            adversary.ratio,
            adversary.prices,
            adversary.by_row,
            self._order,
            self._errors,
            int(n * (1 + min(max(again, 1), _MOST_REVISITS))),
            int(run.rng.integers(2**62)),
        )
        run.passes += visits / n

    def _imbalance(self) -> Array:
        """Return the gradient in the intercepts."""
        return (self._p * self._dual.ratio) @ self._slopes

    def _iterate(self) -> DualIterate:
        """Pair x with the adversary's newest ratio, since the rows' own may not be feasible."""
        objective, dual, (ratio, price) = self._objective, self._dual, self._adversary.feasible()
        x = np.append(dual.w, dual.intercepts[: objective.size - len(dual.w)])
        value = objective.value(Prediction(objective, objective.without_drift(x)))
        conjugates = objective.loss.conjugates(self._slopes, self._block.targets)
        lagrangian = float(
            np.sum(self._imbalance() * dual.intercepts) - (self._p * dual.ratio) @ conjugates
        )
        lagrangian -= price + self._alpha / 2 * float(dual.w @ dual.w)
        if self._moves:
            lagrangian += float((self._p * (ratio - dual.ratio)) @ dual.losses)
        slopes, gap = scatter(self._slopes, objective.blocks), abs(value - lagrangian)
        return DualIterate(
            x, scatter(ratio, objective.blocks), objective, slopes, price, value, gap
        )


def _rounds_ahead(before: float, gap: float, goal: float, rounds: int) -> int:
    """Return how long to wait for the next evaluation, if the gap fell so in `rounds` rounds."""
    if gap <= goal:
        return 1
    if not gap < before < math.inf:
        return 2
    return min(
        max(round(0.9 * rounds * math.log(gap / goal) / math.log(before / gap)), 1), _MOST_ROUNDS
    )


def _best_share(point: Iterate) -> float:
    """Return the multiple of a point's slopes that makes the best dual point.

    It is near 1 at a solution, and near 0 at a cold start, where the gradient is large.
    """
    objective, gradient = point.objective.exact, point.data_gradient
    slope = gradient.vector[: len(point.w)]
    bulge = objective.loss.softness / 2 * gradient.squares
    cost = bulge + float(slope @ slope) / (2 * objective.penalty.least_curvature)
    offset = point.mean_tangent - float(slope @ point.w)
    return min(max((offset + bulge) / (2 * cost), 0.0), 1.0) if cost > 0 else 1.0
