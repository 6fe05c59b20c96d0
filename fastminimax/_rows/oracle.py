"""The oracle of the methods that work row by row.

It maximises over the adversary in closed form, so to a solver the problem, or Catalyst's
subproblem, is the minimisation of a function of x alone. A point's `y` is the ratio q / p.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from .._checks import Array
from .._dro.ambiguity.base import NO_PROX, Response
from .._dro.certificate import lower_bound
from .._dro.objective import Objective, Prediction
from .._dro.penalties import Penalty, Proximal
from .._engine.shards import PerRow, each, scatter, total
from .._oracle import Access, Assessment, Oracle, Point, Prox
from .epochs import RowEpochs
from .iterate import ROUNDING, Iterate

# A start that brings a q is near the answer, so Catalyst's tau begins at this share of its usual
# value. Epochs suffer from a smaller one, but Newton's steps on a narrow Hessian gain from it.
_WARM_TAU = 0.05
_WARM_TAU_NARROW = 0.005
_NARROW = 512


def _block_squares(losses: Array) -> float:
    return float(losses @ losses)


@dataclass
class _Memory:
    """What the subproblems of a run share."""

    prediction: Prediction | None = None
    hint: Response | None = None
    # A solver yields the bare point that it began a subproblem with if it undoes its first epoch.
    starts: WeakKeyDictionary[Point, Iterate] = field(default_factory=WeakKeyDictionary)
    tools: dict[type, Any] = field(default_factory=dict)


class RowOracle(Oracle):
    """A `DROProblem` plus proximal terms, as a function of x."""

    def __init__(self, objective: Objective, access: Access = Access.ROWS) -> None:
        self._narrow = access is Access.HESSIAN and objective.size <= _NARROW
        self.objective, self.run = objective, objective.run
        self.penalty: Penalty = objective.penalty
        self.prox = NO_PROX
        self._memory = _Memory()
        least = self.penalty._least_curvature
        self.convexity = least if least >= 0 else None
        self.concavity = objective.ambiguity._concavity

    def close(self) -> None:
        self.objective.close()

    def proximal(self, *, x: Prox | None = None, y: Prox | None = None) -> Self:
        subproblem = copy.copy(self)
        if x is not None:
            center = x.center[: self.objective.n_coefficients]
            subproblem.penalty = Proximal(self.penalty, center, x.weight)
        if y is not None:
            subproblem.prox = y if y.weight else NO_PROX
        return subproblem

    def tool(self, kind: type) -> Any:
        """Return the run's one instance of `kind`, which carries state across subproblems."""
        if kind not in self._memory.tools:
            self._memory.tools[kind] = kind(self.objective)
        return self._memory.tools[kind]

    def start(self, start: Any) -> Point:
        objective = self.objective
        x, q = objective.check_start(start)
        first = self.at(Point(x, None))
        if not math.isfinite(first.value):
            raise ValueError("the losses overflow at the start: rescale X and y, or change start")
        if first.response.modulus:
            return first
        # The exact worst case of a nonsmooth risk jumps about; stay near p, or the q given.
        center: PerRow = 1.0
        weight = first.response.mean_loss
        if q is not None:
            center = scatter(objective.nominal.select(q), objective.blocks)
            center = each(np.divide, center, objective.nominal.weights)
            weight *= _WARM_TAU_NARROW if self._narrow else _WARM_TAU
        return self.proximal(y=Prox(center, weight)).at(first)

    def at(self, point: Point) -> Iterate:
        """Return `point` with this subproblem's response, reusing what is known of its x."""
        if isinstance(point, Iterate):
            return point if point.oracle is self else self.evaluate(point.prediction)
        if point not in self._memory.starts:
            known = self._memory.prediction
            if known is None or known.x is not point.x:
                known = Prediction(self.objective, point.x)
            self._memory.starts[point] = self.evaluate(known)
        return self._memory.starts[point]

    def iterate(self, point: Point) -> Iterate:
        """Return a point that a solver yielded, with the response of its own subproblem."""
        return point if isinstance(point, Iterate) else self.at(point)

    def evaluate(self, prediction: Prediction) -> Iterate:
        objective, memory = self.objective, self._memory
        if math.isfinite(total(_block_squares, prediction.losses)):
            response = objective.ambiguity._respond(
                prediction.losses, objective.nominal, self.prox, memory.hint
            )
        else:
            response = Response(None, math.inf, 0.0, 0.0, 0.0)
        return Iterate(prediction.x, response.ratio, self, prediction, response)

    def epoch(self, loop: str, point: Point, scale: float) -> Iterate:
        return self.tool(RowEpochs).run(loop, self.at(point), scale)

    def improves(self, trial: Point, point: Point) -> bool:
        before = self.at(point).value
        return self.at(trial).value <= before + ROUNDING * abs(before)

    def _move_on(self, point: Iterate) -> None:
        """Make `point` the one that later searches start from, and free the one before."""
        memory = self._memory
        if memory.prediction is not None and memory.prediction is not point.prediction:
            memory.prediction.forget("margins", "losses")
        memory.prediction, memory.hint = point.prediction, replace(point.response, ratio=None)

    def assess(self, point: Point) -> Assessment:
        point = self.iterate(point)
        self._move_on(point)
        objective, response = self.objective, point.response
        stationarity = self._stationarity(point)
        if not objective.penalty._certifies:
            return Assessment(point.x, point.y, point.exact_value, None, stationarity)
        parts = response.mean_loss, response.divergence, point.data_gradient
        bound = lower_bound(point.prediction, point.y, *parts)
        value = point.exact_value
        return self._zero_if_optimal(point, bound) or Assessment(
            point.x, point.y, value, _gap(value, bound), stationarity
        )

    def _stationarity(self, point: Iterate) -> float:
        """Return the norm of P's gradient if P is smooth, or else of the saddle point's mapping."""
        if self.concavity and point.oracle.prox.weight:
            point = self.evaluate(point.prediction)
        if point.oracle.penalty is self.penalty:
            residual = point.residual
        else:
            residual = self._residual(point.data_gradient, point.x)
        return math.hypot(residual, point.dual_residual)

    def _residual(self, data_gradient: Array, x: Array) -> float:
        gradient = self.objective.add_penalty_gradient(data_gradient, x, self.penalty)
        return float(np.linalg.norm(self.objective.steepest(gradient, x)))

    def _zero_if_optimal(self, point: Iterate, bound: float) -> Assessment | None:
        """Offer x = 0, which is optimal against too strong an adversary and is only approached."""
        objective = self.objective
        if self.concavity or not objective.loss.classifies:
            return None
        value = objective.loss.at_zero
        zero = Assessment(objective.origin, point.y, value, _gap(value, bound), math.nan)
        if value >= point.exact_value or zero.error > self.run.tolerance(zero):
            return None
        gradient = objective.data_gradient(objective.margins(zero.x), point.y)
        return zero._replace(stationarity=self._residual(gradient, zero.x))

    def report(self, assessment: Assessment) -> Assessment:
        q = self.objective.nominal.probabilities(assessment.y)
        return assessment._replace(x=assessment.x.copy(), y=q)


def _gap(value: float, bound: float) -> float:
    """Return the difference, but claim no more digits than the two sums have."""
    return max(value - bound, 0.0) + 1e-15 * abs(value)
