"""Catalyst's choices on a `DROProblem`, steered by the two halves of the duality gap.

Table 2's tau and criterion (6) rest on worst-case constants. Here both halves of the gap are known
at every iterate: x's, which the inner solver reduces, and the adversary's, which only a new
subproblem does. So a subproblem is solved until x's half no longer dominates, and tau shrinks
while the adversary's half is slow to fall.
"""

import math

import numpy as np

from .._dro.iterate import Iterate
from .._dro.oracle import RowOracle
from .._oracle import Oracle, Point

# Tau starts at the mean loss. It shrinks unless the adversary's half falls to `_GOAL` of itself.
_SHRINK = 0.5
_GOAL = 0.1
# An adversary whose own modulus is this share of tau needs no proximal term.
_AMPLE = 0.05
# A step that gains less than this share of the adversary's half has little left to gain.
_SETTLED = 0.3


class GapSchedule:
    """A `Schedule` for a `RowOracle`. A given `tau` stays fixed."""

    def __init__(self, oracle: RowOracle, point: Point, tau: float | None = None) -> None:
        self._oracle, self._fixed = oracle, tau
        self._relative_tau = 1.0
        self._dual = math.inf
        self._value: float | None = None
        self.tau_x = -2 * min(oracle.penalty._least_curvature, 0.0)
        self.tau_y = self._tau(oracle.iterate(point))

    def _tau(self, point: Iterate) -> float:
        """Return tau in the units of the loss, or 0 if the adversary is concave enough."""
        if self._fixed is not None:
            return self._fixed
        tau = self._relative_tau * point.response.mean_loss
        return 0.0 if point.response.modulus >= _AMPLE * tau else tau

    def _halves(self, point: Iterate) -> tuple[float, float, float]:
        """Return x's error, the adversary's, and what the run allows their sum."""
        run = self._oracle.run
        if self._oracle.penalty._certifies:
            allowed = max(run.atol, run.rtol * point.exact_value)
            return point.primal_excess, point.exact_value - point.payoff, allowed
        return point.residual**2, point.dual_residual**2, run.atol**2

    def solved(self, subproblem: Oracle, point: Point, alpha: float) -> bool:
        point = self._oracle.iterate(point)
        if not self.tau_y or not self._tau(point):
            return bool(self.tau_y) != bool(self._tau(point))
        primal, dual, allowed = self._halves(point)
        before = point.oracle.first_value if self._value is None else self._value
        gain, self._value = before - point.value, point.value
        if primal <= dual:
            return True
        # The certificate can overstate x's error by the condition number, so trust a small step
        # too, until the adversary's half is all but done.
        return dual > allowed / 2 and 0 < gain <= _SETTLED * (point.exact_value - point.payoff)

    def advance(self, previous: Point, point: Point) -> bool:
        point = self._oracle.iterate(point)
        before, self._dual = self._dual, self._halves(point)[1]
        if self._dual > _GOAL * before:
            self._relative_tau *= _SHRINK
        self.tau_y, self._value = self._tau(point), None
        return self._dual > before or not self.tau_y

    def recenter(self, subproblem: Oracle, point: Point) -> bool:
        point = self._oracle.iterate(point)
        pull = point.oracle.penalty._gradient(point.w) - self._oracle.penalty._gradient(point.w)
        solved = math.hypot(point.residual, point.dual_residual) <= np.linalg.norm(pull)
        if solved:
            self.tau_x, self._value = self.tau_x / 2, None
        return bool(solved)
