"""The maximum of finitely many smooth functions."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from .._oracle import Access, Assessment, Outset, Point, Run
from .._sets import Simplex
from .base import GeneralOracle, GeneralProblem, check_callable, check_pair
from .space import Space


class FiniteMaxProblem(GeneralProblem):
    """The problem of minimising ``max_i f_i(x)``, for smooth and possibly nonconvex f_i.

    As a min-max problem it is ``f(x, y) = sum_i y_i f_i(x)`` with y in the simplex, and
    `Result.y` holds those weights. `Result.objective` is the maximum itself.

    Parameters
    ----------
    fun : callable
        ``fun(x) -> (values, jacobian)``, of shapes ``(m,)`` and ``(m, *x.shape)``. The Jacobian
        may also be a sparse matrix of shape ``(m, x.size)``, and for a dict x it is a dict with the
        same keys. `fun` is called once here, to learn m.
    x0 : array_like, or dict of them
        The starting point.
    x_set : set, optional
        As for `Problem`.
    smoothness : float, optional
        A Lipschitz constant of the gradient of every f_i. Estimated if not given.
    convexity : float, optional
        A modulus of convexity of every f_i, as for `Problem`.
    """

    _access = frozenset({Access.GRADIENT, Access.PIECES, Access.MAXIMUM})

    def __init__(
        self,
        fun: Callable,
        x0: Any,
        *,
        x_set: Any = None,
        smoothness: float | None = None,
        convexity: float | None = None,
    ) -> None:
        self.fun = check_callable("fun", fun)
        space = Space("x", x0, x_set)
        values, _ = _linearize(fun, space, space.initial)
        y0 = np.full(values.size, 1 / values.size)
        super().__init__(x0, y0, None, x_set, Simplex(), smoothness, convexity, 0.0)

    def _open(self, access: Access, run: Run) -> "FiniteMaxOracle":
        return FiniteMaxOracle(self, run)


def _linearize(fun: Callable, space: Space, x: Array) -> tuple[Array, Any]:
    values, jacobian = check_pair("fun", fun(space.to_user(x)), "values, jacobian")
    values = np.array(values, dtype=np.float64)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"fun must return a vector of values, got shape {values.shape}")
    return values, space.layout.jacobian("the jacobian that fun returned", jacobian, values.size)


class FiniteMaxOracle(GeneralOracle):
    """Counts a call of `fun` as a pass, so that a change in y alone is free.

    Attributes
    ----------
    piece_smoothness : float or None
        The declared smoothness of the f_i.
    """

    def __init__(self, problem: FiniteMaxProblem, run: Run) -> None:
        super().__init__(problem, run)
        # The joint smoothness also depends on the size of the Jacobian, so it is never declared.
        self.piece_smoothness, self._declared = problem.smoothness, None
        self._fun = problem.fun
        self._linearized: deque[tuple[Array, tuple[Array, Array]]] = deque(maxlen=4)

    def pieces(self, x: Array) -> tuple[Array, Any]:
        """Return the values and the Jacobian, which is a dense or a CSR matrix."""
        for known, pieces in self._linearized:
            if known is x:
                return pieces
        self.run.passes += 1
        pieces = _linearize(self._fun, self.x_space, x)
        if pieces[0].size != self.y_space.size:
            raise ValueError(f"fun returned {pieces[0].size} values, but {self.y_space.size} at x0")
        self._linearized.appendleft((x, pieces))
        return pieces

    def _evaluate(self, point: Point) -> Point:
        values, jacobian = self.pieces(point.x)
        with np.errstate(invalid="ignore", over="ignore"):  # the run ends as diverged
            return Point(point.y @ jacobian, values)

    def objective(self, point: Point) -> float:
        return float(self.pieces(point.x)[0].max())

    def scale(self, first: Outset, now: Assessment) -> float:
        scale = super().scale(first, now)
        if now.gap is None:
            return scale
        # One steep piece can dwarf the least maximum, which counts too unless it is about zero.
        return min(scale, max(abs(now.objective or 0.0), 1e-3 * scale))

    def maximize(self, x: Array) -> Array:
        """Return a y that attains the maximum."""
        return self.y_space.given._farthest(self.pieces(x)[0])

    @property
    def weakness(self) -> float:
        return self.piece_smoothness or self.smoothness
