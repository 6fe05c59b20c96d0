"""Accelerated gradient steps in one variable, the inner loop of the nested methods."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._checks import Array
from .._general.oracle import GradientOracle
from .._general.vectors import norm
from .._oracle import Halt, Point
from .._result import Status

Gradient = Callable[[Array], Array]


@dataclass
class _Nesterov:
    """Nesterov's method with backtracking, and with restarts in place of a known modulus."""

    advance: Callable[[Array, Array, float], Array]
    admit: Callable[[Array], Array]
    step: float

    def iterate(self, gradient: Gradient, v: Array, accuracy: float) -> Iterator[Array]:
        """Yield points, until the gradient mapping is within `accuracy` or lost in rounding."""
        ahead, slope, count, steepest, overflows = v, gradient(v), 0, 0.0, 0
        while True:
            new = self.advance(ahead, slope, self.step)
            if (moved := norm(new - ahead)) <= 1e-15 * norm(ahead):
                yield ahead
                return
            done = moved <= accuracy * self.step
            if done or (ahead - new) @ (new - v) > 0:
                count = 0
            following = self.admit(new + count / (count + 3) * (new - v)) if count else new
            try:
                following_slope = gradient(following)
            except Halt as halt:
                # An overflow may only mean that the step was too long.
                if halt.status is not Status.DIVERGED or (overflows := overflows + 1) > 10:
                    raise
                self.step, count = self.step / 4, 0
                continue
            bend = self.step * norm(following_slope - slope) / (norm(following - ahead) or moved)
            if bend > 1.2 and moved > 1e-13 * norm(ahead):
                self.step, count = self.step / 2, 0
                continue
            v, ahead, slope, count = new, following, following_slope, count + 1
            yield ahead
            steepest = max(steepest, bend)
            if steepest < 0.25 and moved < 1e6 * (1 + norm(ahead)) and self.step < 1e100:
                self.step, steepest = 2 * self.step, 2 * steepest
            if done:
                return

    def solve(self, gradient: Gradient, v: Array, accuracy: float) -> Array:
        return deque(self.iterate(gradient, v, accuracy), maxlen=1)[0]


class Responses:
    """Each player's best response to the other, to a given norm of the gradient mapping."""

    def __init__(self, oracle: GradientOracle) -> None:
        self._oracle = oracle
        self._x = _Nesterov(oracle.descend, oracle.admit_x, oracle.safe_step)
        self._y = _Nesterov(oracle.ascend, oracle.admit_y, oracle.safe_step)

    def minimize(self, point: Point, accuracy: float) -> Point:
        """Minimise over x, starting from `point`."""
        x = self._x.solve(lambda x: self._oracle.gradient(Point(x, point.y)).x, point.x, accuracy)
        return Point(x, point.y)

    def maximize(self, point: Point, accuracy: float) -> Point:
        """Maximise over y, starting from `point`."""
        y = self._y.solve(lambda y: self._oracle.gradient_y(Point(point.x, y)), point.y, accuracy)
        return Point(point.x, y)


def maximin(oracle: GradientOracle, point: Point) -> Iterator[Point]:
    """Yield the iterates of accelerated ascent on ``min_x f(x, y)``, for a strongly convex f."""
    responses = Responses(oracle)
    ascent = _Nesterov(oracle.ascend, oracle.admit_y, oracle.safe_step)

    def dual_gradient(y: Array) -> Array:
        nonlocal point
        # An error in x reaches the gradient in y magnified by up to this factor.
        magnification = 1 + oracle.coupling / (oracle.convexity or 0.0)
        point = responses.minimize(Point(point.x, y), 0.2 * accuracy / magnification)
        return oracle.gradient(point).y

    while True:
        accuracy = oracle.residual(point) / 10
        for _ in ascent.iterate(dual_gradient, point.y, accuracy):
            yield point
