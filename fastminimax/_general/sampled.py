"""The primitives of the methods that work on minibatches."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from .._checks import Array
from .._kernels import finite_sum
from .._oracle import Point, Prox
from .oracle import GradientOracle
from .smoothness import BOTH, power_iteration
from .space import Space
from .vectors import norm


class Batches(NamedTuple):
    """Rows of arguments for `add_grad`, and the passes that one gradient of every row costs."""

    rows: Any
    cost: float


@dataclass
class Components:
    """A gradient that is the mean of ``add_grad(data, i, ...)`` over random `i`."""

    add_grad: Callable
    data: Any
    smoothness: float = 0.0
    measured_at: float = 0.0

    def accumulate(self, batch: Any, point: Point) -> Point:
        """Return the mean gradient of `batch`."""
        total = np.zeros(point.x.size), np.zeros(point.y.size)
        loop = finite_sum.accumulate
        (finite_sum.compiled(loop) if is_jitted(self.add_grad) else loop)(
            self.add_grad, self.data, batch, copy_pair(point), total
        )
        return Point(*total)

    def run(self, loop: Callable, move: Callable, *arguments: Any) -> None:
        """Run one of the inner loops, compiled if everything that it calls is."""
        if is_jitted(self.add_grad) and is_jitted(move):
            loop = finite_sum.compiled(loop)
        loop(self.add_grad, self.data, move, *arguments)


def copy_pair(point: Point) -> tuple[Array, Array]:
    return point.x.copy(), point.y.copy()


def side_of(space: Space, term: Prox, step: float) -> tuple:
    """Describe a proximal step for `finite_sum.move`. A negative `step` descends."""
    keep = 1 / (1 + abs(step) * term.weight)
    offset = np.zeros(space.size) + (1 - keep) * term.center
    work = np.empty(2 * space.size, np.intp)
    return keep, keep * step, offset, *(space.region.encoding or [space]), work


def _move_in_python(side: tuple, v: Array, gradient: Array) -> None:
    """Stand in for `finite_sum.move` where it does not know a set's kind."""
    keep, rate, offset, region = side[:4]
    if isinstance(region, Space):
        v[:] = region.project(keep * v + rate * gradient + offset)
    else:
        finite_sum.move(side, v, gradient)


def mover(*spaces: Space) -> Callable:
    """Return the `move` that the inner loops need for these variables."""
    return finite_sum.move if all(space.region.encoding for space in spaces) else _move_in_python


class SampledOracle(GradientOracle):
    """An oracle that also gives unbiased gradients of minibatches.

    Attributes
    ----------
    n : float
        The number of components, which is infinite for a stream.
    """

    n: float
    components: Components

    def _draw(self, count: int, size: int) -> Batches:
        """Draw `count` batches of `size` components, with replacement."""
        return Batches(
            self.run.rng.integers(int(self.n), size=(count, size)), count * size / self.n
        )

    @abstractmethod
    def _ascent(self, step: float) -> tuple[Callable, Any]:
        """Return the `move` and the `side` with which an inner loop ascends in y."""

    def _mean(self, batch: Batches, point: Point) -> Point:
        self.run.passes += batch.cost
        return self.components.accumulate(batch.rows[0], point)

    def estimate(self, point: Point, size: float) -> Point:
        """Return the gradient of a fresh batch, or the exact one if the batch would be as large."""
        if size >= self.n:
            return self.gradient(point)
        self.run.check()
        return self._mean(self._draw(1, int(size)), point)

    def recurse(
        self, old: Point, point: Point, estimate: Point, step: float, steps: int, size: int
    ) -> tuple[Point, Point]:
        """Carry SARAH's `estimate` from `old` to `point`, and on through `steps` ascent steps.

        Returns the last point and the estimate of its gradient.
        """
        self.run.check()
        batches = self._draw(steps + 1, size)
        self.run.passes += 2 * batches.cost
        state = copy_pair(point), copy_pair(old), copy_pair(estimate)
        self.components.run(finite_sum.sarah, *self._ascent(step), batches.rows, state)
        return Point(point.x, state[0][1]), Point(*state[2])

    @property
    def component_smoothness(self) -> float:
        """An estimate of the root mean square of the components' smoothness."""
        components, point = self.components, self._estimates.point
        if self.run.passes >= 3 * components.measured_at:
            norms = []
            for _ in range(int(min(self.n, 24))):
                field = partial(self._mean, self._draw(1, 1))
                direction = self.run.rng.standard_normal(point.x.size + point.y.size)
                norms.append(power_iteration(field, self.admit, point, direction, [BOTH] * 3)[0])
            components.smoothness = norm(np.array(norms)) / math.sqrt(len(norms))
            components.measured_at = self.run.passes + 10
        return max(components.smoothness, self.smoothness)
