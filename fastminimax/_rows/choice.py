"""The inner solver of ``method="auto"`` on a `DROProblem`."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._dro.data import LocalData
from .._dro.objective import Objective
from .._engine.threads import default_threads
from .._oracle import Access, Point
from ..solvers._base import Solver
from ..solvers._newton import Newton
from ..solvers._variance_reduced import SVRG
from .newton.linear import LinearCosts
from .oracle import RowOracle

# SVRG keeps its turn while this many epochs gain a digit of the error.
_PATIENCE = 6


class _Standings:
    """Whose turn it is. Once it is Newton's, it stays so."""

    def __init__(self, objective: Objective) -> None:
        self.stochastic = _suits_epochs(objective)
        self._errors: list[float] = []

    def record(self, error: float) -> None:
        errors = self._errors
        errors.append(min([error, *errors[-1:]]))
        if len(errors) > _PATIENCE and not errors[-1] < 0.1 * errors[-1 - _PATIENCE]:
            self.stochastic = False


def _suits_epochs(objective: Objective) -> bool:
    """Tell whether the data is of the kind where epochs beat conjugate gradients.

    That is sparse, too wide to factor, and with rows long enough that the epochs' table of eight
    numbers a row is small beside them. An epoch is serial, so many threads favour Newton,
    as does an l1 norm, under which it works on few columns.
    """
    data = objective.data
    return (
        isinstance(data, LocalData)
        and not data.block.dense
        and not objective.loss.outputs
        and not objective.penalty._l1
        and data.block.nnz >= 40 * len(data.block)
        and (objective.run.n_threads or default_threads()) <= 4
        and LinearCosts(objective).matrix > 50
    )


@dataclass(frozen=True)
class Race(Solver):
    """SVRG on wide sparse data for as long as it gains quickly, and otherwise Newton."""

    _name = "newton"
    _needs = (Access.HESSIAN,)

    def _iterate(self, oracle: RowOracle, point: Point) -> Iterator[Point]:
        standings = oracle.tool(_Standings)
        if standings.stochastic:
            oracle.run.method = "catalyst-svrg"
            for point in SVRG()._iterate(oracle, point):  # noqa: B020
                standings.record(sum(oracle.iterate(point).errors))
                yield point
                if not standings.stochastic:
                    break
        oracle.run.method = "catalyst-newton"
        steps = Newton()._iterate(oracle, point)
        del point  # it holds vectors as long as the data
        yield from steps
