"""The oracle of the methods that work row by row.

It maximises over the adversary in closed form, so to a solver the problem, or Catalyst's
subproblem, is the minimisation of a function of x alone. A point's `y` is the ratio q / p.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import Array
from .._dro.ambiguity.base import NO_PROX
from .._dro.certificate import lower_bound
from .._dro.objective import Objective, Prediction
from .._dro.regularizers import Proximal
from .._engine.shards import PerRow, each, scatter
from .._oracle import Access, Assessment, Oracle, Point, Prox, Schedule
from .choice import RowSolver, row_solver
from .gap_schedule import GapSchedule
from .iterate import Iterate, Subproblem

# A start that brings a q is near the answer, so Catalyst's tau begins at this share of its usual
# value. Epochs suffer from a smaller one, but Newton's steps on a narrow Hessian gain from it.
_WARM_TAU = 0.05
_WARM_TAU_NARROW = 0.005
_NARROW = 512


@dataclass
class _RunState:
    """What the subproblems of a run share: its one solver, and the point last assessed."""

    solver: RowSolver | None = None
    latest: Iterate | None = None


class RowOracle(Oracle):
    """A `DROProblem` plus proximal terms, as a function of x. It offers the `RowMethods`.

    Attributes
    ----------
    resources
        What to release when the run ends.
    """

    def __init__(self, objective: Objective, access: Access = Access.ROWS) -> None:
        self._narrow = access is Access.HESSIAN and objective.size <= _NARROW
        self.objective, self.run = objective, objective.run
        self.subproblem = Subproblem(objective, objective.penalty)
        self.convexity = objective.penalty.convexity
        self.concavity = objective.ambiguity._concavity
        self.resources, self._state = ExitStack(), _RunState()

    def close(self) -> None:
        self.resources.close()
        self._state.solver = self._state.latest = None

    def proximal(self, *, x: Prox | None = None, y: Prox | None = None) -> Self:
        terms = self.subproblem
        if x is not None:
            center = x.center[: self.objective.n_coefficients]
            terms = replace(terms, penalty=Proximal(terms.penalty, center, x.weight))
        if y is not None:
            terms = replace(terms, prox=y if y.weight else NO_PROX)
        oracle = copy.copy(self)
        oracle.subproblem = terms
        return oracle

    def steps(self, method: str, point: Point, step_scale: float = 1.0) -> Iterator[Point]:
        state = self._state
        solver = state.solver = state.solver or row_solver(method, self.objective, step_scale)
        while (ahead := solver.step(point := self.admit(point))) is not None:
            if method == "auto":
                self.run.method = f"catalyst-{solver.name}"
            yield (point := ahead)

    def schedule(self, point: Point, tau: float | None) -> Schedule:
        assert isinstance(point, Iterate)
        return GapSchedule(point, tau)

    def start(self, start: Any) -> Iterate:
        objective = self.objective
        x, q = objective.check_start(start)
        first = self.admit(Point(x, None))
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
        return self.proximal(y=Prox(center, weight)).admit(first)

    def admit(self, point: Point) -> Iterate:
        """Return `point` with this subproblem's response, reusing what is known of its x."""
        known = point if isinstance(point, Iterate) else self._state.latest
        if known is None or known.x is not point.x:
            return self.evaluate(Prediction(self.objective, point.x))
        return known if known.subproblem is self.subproblem else self.evaluate(known.prediction)

    def evaluate(self, prediction: Prediction) -> Iterate:
        latest = self._state.latest
        return self.subproblem.evaluate(prediction, latest.response if latest else None)

    def assess(self, point: Point) -> Assessment:
        assert isinstance(point, Iterate)
        self._state.latest = point
        objective, response = self.objective, point.response
        stationarity = self._stationarity(point)
        if not objective.penalty.certifies:
            return Assessment(point.x, point.y, point.exact_value, None, stationarity)
        parts = response.mean_loss, response.divergence, point.data_gradient
        bound = lower_bound(point.prediction, point.y, *parts)
        value = point.exact_value
        return self._zero_if_optimal(point, bound) or Assessment(
            point.x, point.y, value, _gap(value, bound), stationarity
        )

    def _stationarity(self, point: Iterate) -> float:
        """Return the norm of P's gradient if P is smooth, or else of the saddle point's mapping."""
        if self.concavity and point.subproblem.prox.weight:
            point = self.evaluate(point.prediction)
        if point.subproblem.penalty is self.objective.penalty:
            residual = point.residual
        else:
            residual = self._residual(point.data_gradient, point.x)
        return math.hypot(residual, point.dual_residual)

    def _residual(self, data_gradient: Array, x: Array) -> float:
        gradient = self.objective.add_penalty_gradient(data_gradient, x, self.objective.penalty)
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
