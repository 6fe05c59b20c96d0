"""Stochastic gradient descent ascent, and stochastic gradient descent with a max-oracle.

Algorithms 2 and 1 of Luo, Ye, Huang and Zhang, Stochastic Recursive Gradient Descent Ascent for
Stochastic Nonconvex-Strongly-Concave Minimax Problems, NeurIPS 2020.

The theorems fix a batch size from the final tolerance. By default it starts small here, and grows
whenever noise stops the progress. The best point is reported, not a random one.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from .._general.sampled import SampledOracle
from .._general.vectors import is_finite
from .._oracle import Access, Halt, Point
from .._result import Status
from ._base import STRONGLY_CONCAVE, Solver
from ._steps import two_timescales


def rounds(
    oracle: SampledOracle, advance: Callable[[Point, int], Point], point: Point, size: int | None
) -> Iterator[Point]:
    """Yield ``advance(point, batch_size)`` again and again, adapting a size that is not given.

    A round that meets a gradient that is not finite may return that in place of a point.
    """
    while size:
        point = advance(point, size)
        yield point
    least = batch = 16.0 if oracle.n == math.inf else math.sqrt(oracle.n)
    while True:
        before, trial = oracle.residual(point), advance(point, math.ceil(batch))
        finite = oracle.try_gradient(trial) is not None
        after = oracle.residual(trial) if finite else math.inf
        if after <= 10 * before or (finite and batch >= oracle.n):
            point = trial
        elif not finite and batch >= min(oracle.n, 1e5):
            raise Halt(Status.DIVERGED)
        if after >= before:
            batch = min(1.6 * batch, oracle.n)
        elif after < 0.7 * before and batch < oracle.n:
            batch = max(batch / 1.1, least)
        yield point


def _length(oracle: SampledOracle, cost: int) -> int:
    """Return how many steps of `cost` samples make a round, which pays for judging its result."""
    return 32 if oracle.n == math.inf else max(4, math.ceil(2 * oracle.n / cost))


def _noisy_smoothness(oracle: SampledOracle, size: int) -> float:
    return 0.0 if size >= oracle.n else 2 * oracle.component_smoothness / math.sqrt(size)


@dataclass(frozen=True)
class _Minibatch(Solver[SampledOracle]):
    step_x: float | None = None
    step_y: float | None = None
    batch_size: int | None = None

    _needs = (Access.SAMPLES,)
    _solves_subproblems = False

    def _iterate(self, oracle: SampledOracle, point: Point) -> Iterator[Point]:
        return rounds(oracle, partial(self._round, oracle), point, self.batch_size)

    @abstractmethod
    def _round(self, oracle: SampledOracle, point: Point, size: int) -> Point:
        """Take a round of steps with batches of `size`."""


@dataclass(frozen=True)
class SGDA(_Minibatch):
    """Stochastic gradient descent ascent. It reports a point after every round of steps.

    Parameters
    ----------
    step_x, step_y : float, optional
        The defaults are those of `GDA`, shortened for small batches.
    batch_size : int, optional
        A fixed batch size, with which the iterates only reach a neighbourhood of the solution.
    """

    _name = "sgda"

    def _round(self, oracle: SampledOracle, point: Point, size: int) -> Point:
        step_x, step_y = self.step_x, self.step_y
        if not (step_x and step_y):
            step_x, step_y = two_timescales(oracle, step_x, step_y, _noisy_smoothness(oracle, size))
        for _ in range(_length(oracle, size)):
            if not is_finite(gradient := oracle.estimate(point, size)):
                return gradient
            point = Point(
                oracle.descend(point.x, gradient.x, step_x),
                oracle.ascend(point.y, gradient.y, step_y),
            )
        return point


@dataclass(frozen=True)
class SGDmax(_Minibatch):
    """Stochastic descent in x, each step after a run of stochastic ascent in y.

    Parameters
    ----------
    step_x, step_y : float, optional
        The defaults are ``1 / (L + c**2 / concavity)`` and 1 / L, with c the coupling of x and y,
        shortened for small batches.
    batch_size : int, optional
        As for `SGDA`.
    ascent_steps : int
        The steps of the max-oracle, which starts from the last y. The paper fixes its accuracy.
    """

    ascent_steps: int = 5

    _name = "sgdmax"
    _assumes = (STRONGLY_CONCAVE,)

    def _round(self, oracle: SampledOracle, point: Point, size: int) -> Point:
        step_x, step_y = self.step_x, self.step_y
        if not (step_x and step_y):
            step_x, step_y = nested_steps(oracle, step_x, step_y, _noisy_smoothness(oracle, size))
        for _ in range(_length(oracle, size * (self.ascent_steps + 1))):
            for t in range(self.ascent_steps + 1):
                if not is_finite(gradient := oracle.estimate(point, size)):
                    return gradient
                if t < self.ascent_steps:
                    point = Point(point.x, oracle.ascend(point.y, gradient.y, step_y))
            point = Point(oracle.descend(point.x, gradient.x, step_x), point.y)
        return point


def nested_steps(
    oracle: SampledOracle, step_x: float | None, step_y: float | None, smoothness: float
) -> tuple[float, float]:
    """Fill in the missing steps of a method that keeps y near its maximiser."""
    smoothness = max(smoothness, oracle.smoothness)
    envelope = smoothness + oracle.coupling**2 / (oracle.concavity or 0.0)
    return step_x or 1 / envelope, step_y or 1 / smoothness
