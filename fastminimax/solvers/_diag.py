"""DIAG, accelerated ascent on the dual with an implicit step, and Prox-DIAG.

Thekumparampil, Jain, Netrapalli and Oh, Efficient Algorithms for Smooth Minimax Optimization,
NeurIPS 2019.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from .._checks import Array
from .._general.oracle import GradientOracle
from .._general.vectors import norm
from .._oracle import Halt, Point, Prox
from .._result import Status
from ._accelerated import Responses, maximin
from ._base import CONCAVE, STRONGLY_CONVEX, Solver
from ._proximal_point import proximal_point
from ._steps import restarted


@dataclass(frozen=True)
class DIAG(Solver[GradientOracle]):
    """The dual implicit accelerated gradient method, for strongly-convex-concave problems.

    This is Algorithm 1, whose gap falls as 1 / k**2. Imp-STEP starts from the last x and stops on
    its residual, where the paper starts from x0 and runs a fixed count.

    Parameters
    ----------
    beta : float, optional
        The inverse of the dual step; Theorem 1 has ``2 L**2 / convexity``. By default it is
        doubled, and the method restarted, whenever Imp-STEP fails to contract.
    restart : bool
        Whether to restart from the average as it improves, which the paper does not.
    smoothing : float, optional
        Run Appendix D's method instead, for a gap of this size: subtract
        ``smoothing / 2 * norm(y - y0)**2 / D**2``, where D is the diameter of y's set, and apply
        inexact accelerated ascent to the dual. Take it no larger than `atol`.
    """

    beta: float | None = None
    restart: bool = True
    smoothing: float | None = None

    _name = "diag"
    _assumes = (STRONGLY_CONVEX, CONCAVE)

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        if self.smoothing:
            if oracle.diameter == math.inf:
                raise ValueError("DIAG's smoothing needs a bounded y_set")
            weight = self.smoothing / (oracle.diameter**2 or 1.0)
            return maximin(oracle.proximal(y=Prox(point.y, weight)), point)
        run = _Run(oracle, self.beta)
        return restarted(oracle, run.phase, point) if self.restart else run.phase(point)


class _Run:
    """What DIAG keeps from one restart to the next.

    `strained` tells whether Imp-STEP would have failed with half of this `beta`.
    """

    def __init__(self, oracle: GradientOracle, beta: float | None) -> None:
        self.oracle, self.responses = oracle, Responses(oracle)
        self.adaptive, self.strained = beta is None, False
        self.beta = beta or min(oracle.smoothness, oracle.coupling**2 / (oracle.convexity or 0.0))

    def phase(self, point: Point) -> Iterator[Point]:
        if self.adaptive and not self.strained:
            self.beta = max(self.beta / 2, 1e-9 * self.oracle.smoothness)
        while True:
            self.strained = False
            for point in self.algorithm_1(point):  # noqa: B020
                yield point
            self.beta *= 2
            if self.beta > 1e100:
                raise Halt(Status.DIVERGED)

    def algorithm_1(self, point: Point) -> Iterator[Point]:
        """Yield the average x and the last y, until beta proves too small."""
        oracle, beta, sigma = self.oracle, self.beta, self.oracle.convexity or 0.0
        # A gradient mapping of scale / k**2 in x is worth Theorem 1's epsilon_step at most.
        scale = min(
            0.3 * oracle.residual(point) * min(1.0, math.sqrt(sigma / beta)),
            0.3 * math.sqrt(sigma * beta) * oracle.diameter,
        )
        x, y, z, average = point.x, point.y, point.y, point.x
        for k in count():
            tau, eta = 2 / (k + 2), (k + 1) / (2 * beta)
            w = y + tau * (z - y)
            if (step := self.implicit_step(x, w, scale / (k + 1) ** 2)) is None:
                return
            x, y, slope = step
            z = oracle.ascend(z, slope, eta)
            average = average + tau * (x - average)
            yield Point(average, y)

    def implicit_step(self, x: Array, w: Array, accuracy: float) -> tuple[Array, ...] | None:
        """Imp-STEP: find an x that minimises f at the y to which its own gradient at w leads."""
        oracle, beta = self.oracle, self.beta
        y, change = w, math.inf
        while True:
            x = self.responses.minimize(Point(x, y), accuracy / 2).x
            slope = oracle.gradient_y(Point(x, w))
            before, y = y, oracle.ascend(w, slope, 1 / beta)
            previous, change = change, norm(y - before)
            if change <= 1e-14 * norm(y):
                return x, y, slope
            if self.adaptive and oracle.try_gradient(Point(x, y)) is None:
                return None
            gradient, step = oracle.gradient(Point(x, y)), oracle.safe_step
            bend = norm(gradient.y - slope) / (beta * max(norm(y - w), change))
            self.strained |= bend > 0.5 or change > 0.35 * previous
            if self.adaptive and bend > 1:
                return None
            if norm(oracle.descend(x, gradient.x, step) - x) <= max(
                accuracy * step, 1e-15 * norm(x)
            ):
                return x, y, slope
            if change > 0.7 * previous:
                return None if self.adaptive else (x, y, slope)


@dataclass(frozen=True)
class ProxDIAG(Solver[GradientOracle]):
    """Prox-DIAG (Algorithm 2), for nonconvex-concave problems: proximal point steps by `DIAG`.

    A subproblem is solved to an accuracy relative to the length of its step, not to one fixed by
    the final tolerance, and the run stops by the same test as every other method.

    Parameters
    ----------
    proximal_weight : float, optional
        The weight of ``norm(x - center)**2 / 2``. The default is 2 L, or less if f is convex.
    """

    proximal_weight: float | None = None

    _name = "prox-diag"
    _assumes = (CONCAVE,)
    _solves_subproblems = False

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        return proximal_point(oracle, DIAG()._iterate, point, self.proximal_weight)
