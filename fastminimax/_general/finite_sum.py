"""A problem that is the mean of many components."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import typeof
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from .._checks import check_count
from .._kernels import finite_sum
from .._oracle import Access, Point, Prox, Run
from .base import GeneralOracle, GeneralProblem, check_callable
from .sampled import Batches, Components, SampledOracle, copy_pair, mover, side_of
from .vectors import distance, length


class FiniteSumProblem(GeneralProblem):
    """The min-max problem of ``f = mean_i f_i``, which the stochastic methods can sample.

    Parameters
    ----------
    add_grad : callable
        ``add_grad(data, i, x, y, scale, gx, gy)`` adds `scale` times the gradient of f_i to `gx`
        and `gy` in place, and leaves `x` and `y` alone. If it is a ``numba.njit`` function, the
        inner loops are compiled around it, once in each process.
    n : int
        The number of components.
    x0, y0 : array_like
        The starting vectors.
    data : optional
        Passed on to `add_grad`. For Numba it is an array, a number or a tuple of those.
    value, x_set, y_set, smoothness, convexity, concavity : optional
        As for `Problem`. They describe the mean f, not the components.
    """

    _access = frozenset({Access.GRADIENT, Access.COMPONENTS, Access.SAMPLES})

    def __init__(
        self,
        add_grad: Callable,
        n: int,
        x0: ArrayLike,
        y0: ArrayLike,
        *,
        data: Any = None,
        value: Callable | None = None,
        x_set: Any = None,
        y_set: Any = None,
        smoothness: float | None = None,
        convexity: float | None = None,
        concavity: float | None = None,
    ) -> None:
        self.add_grad = check_callable("add_grad", add_grad)
        self.n, self.data = check_count("n", n), data
        if isinstance(x0, Mapping) or isinstance(y0, Mapping):
            raise TypeError("x0 and y0 must be vectors, not dicts: add_grad works on them in place")
        x0, y0 = np.atleast_1d(x0, y0)
        if x0.ndim > 1 or y0.ndim > 1:
            raise ValueError(f"x0 and y0 must be vectors, got shapes {x0.shape} and {y0.shape}")
        if is_jitted(add_grad):
            try:
                typeof(data)
            except ValueError:
                raise TypeError(
                    "for a Numba add_grad, data must be an array, a number or a tuple of those, "
                    f"got {type(data).__name__}"
                ) from None
        super().__init__(x0, y0, value, x_set, y_set, smoothness, convexity, concavity)
        self._tall = self.n >= max(100, 5 * (x0.size + y0.size))

    def _open(self, access: Access, run: Run) -> "FiniteSumOracle":
        return FiniteSumOracle(self, run)


@dataclass
class _Memory:
    """What one epoch leaves for the next, whichever subproblem that belongs to."""

    table: tuple | None = None
    cautious: bool = False


class FiniteSumOracle(GeneralOracle, SampledOracle):
    """Implements `Epochs`, and counts n calls of `add_grad` as a pass."""

    def __init__(self, problem: FiniteSumProblem, run: Run) -> None:
        super().__init__(problem, run)
        self.n, self.components = problem.n, Components(problem.add_grad, problem.data)
        self._everything = Batches(np.arange(problem.n)[np.newaxis], 1.0)
        self._memory, self.tall = _Memory(), problem._tall

    def start(self, start: Any) -> Point:
        point = super().start(start)
        self._check_add_grad(point)
        return point

    def _check_add_grad(self, point: Point) -> None:
        """Catch the slips that would otherwise solve some other problem without a word."""
        add_grad, data, last = self.components.add_grad, self.components.data, int(self.n) - 1
        x, y = copy_pair(point)
        gradient = Point(np.zeros(x.size), np.zeros(y.size))
        if is_jitted(add_grad):
            _check_bounds(add_grad, data, last, point)
        returned = add_grad(data, last, x, y, 1.0, gradient.x, gradient.y)
        once = length(gradient)
        add_grad(data, last, x, y, -0.25, gradient.x, gradient.y)
        self.run.passes += 2 / self.n
        if distance(Point(x, y), point) > 0:
            raise ValueError("add_grad must not change x or y")
        if (returned is not None and once == 0) or abs(
            length(gradient) - 0.75 * once
        ) > 1e-4 * once:
            raise ValueError(
                "add_grad must add scale times the gradient in place, as in gx += scale * ..."
            )

    def _evaluate(self, point: Point) -> Point:
        return self._mean(self._everything, point)

    def _ascent(self, step: float) -> tuple[Callable, Any]:
        return mover(self.y_space), side_of(self.y_space, self.term_y, step)

    def epoch(self, loop: str, point: Point, scale: float) -> Point:
        """Run `loop` on 2 n uniformly drawn samples."""
        full, smoothness = self.gradient(point), self.component_smoothness
        step = scale / (2 * smoothness)
        modulus = min(self.convexity or 0.0, self.concavity or 0.0)
        self._memory.cautious = scale <= (min(modulus / smoothness, 0.1) or 0.01)
        samples = self._draw(1, 2 * int(self.n)).rows[0]
        current, scratch = copy_pair(point), copy_pair(point)
        state: tuple = (current, copy_pair(point), (full.x, full.y), scratch)
        if loop == "svre":
            state = (*state, copy_pair(point))
        elif loop == "saga":
            self._memory.table = self._memory.table or self._fill_table(point)
            state = (current, _zeros(point), scratch, *self._memory.table)
        self.run.passes += 2 if loop == "saga" else 4
        self._steps(loop, step, (self.term_x, self.term_y), samples, state)
        return Point(*current)

    def _steps(self, loop: str, step: float, terms: tuple[Prox, Prox], *arguments: Any) -> None:
        sides = side_of(self.x_space, terms[0], -step), side_of(self.y_space, terms[1], step)
        move = mover(self.x_space, self.y_space)
        with np.errstate(over="ignore", invalid="ignore"):  # such an epoch is undone
            self.components.run(getattr(finite_sum, loop), move, sides, *arguments)

    def _fill_table(self, point: Point) -> tuple:
        """Return every component's gradient and their mean, by a sweep that takes no steps."""
        n = int(self.n)
        table = (np.zeros((n, point.x.size)), np.zeros((n, point.y.size))), _zeros(point)
        state = copy_pair(point), _zeros(point), _zeros(point), *table
        self.run.passes += 1
        self._steps("saga", 0.0, (self.term_x, self.term_y), self._everything.rows[0], state)
        return table

    def improves(self, trial: Point, point: Point) -> bool:
        """Keep an epoch that lowers the residual, or whose rise the step cannot be blamed for."""
        gradient, before = self.gradient(point), self.residual(point)
        if (slope := self.try_gradient(trial)) is not None:
            after = self.residual(trial)
            # Leaving a hilltop of a nonconvex problem raises the residual at any step.
            escapes = self.convexity is None and (slope.x - gradient.x) @ (trial.x - point.x) < 0
            if after <= before * (2 if escapes or self._memory.cautious else 1):
                return True
            if after <= 2 * before:
                return False
        self._memory.table = None
        return False


def _zeros(point: Point) -> tuple:
    return np.zeros(point.x.size), np.zeros(point.y.size)


def _check_bounds(add_grad: Any, data: Any, i: int, point: Point) -> None:
    """Run a Numba function once in Python, where an index out of range is an error."""
    try:
        with np.errstate(all="ignore"):
            add_grad.py_func(data, i, *copy_pair(point), 1.0, *_zeros(point))
    except IndexError:
        raise
    except Exception:  # it may use what only Numba has; a real fault shows again when compiled
        return
