"""SVRG, SAGA and SVRE, for finite sums that are strongly convex and strongly concave.

Palaniappan and Bach, Stochastic Variance Reduction Methods for Saddle-Point Problems, 2016.
Chavdarova, Gidel, Fleuret and Lacoste-Julien, Reducing Noise in GAN Training with Variance
Reduced Extragradient, 2019.

The inner loops are compiled, and the oracle runs them an epoch at a time. In place of the
theorems' steps, an epoch that does harm is undone and the step is halved.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from .._oracle import Access, Epochs, MinimaxProblem, Point, RowMethods
from ._base import Solver


def epochs(oracle: Epochs | RowMethods, loop: str, point: Point, scale: float) -> Iterator[Point]:
    """Yield the point after each epoch of `loop`."""
    if isinstance(oracle, RowMethods):
        return oracle.steps(loop, point, scale)
    return safeguarded(oracle, loop, point, scale)


def safeguarded(oracle: Epochs, loop: str, point: Point, scale: float) -> Iterator[Point]:
    """Yield the point after each epoch of `loop`, undoing the epochs that do harm."""
    ceiling = scale
    while scale > 1e-12 * ceiling:
        trial = oracle.epoch(loop, point, scale)
        if oracle.improves(trial, point):
            point, scale = trial, min(ceiling, 1.2 * scale)
        else:
            scale /= 2
        yield point


def nonsmooth_rows(problem: MinimaxProblem) -> str | None:
    """Object to a `DROProblem` whose maximum over y is not smooth without Catalyst's term."""
    if problem.concavity == 0 and not problem._access.isdisjoint((Access.ROWS, Access.HESSIAN)):
        return "this set or loss makes the objective nonsmooth, which the catalyst-* methods mend"
    return None


@dataclass(frozen=True)
class _VarianceReduced(Solver[Epochs | RowMethods]):
    step_scale: float = 1.0

    _needs = (Access.ROWS, Access.COMPONENTS)

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return super()._objection(problem) or nonsmooth_rows(problem)

    def _iterate(self, oracle: Epochs | RowMethods, point: Point) -> Iterator[Point]:
        return epochs(oracle, self.name, point, self.step_scale)


class SVRG(_VarianceReduced):
    """Stochastic gradients corrected by a full gradient at each epoch's start.

    Parameters
    ----------
    step_scale : float
        Multiplies the automatic step.
    """

    _name = "svrg"


class SAGA(_VarianceReduced):
    """Stochastic gradients corrected by a table of each component's latest gradient.

    Parameters
    ----------
    step_scale : float
        Multiplies the automatic step.
    """

    _name = "saga"


class SVRE(_VarianceReduced):
    """Extragradient steps along SVRG's estimates.

    Parameters
    ----------
    step_scale : float
        Multiplies the automatic step.
    """

    _name = "svre"
