"""Catalyst's choices on a `DROProblem`, steered by the two halves of the duality gap.

Table 2's tau and criterion (6) rest on worst-case constants. Here both halves of the gap are known
at every iterate: x's, which the inner solver reduces, and the adversary's, which only a new
subproblem does. So a subproblem is solved until x's half is of the size of the proximal step,
and tau, which starts at the mean loss or, after a warm start, below it, shrinks while the
adversary's half is slow to fall.
"""

import math

import numpy as np

from .._oracle import Oracle, Point
from .iterate import Iterate

# An adversary whose own modulus is this share of tau needs no proximal term.
_AMPLE = 0.05
# The certificate overstates x's error, so that may be this many times the proximal step.
_SLACK = 3.0


def _iterate(point: Point) -> Iterate:
    assert isinstance(point, Iterate)  # a row solver yields nothing else
    return point


class GapSchedule:
    """A `Schedule` for the row solvers. A given `tau` stays fixed."""

    def __init__(self, first: Iterate, tau: float | None = None) -> None:
        self._objective, self._fixed = first.objective, tau
        weight = first.subproblem.prox.weight
        self._relative_tau = weight / first.response.mean_loss if weight else 1.0
        self._dual = math.inf
        self._steps = 0
        self.tau_x = -2 * min(self._objective.penalty.least_curvature, 0.0)
        self.tau_y = self._tau(first)

    def _tau(self, point: Iterate) -> float:
        """Return tau in the units of the loss, or 0 if the adversary is concave enough."""
        if self._fixed is not None:
            return self._fixed
        tau = self._relative_tau * point.response.mean_loss
        return 0.0 if point.response.modulus >= _AMPLE * tau else tau

    def _allowed(self, point: Iterate) -> float:
        """Return the sum of the two errors at which the run ends."""
        run = self._objective.run
        if self._objective.penalty.certifies:
            return max(run.atol, run.rtol * point.exact_value)
        return run.atol**2

    def solved(self, subproblem: Oracle, point: Point, alpha: float) -> bool:
        point = _iterate(point)
        if not self.tau_y or not self._tau(point):
            return bool(self.tau_y) != bool(self._tau(point))
        self._steps += 1
        return point.errors[0] <= max(_SLACK * self._pull(point), self._allowed(point) / 4)

    def _pull(self, point: Iterate) -> float:
        """Return the size of the proximal step, in the units of the errors."""
        if self._objective.penalty.certifies:
            return self.tau_y / 2 * point.response.distance
        return point.dual_residual**2

    def advance(self, previous: Point, point: Point) -> bool:
        point = _iterate(point)
        before, dual = self._dual, point.errors[1]
        # A long proximal step shows that tau is what holds the adversary back. Otherwise a smaller
        # tau helps less than it hardens the subproblem, and must wait until progress is poor.
        goal = 0.1 if self._pull(point) >= 0.3 * dual else 0.5 if self._steps <= 2 else 0.8
        shrink = dual > goal * before
        if shrink:
            self._relative_tau *= 0.3 if self._steps == 1 else 0.5
        self.tau_y, self._dual, self._steps = self._tau(point), dual, 0
        return shrink or dual > before or not self.tau_y

    def recenter(self, subproblem: Oracle, point: Point) -> bool:
        point = _iterate(point)
        pull = point.subproblem.penalty.gradient(point.w) - self._objective.penalty.gradient(
            point.w
        )
        solved = math.hypot(point.residual, point.dual_residual) <= np.linalg.norm(pull)
        if solved:
            self.tau_x /= 2
        return bool(solved)
