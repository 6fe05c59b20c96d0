"""Catalyst: accelerated proximal point steps on the dual, around any inner solver.

Yang, Zhang, Kiyavash and He, A Catalyst Framework for Minimax Optimization, NeurIPS 2020.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from .._oracle import Access, MinimaxProblem, Oracle, Point, Prox
from ._base import Solver
from ._variance_reduced import SVRG


class Schedule(Protocol):
    """Catalyst's free choices: the proximal weights, and when a subproblem counts as solved."""

    tau_x: float
    tau_y: float

    def solved(self, subproblem: Oracle, point: Point, alpha: float) -> bool:
        """Tell whether `point` solves Algorithm 1's subproblem well enough."""

    def advance(self, previous: Point, point: Point) -> bool:
        """Close an iteration of Algorithm 1, and tell whether to drop the momentum."""

    def recenter(self, subproblem: Oracle, point: Point) -> bool:
        """Tell whether `point` solves Algorithm 2's subproblem well enough."""


@dataclass(frozen=True)
class Catalyst(Solver):
    """Catalyst for convex-concave (Algorithm 1) and nonconvex-concave (Algorithm 2) problems.

    Parameters
    ----------
    inner : solver
        Solves the strongly-convex-strongly-concave subproblems.
    """

    inner: Solver = field(default_factory=SVRG)

    @property
    def name(self) -> str:
        return f"catalyst-{self.inner.name}"

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return Solver._objection(self.inner, problem)

    def _access_to(self, problem: MinimaxProblem) -> Access:
        return self.inner._access_to(problem)

    def _iterate(self, oracle: Oracle, point: Point) -> Iterator[Point]:
        from ._gap_schedule import GapSchedule

        schedule = GapSchedule(oracle, point)
        algorithm = self._nonconvex if oracle.convexity is None else self._convex
        return algorithm(oracle, point, schedule)

    def _convex(self, oracle: Oracle, point: Point, schedule: Schedule) -> Iterator[Point]:
        """Algorithm 1, with z = alpha v + (1 - alpha) y written as a step beyond y."""
        alpha, center = 1.0, point.y
        while True:
            subproblem = oracle.proximal(y=Prox(center, schedule.tau_y))
            previous = point
            for point in self.inner._iterate(subproblem, Point(previous.x, center)):
                yield point
                if schedule.solved(subproblem, point, alpha):
                    break
            if point is previous:
                return
            if schedule.advance(previous, point):
                alpha, center = 1.0, point.y
            else:
                alpha, before = alpha * (math.sqrt(alpha**2 + 4) - alpha) / 2, alpha
                center = point.y + (point.y - previous.y) * (alpha * (1 / before - 1))

    def _nonconvex(self, oracle: Oracle, point: Point, schedule: Schedule) -> Iterator[Point]:
        """Algorithm 2: proximal point steps in x, each solved by Algorithm 1."""
        while True:
            subproblem = oracle.proximal(x=Prox(point.x, schedule.tau_x))
            for point in self._convex(subproblem, point, schedule):  # noqa: B020
                yield point
                if schedule.recenter(subproblem, point):
                    break
            else:
                return
