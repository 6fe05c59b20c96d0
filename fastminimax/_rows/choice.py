"""What a row solver is, and which ones ``method="auto"`` runs."""

import math
from collections.abc import Iterator
from typing import Protocol

from .._dro.objective import Objective
from .._engine.threads import thread_count
from .dual_ascent import DualAscent, DualIterate
from .epochs import EpochSolver
from .iterate import Iterate
from .newton.linear import LinearCosts
from .newton.solver import NewtonSolver

# What a whole fit usually costs: dual ascent in passes, and Newton's method in Hessians.
_DUAL_PASSES, _NEWTON_STEPS = 250, 10
# Dual ascent holds this many bytes for each row. Beyond so many in all, they must be few beside X.
_DUAL_BYTES, _FREE_BYTES = 120, 2**28
# Dual ascent keeps its turn while the gap falls to this share within some passes: from the
# first number on well-conditioned data to the second on ill-conditioned.
_PROGRESS, _PATIENCE = 1 / 3, (12, 50)
# Newton's method softens a kink anew, which undoes most of that progress. So with a kinked loss the
# wait is so many passes, or half of those spent if that is more.
_KINKED_PATIENCE = 300


class RowSolver(Protocol):
    """Reduces Catalyst's subproblems. One instance serves a run, and learns from each of them."""

    def step(self, point: Iterate) -> Iterate | None:
        """Return the next point of the same subproblem, or None if there can be no progress."""


def row_solver(name: str, objective: Objective, step_scale: float) -> RowSolver:
    """Return the solver of this name. Any other is that of a stochastic loop."""
    return NewtonSolver(objective) if name == "newton" else EpochSolver(objective, name, step_scale)


def opens_with_dual_ascent(objective: Objective) -> bool:
    """Tell whether ``auto`` tries dual ascent before Catalyst with Newton's method.

    It must apply: to a ridge, and to rows at hand. It must be the cheaper: Newton's method wins
    where a Hessian costs few passes, where dense rows outnumber the columns and so are strongly
    correlated, and on many threads, since a sweep of the dual is serial.
    """
    rows = objective.sample.whole
    if rows is None or not objective.penalty.is_ridge:
        return False
    return (
        _NEWTON_STEPS * LinearCosts(objective).matrix > _DUAL_PASSES
        and not (rows.dense and len(rows) > rows.width)
        and thread_count(objective.blocks) <= 4
        and _DUAL_BYTES * len(rows) <= max(_FREE_BYTES, rows.rows.values.nbytes / 2)
    )


def while_fast(ascent: DualAscent) -> Iterator[DualIterate]:
    """Yield the points of dual ascent until their gap ceases to fall quickly."""
    goal = deadline = math.inf
    patience = min(_PATIENCE[0] + 3 * math.sqrt(ascent.hardness), _PATIENCE[1])
    for point in ascent.iterates():
        if not math.isfinite(point.estimated_gap):
            return
        yield point
        run, gap = point.objective.run, point.estimated_gap
        if gap < goal:
            wait = patience
            if not point.objective.loss.softness:
                wait = max(_KINKED_PATIENCE, run.passes / 2)
            goal, deadline = _PROGRESS * gap, run.passes + wait
        if run.passes > deadline:
            return
