"""Catalyst's subproblem as a function of x, and a point of it with all that may be asked there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from .._dro.ambiguity.base import NO_PROX, Response
from .._dro.certificate import tangent_bound
from .._dro.objective import Objective, Prediction
from .._dro.regularizers import Regularizer
from .._engine.shards import total
from .._oracle import Point, Prox

# The relative error of a value that is a long sum.
ROUNDING = 1e-13


def _block_squares(losses: Array) -> float:
    return float(losses @ losses)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The objective with proximal terms: x's is part of `penalty`, the adversary's is `prox`."""

    objective: Objective
    penalty: Regularizer
    prox: Prox = NO_PROX

    def evaluate(self, prediction: Prediction, hint: Response | None) -> Iterate:
        """Let the adversary respond, searching from where it was in `hint`."""
        objective, losses = self.objective, prediction.losses()
        if math.isfinite(total(_block_squares, losses)):
            response = objective.ambiguity._respond(losses, objective.nominal, self.prox, hint)
        else:
            response = Response(math.nan, math.inf, 0.0, 0.0, 0.0)
        return Iterate(prediction.x, response.ratio, self, prediction, response)


@dataclass(frozen=True, eq=False)
class Iterate(Point):
    """An x with the adversary's response to it in one subproblem. `y` is the ratio q / p."""

    subproblem: Subproblem
    prediction: Prediction
    response: Response

    @property
    def objective(self) -> Objective:
        return self.subproblem.objective

    def neighbour(self, prediction: Prediction) -> Iterate:
        """Return another point of the same subproblem."""
        return self.subproblem.evaluate(prediction, self.response)

    @cached_property
    def payoff(self) -> float:
        """f(x, y) of the original problem."""
        return self.response.payoff + self.objective.penalty.value(self.w)

    @cached_property
    def value(self) -> float:
        """The subproblem's objective."""
        proximal = self.subproblem.prox.weight / 2 * self.response.distance
        return self.response.payoff - proximal + self.subproblem.penalty.value(self.w)

    @cached_property
    def exact_value(self) -> float:
        """The original problem's objective."""
        objective = self.objective
        if not self.subproblem.prox.weight:
            return self.payoff
        risk = objective.ambiguity._risk(self.prediction.losses(), objective.nominal, self.response)
        return risk + objective.penalty.value(self.w)

    @cached_property
    def data_gradient(self) -> Array:
        return self.objective.data_gradient(self.prediction.margins, self.y)

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the smooth part of `value`."""
        return self.objective.add_penalty_gradient(
            self.data_gradient, self.x, self.subproblem.penalty
        )

    @cached_property
    def residual(self) -> float:
        """The norm of the least subgradient of `value`."""
        return float(np.linalg.norm(self.objective.steepest(self.gradient, self.x)))

    @property
    def dual_residual(self) -> float:
        """How far y is from a best response in the original problem, in the p-weighted norm."""
        return self.subproblem.prox.weight * math.sqrt(self.response.distance)

    @cached_property
    def errors(self) -> tuple[float, float]:
        """x's and the adversary's halves of the gap, or without one of the squared stationarity.

        These steer a solver. They leave out what an intercept adds, and so prove nothing.
        """
        objective = self.objective
        if not objective.penalty.certifies:
            return self.residual**2, self.dual_residual**2
        parts = self.response.mean_loss, self.response.divergence, self.data_gradient
        return self.payoff - tangent_bound(
            objective, self.x, *parts
        ), self.exact_value - self.payoff

    @property
    def w(self) -> Array:
        return self.x[: self.objective.n_coefficients]
