"""The oracle of the methods that work row by row.

It maximises over the adversary in closed form, so to a solver the problem, or Catalyst's
subproblem, is the minimisation of a function of x alone. A point's `y` holds the multipliers.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._dro.objective import Objective, Prediction
from .._dro.regularizers import Proximal
from .._engine.shards import PerRow, each, scatter
from .._oracle import Access, Assessment, Oracle, Point, Prox, Schedule
from .choice import RowSolver, opens_with_dual_ascent, row_solver, while_fast
from .dual_ascent import DualAscent, DualIterate
from .gap_schedule import GapSchedule
from .iterate import Iterate, Subproblem
from .judge import Judge
from .resolution import limit_of_precision
from .start import first_iterate

# Carried margins are computed anew once x is this many times smaller than it has been.
_DRIFT = 1e3


@dataclass
class _RunState:
    """What the subproblems of a run share: its one solver, and the point last assessed."""

    solver: RowSolver | None = None
    latest: Iterate | DualIterate | None = None

    @property
    def iterate(self) -> Iterate | None:
        """The latest point, if it belongs to a subproblem."""
        return self.latest if isinstance(self.latest, Iterate) else None


class RowOracle(Oracle):
    """A `DROProblem` plus proximal terms, as a function of x. It offers the `RowMethods`.

    Attributes
    ----------
    resources
        What to release when the run ends.
    """

    def __init__(self, objective: Objective, access: Access = Access.ROWS) -> None:
        self._newton, self._judge = access is Access.HESSIAN, Judge(objective)
        self.objective, self.run = objective, objective.run
        self.subproblem = Subproblem(objective, objective.penalty)
        self.convexity = objective.penalty.convexity
        self.concavity = objective.ambiguity._concavity if objective.loss.softness else 0.0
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
            terms = terms.around(*y)
        oracle = copy.copy(self)
        oracle.subproblem = terms
        return oracle

    def steps(self, method: str, point: Point, step_scale: float = 1.0) -> Iterator[Point]:
        state = self._state
        solver = state.solver = state.solver or row_solver(method, self.objective, step_scale)
        while (ahead := solver.step(point := self.admit(point))) is not None:
            yield (point := ahead)

    def dual_steps(self) -> Iterator[DualIterate]:
        return DualAscent(self.current()).iterates()

    def opening(self) -> Iterator[Point]:
        if not opens_with_dual_ascent(self.objective):
            return
        method, self.run.method = self.run.method, "sdca"
        x, ratio, least = self.current().x, None, self.current().exact_value
        for point in while_fast(DualAscent(self.current())):
            yield point
            if point.exact_value < least:
                x, ratio, least = point.x, point.ratio, point.exact_value
        self.run.method = method
        best = self.admit(Point(x, None))
        self._state.latest = first_iterate(best, ratio, self._newton, near=False)

    def current(self) -> Iterate:
        assert self._state.iterate is not None
        return self._state.iterate

    def schedule(self, point: Point, tau: float | None) -> Schedule:
        assert isinstance(point, Iterate)
        return GapSchedule(point, tau, self._newton)

    def start(self, start: Any) -> Iterate:
        objective = self.objective
        x, q = objective.check_start(start)
        first = self.admit(Point(x, None))
        if not math.isfinite(first.value):
            raise ValueError("the losses overflow at the start: rescale X and y, or change start")
        if q is None:
            return self._first_iterate(first, None)
        given = scatter(objective.nominal.select(q), objective.blocks)
        return self._first_iterate(first, each(np.divide, given, objective.nominal.weights))

    def _first_iterate(self, point: Iterate, ratio: PerRow | None) -> Iterate:
        return first_iterate(point, ratio, self._newton, near=True)

    def admit(self, point: Point) -> Iterate:
        """Return `point` with this subproblem's response, reusing what is known of its x."""
        known = latest = self._state.iterate
        if known is None or known.x is not point.x:
            known = point if isinstance(point, Iterate) else None
        if known is not None and known.subproblem is self.subproblem:
            return known
        prediction = known.prediction if known else Prediction(self.objective, point.x)
        return self.subproblem.evaluate(prediction, latest.response if latest else None)

    def assess(self, point: Point) -> Assessment:
        """Judge a point. One that would end the run is judged again, from its x and the data."""
        assert isinstance(point, Iterate | DualIterate)
        if isinstance(point, Iterate) and point.prediction.reach > _DRIFT * point.prediction.size:
            point = point.neighbour(Prediction(self.objective, point.x))
        self._state.latest = point
        found = self._judge.assess(point)
        if found.error > self.run.tolerance(found) or found.x is not point.x:
            return found
        x = self.objective.sample.coordinates.representable(point.x)
        if x is point.x and (isinstance(point, DualIterate) or not point.prediction.reach):
            return found
        fresh = Prediction(self.objective, x)
        if isinstance(point, DualIterate):
            return self._judge.verify(found, fresh)
        if found.gap is None:
            found = self._judge.assess(point.neighbour(fresh))
        else:
            found = self._judge.verify(found, fresh)
        if found.error > self.run.tolerance(found):  # the solver goes on from the true margins
            own = fresh if x is point.x else Prediction(self.objective, point.x)
            self._state.latest = point.neighbour(own)
        return found

    def conclude(self, best: Assessment) -> Assessment:
        latest = self._state.latest
        if latest is None or not math.isfinite(best.stationarity):
            return best
        if best.gap is not None and math.isfinite(latest.exact_value):
            self._judge.prove(latest)
        x = self.objective.sample.coordinates.representable(best.x)
        return self._judge.verify(best, Prediction(self.objective, x), last=True)

    def cause(self, best: Assessment) -> str | None:
        latest = self._state.iterate
        return None if latest is None else limit_of_precision(latest, best)

    def report(self, assessment: Assessment) -> Assessment:
        x = self.objective.sample.coordinates.to_user(assessment.x)
        return assessment._replace(x=x, y=self.objective.nominal.probabilities(assessment.y))
