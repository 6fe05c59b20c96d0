"""Catalyst's choices for problems stated by their gradients, after Sections 2 to 4 of its paper."""

import math
from typing import Any

from .._general.vectors import distance, length, norm
from .._oracle import Point
from ._proximal_point import has_descended, proximal_weight

# Table 2's tau is the larger of the convexity and the components' smoothness over n to this power.
_POWER = {"svrg": 0.5, "saga": 0.5, "svre": 1.0}


class PaperSchedule:
    """A `Schedule` with Table 2's tau, which judges subproblems by their gradient mapping.

    `options` is the `Catalyst` object.
    """

    def __init__(self, oracle: Any, options: Any) -> None:
        if options.criterion == "theorem" and not (oracle.diameter < math.inf):
            raise ValueError("criterion='theorem' needs a bounded y_set")
        self._oracle, self._options = oracle, options
        self._subproblem: Any = None
        self._first_residual, self._t = 0.0, 1

    @property
    def tau_x(self) -> float:
        return self._options.tau_x or proximal_weight(self._oracle)

    @property
    def tau_y(self) -> float:
        oracle = self._oracle
        if self._options.tau:
            return self._options.tau
        # Algorithm 2's subproblems have half of tau_x for their modulus, as in Corollary 4.2.
        modulus = self.tau_x / 2 if oracle.convexity is None else oracle.convexity
        tau = modulus or 0.1 * oracle.smoothness
        if (power := _POWER.get(self._options.inner.name)) is not None:
            tau = max(tau, oracle.component_smoothness / oracle.n**power)
        return tau

    def solved(self, subproblem: Any, point: Point, alpha: float) -> bool:
        if self._options.criterion == "theorem":
            return self._criterion_6(subproblem, point, alpha)
        residual, (center, tau) = subproblem.residual(point), subproblem.term_y
        if subproblem is not self._subproblem:
            self._subproblem, self._first_residual = subproblem, residual
        # A y that has stopped moving must not hold up the average of x for ever.
        return residual <= max(0.5 * tau * norm(point.y - center), 1e-3 * self._first_residual)

    def _criterion_6(self, subproblem: Any, point: Point, alpha: float) -> bool:
        """Apply (6) with Theorem 3.1's accuracy, unless that asks for less than rounding."""
        tau, diameter = subproblem.term_y.weight, subproblem.diameter
        self._subproblem = subproblem
        epsilon = 1.5 * tau * (diameter * alpha / (math.pi * self._t)) ** 2
        ell, mu = 1 / subproblem.safe_step, min(subproblem.convexity, subproblem.concavity)
        beta, bound = 3 * ell, 0.0
        if mu and diameter:
            a = beta + 2 * beta * (ell / mu) ** 2 * (1 + 2 / (1 - ell / beta) ** 3)
            bound = (
                mu
                / (beta + ell)
                * min(math.sqrt(epsilon / (2 * a)), epsilon / (4 * beta * diameter))
            )
        stepped = subproblem.move(point, subproblem.gradient(point), 1 / beta)
        return distance(point, stepped) <= max(bound, 1e-15 * length(point))

    def advance(self, previous: Point, point: Point) -> bool:
        center = self._subproblem.term_y.center
        restart = self._options.restart and (point.y - center) @ (point.y - previous.y) <= 0
        self._t = 1 if restart else self._t + 1
        return restart

    def recenter(self, subproblem: Any, point: Point) -> bool:
        if done := has_descended(subproblem, point):
            self._t = 1
        return done
