"""What a row solver is, and which one ``method="auto"`` runs."""

from typing import Protocol

from .._dro.objective import Objective
from .._engine.threads import default_threads
from .epochs import EpochSolver
from .iterate import Iterate
from .newton.linear import LinearCosts
from .newton.solver import NewtonSolver

# Epochs keep their turn while this many of them reduce the error tenfold.
_PATIENCE = 6


class RowSolver(Protocol):
    """Reduces Catalyst's subproblems. One instance serves a run, and learns from each of them."""

    @property
    def name(self) -> str:
        """The name that `solve` knows the method by."""

    def step(self, point: Iterate) -> Iterate | None:
        """Return the next point of the same subproblem, or None if there can be no progress."""


def row_solver(name: str, objective: Objective, step_scale: float) -> RowSolver:
    """Return the solver of this name. Any other is that of a stochastic loop."""
    if name == "auto":
        return AutoSolver(objective)
    return NewtonSolver(objective) if name == "newton" else EpochSolver(objective, name, step_scale)


def _suits_epochs(objective: Objective) -> bool:
    """Tell whether the data is of the kind where epochs beat conjugate gradients.

    That is sparse, too wide to factor, and with rows long enough that the epochs' table of eight
    numbers a row is small beside them. An epoch is serial, so many threads favour Newton,
    as does an l1 norm, under which it works on few columns.
    """
    rows = objective.sample.whole
    return (
        rows is not None
        and not rows.dense
        and not objective.loss.outputs
        and not objective.penalty.l1
        and rows.nnz >= 40 * len(rows)
        and (objective.run.n_threads or default_threads()) <= 4
        and LinearCosts(objective).matrix > 50
    )


class AutoSolver:
    """SVRG on wide sparse data for as long as it gains quickly, and from then on Newton."""

    def __init__(self, objective: Objective) -> None:
        self._solver = row_solver("svrg" if _suits_epochs(objective) else "newton", objective, 1.0)
        self._errors: list[float] = []
        self._slow = False

    @property
    def name(self) -> str:
        return self._solver.name

    def step(self, point: Iterate) -> Iterate | None:
        if self.name != "newton":
            if not self._slow and (ahead := self._solver.step(point)) is not None:
                self._record(ahead.estimated_gap)
                return ahead
            self._solver = NewtonSolver(point.objective)
        return self._solver.step(point)

    def _record(self, error: float) -> None:
        errors = self._errors
        errors.append(min([error, *errors[-1:]]))
        self._slow = len(errors) > _PATIENCE and not errors[-1] < 0.1 * errors[-1 - _PATIENCE]
