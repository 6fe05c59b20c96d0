"""A point of a row-wise method, and all that may be asked about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array
from .._dro.ambiguity.base import Response
from .._dro.certificate import tangent_bound
from .._dro.objective import Prediction
from .._oracle import Point

if TYPE_CHECKING:
    from .oracle import RowOracle

# The relative error of a value that is a long sum.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Iterate(Point):
    """An x with the adversary's response to it in one subproblem."""

    oracle: RowOracle
    prediction: Prediction
    response: Response

    @cached_property
    def payoff(self) -> float:
        """f(x, y) of the original problem."""
        return self.response.payoff + self.oracle.objective.penalty._value(self.w)

    @cached_property
    def value(self) -> float:
        """The subproblem's objective."""
        proximal = self.oracle.prox.weight / 2 * self.response.distance
        return self.response.payoff - proximal + self.oracle.penalty._value(self.w)

    @cached_property
    def exact_value(self) -> float:
        """The original problem's objective."""
        objective = self.oracle.objective
        if not self.oracle.prox.weight:
            return self.payoff
        risk = objective.ambiguity._risk(self.prediction.losses, objective.nominal, self.response)
        return risk + objective.penalty._value(self.w)

    @cached_property
    def data_gradient(self) -> Array:
        return self.oracle.objective.data_gradient(self.prediction.margins, self.y)

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the smooth part of `value`."""
        return self.oracle.objective.add_penalty_gradient(
            self.data_gradient, self.x, self.oracle.penalty
        )

    @cached_property
    def residual(self) -> float:
        """The norm of the least subgradient of `value`."""
        return float(np.linalg.norm(self.oracle.objective.steepest(self.gradient, self.x)))

    @property
    def dual_residual(self) -> float:
        """How far y is from a best response in the original problem, in the p-weighted norm."""
        return self.oracle.prox.weight * math.sqrt(self.response.distance)

    @cached_property
    def errors(self) -> tuple[float, float]:
        """x's and the adversary's halves of the gap, or without one of the squared stationarity.

        These steer a solver. They leave out what an intercept adds, and so prove nothing.
        """
        objective = self.oracle.objective
        if not objective.penalty._certifies:
            return self.residual**2, self.dual_residual**2
        parts = self.response.mean_loss, self.response.divergence, self.data_gradient
        return self.payoff - tangent_bound(
            objective, self.x, *parts
        ), self.exact_value - self.payoff

    @property
    def w(self) -> Array:
        return self.x[: self.oracle.objective.n_coefficients]
