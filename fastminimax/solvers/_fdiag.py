"""Prox-FDIAG and its adaptive form, for the maximum of finitely many smooth functions.

Thekumparampil, Jain, Netrapalli and Oh, Efficient Algorithms for Smooth Minimax Optimization,
NeurIPS 2019, Appendix C.
Nesterov, Excessive Gap Technique in Nonsmooth Convex Minimization, 2005, Section 7.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from .._checks import Array
from .._general.finite_max import FiniteMaxOracle
from .._general.vectors import norm, row_norms
from .._oracle import Access, Halt, Point
from .._result import Status
from ._base import Solver


@dataclass(frozen=True)
class ProxFDIAG(Solver[FiniteMaxOracle]):
    """Prox-FDIAG (Algorithm 5), for a `FiniteMaxProblem`.

    Each step minimises the maximum of the linearised pieces plus ``L/2 * norm(x - x_k)**2``, by the
    excessive gap technique, to a gap of ``epsilon**2 / (256 L)``. An inner iteration visits every
    piece, and counts as a pass. Where the paper would return, epsilon is halved instead, until the
    common stopping test is met. An L that is not declared is found by backtracking.

    Parameters
    ----------
    epsilon : float, optional
        The target for the gradient of the Moreau envelope. The default is `atol`.
    restart : bool
        Whether the inner solver starts warm and restarts as its gap falls, unlike the paper's.
    """

    epsilon: float | None = None
    restart: bool = True

    _name = "prox-fdiag"
    _needs = (Access.PIECES,)
    _solves_subproblems = False

    def _first_epsilon(self, oracle: FiniteMaxOracle, point: Point) -> float:
        return oracle.run.atol

    def _iterate(self, oracle: FiniteMaxOracle, point: Point) -> Iterator[Point]:
        epsilon = self.epsilon or self._first_epsilon(oracle, point)
        smoothness = oracle.piece_smoothness or 1.0
        while True:
            model = _Model(oracle, point.x, smoothness)
            tolerance = epsilon**2 / (64 * smoothness)
            trial = model.minimize(point.y, tolerance / 4, self.restart)
            if oracle.piece_smoothness is None:
                needed = model.curvature(trial.x)
                if not needed <= 1.01 * smoothness:
                    smoothness *= 2
                    if smoothness > 1e100:
                        raise Halt(Status.DIVERGED)
                    continue
                smoothness = max(needed, smoothness / 2, 1e-12)
            if model.linear(trial.x).max() + model.quadratic(trial.x) > -0.75 * tolerance:
                epsilon /= 2
            point = trial
            yield point


@dataclass(frozen=True)
class AdaptiveProxFDIAG(ProxFDIAG):
    """Adaptive Prox-FDIAG (Algorithm 6): `ProxFDIAG` from a large epsilon, halved when it is met.

    Parameters
    ----------
    epsilon : float, optional
        The first target. The default is the length of the longest gradient at the start.
    restart : bool
        As for `ProxFDIAG`.
    """

    _name = "adaptive-prox-fdiag"

    def _first_epsilon(self, oracle: FiniteMaxOracle, point: Point) -> float:
        return float(row_norms(oracle.pieces(point.x)[1]).max())


class _Model:
    """The model (51) about `center`, less the objective there."""

    def __init__(self, oracle: FiniteMaxOracle, center: Array, smoothness: float) -> None:
        self.oracle, self.center, self.smoothness = oracle, center, smoothness
        values, self.jacobian = oracle.pieces(center)
        self.top = values.max()
        self.values = values - self.top

    def linear(self, x: Array) -> Array:
        return self.values + self.jacobian @ (x - self.center)

    def quadratic(self, x: Array) -> float:
        return self.smoothness / 2 * norm(x - self.center) ** 2

    def response(self, y: Array) -> Array:
        """Return the x that minimises the pieces' mean under the weights `y`."""
        return self.oracle.admit_x(self.center - y @ self.jacobian / self.smoothness)

    def curvature(self, x: Array) -> float:
        """Return the largest secant of a piece's gradient on the way to `x`."""
        values, jacobian = self.oracle.pieces(x)
        if not (np.isfinite(values).all() and np.isfinite(abs(jacobian).max())):
            return np.inf
        if (moved := norm(x - self.center)) <= 1e-10 * norm(x):
            return self.smoothness
        return float(row_norms(jacobian - self.jacobian).max()) / moved

    def minimize(self, y: Array, tolerance: float, restart: bool) -> Point:
        """Return a pair whose duality gap is within `tolerance`, or is lost in rounding."""
        steepest = abs(self.jacobian).max()
        noise = 1e-15 * steepest * (norm(self.center) + steepest / self.smoothness)
        if not restart:
            y = np.full(y.size, 1 / y.size)
        while True:
            goal = None
            for x, y in self.excessive_gap(y):  # noqa: B020
                self.oracle.run.passes += 1
                self.oracle.run.check()
                nearest = self.response(y)
                at_nearest = self.linear(nearest)
                dual = y @ at_nearest + self.quadratic(nearest)
                gap = self.linear(x).max() + self.quadratic(x) - dual
                if gap <= max(tolerance, noise):
                    return Point(x, y)
                goal = goal or gap / 8
                if restart and gap <= goal:
                    break

    def squared_spread(self) -> float:
        """Bound the squared norm of the Jacobian along the simplex, where the dual lives."""
        if not sparse.issparse(self.jacobian):
            return np.linalg.norm(self.jacobian - self.jacobian.mean(axis=0), 2) ** 2
        sizes = abs(self.jacobian)  # centring would fill it in
        return (sizes.T @ sizes.sum(axis=1)).max()

    def excessive_gap(self, center: Array) -> Iterator[tuple[Array, Array]]:
        """Yield pairs whose gap falls as 1 / k**2, smoothing by the distance to `center`."""
        project = self.oracle.admit_y
        lipschitz = max(self.squared_spread() / self.smoothness, 1e-100)
        mu = 2 * lipschitz
        x = self.response(center)
        y = project(center + self.linear(x) / lipschitz)
        for k in count():
            yield x, y
            tau = 2 / (k + 3)
            mixed = y + tau * (project(center + self.linear(x) / mu) - y)
            answer = self.response(mixed)
            mu, x = (1 - tau) * mu, x + tau * (answer - x)
            y = project(mixed + self.linear(answer) / lipschitz)
