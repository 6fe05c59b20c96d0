"""A semismooth Newton method for a `DROProblem`, or for Catalyst's subproblem on one.

Qi and Sun, A Nonsmooth Version of Newton's Method, 1993.

With the adversary maximised out, the subproblem is a function of x whose gradient is piecewise
smooth. Each step minimises its quadratic model plus any l1 norm, and searches along the result on
cached margins, which reads no row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._dro.iterate import ROUNDING, Iterate
from .._dro.oracle import RowOracle
from .._oracle import Access, MinimaxProblem, Point
from ._base import Solver
from ._newton_model import ModelSolver
from ._variance_reduced import nonsmooth_rows

# A full step gains half of the slope if the model is right. This much more is worth a longer one.
_LONGER = 0.56


@dataclass(frozen=True)
class Newton(Solver):
    """Newton's method on a `DROProblem`: the usual inner solver of Catalyst.

    It factors the Hessian where that is cheap, and otherwise runs preconditioned conjugate
    gradients until they have cost as much as a factorisation would.
    """

    _name = "newton"
    _needs = (Access.HESSIAN,)

    def _objection(self, problem: MinimaxProblem) -> str | None:
        return super()._objection(problem) or nonsmooth_rows(problem)

    def _iterate(self, oracle: RowOracle, point: Point) -> Iterator[Point]:
        model = oracle.tool(ModelSolver)
        point = oracle.at(point)
        while not model.exhausted:
            ahead, length = search_line(point, model.minimiser(point))
            model.learn(point, ahead, length)
            point = ahead
            yield point


def search_line(point: Iterate, target: Array) -> tuple[Iterate, float]:
    """Find a good point on the line through `target`. Return it and the length of the step."""
    oracle, direction = point.oracle, target - point.x
    size, l1 = oracle.objective.n_coefficients, oracle.penalty._l1
    slope = float(point.gradient @ direction)
    if l1:
        slope += l1 * float((np.abs(target[:size]) - np.abs(point.x[:size])).sum())
    if not slope < 0:
        return point, 1.0
    change, noise = oracle.objective.margins(direction), ROUNDING * abs(point.value)

    def step(length: float) -> Iterate:
        x = target if length == 1 else point.x + length * direction
        return oracle.evaluate(point.prediction.moved(x, change, length))

    # Only one trial is alive at a time, since each holds three vectors as long as the data.
    length, trial = 1.0, step(1.0)
    while not (rise := trial.value - point.value) <= 0.1 * length * slope + noise:
        del trial
        length *= min(0.5, max(0.1, -length * slope / (2 * (rise - length * slope))))
        if length < 1e-30:
            return point, 0.0
        trial = step(length)
    if length < 1 or l1 or rise > _LONGER * slope - noise:
        return trial, length
    # The value fell by more than the model's half of the slope, as it does while a logistic loss
    # flattens out. Double the step until the minimum is bracketed, and then interpolate.
    known = [(0.0, point.value), (1.0, trial.value)]
    while known[-1][1] < known[-2][1] and length < 8:
        del trial
        trial = step(length := 2 * length)
        known.append((length, trial.value))
    if known[-1][1] < known[-2][1]:
        return trial, length
    del trial
    trial = step(length := _vertex(*known[-3:]))
    return (trial, length) if trial.value <= known[-2][1] else (step(known[-2][0]), known[-2][0])


def _vertex(*points: tuple[float, float]) -> float:
    """Return where the parabola through three points is least, given that the middle is lowest."""
    (a, fa), (b, fb), (c, fc) = points
    left, right = (b - a) * (fc - fb), (c - b) * (fa - fb)
    shift = ((c - b) * right - (b - a) * left) / (2 * (left + right))
    return b + shift if math.isfinite(shift) else b
