"""Extragradient steps that are pulled back towards the start, so the gradient falls as 1 / k.

Yoon and Ryu, Accelerated Algorithms for Smooth Convex-Concave Minimax Problems with O(1/k^2) Rate
on Squared Gradient Norm, 2021.
Lee and Kim, Fast Extra Gradient Methods for Smooth Structured Nonconvex-Nonconcave Minimax
Problems, 2021.

Both papers are unconstrained, and here the steps are projected. The anchor also holds the rate
down to 1 / k where a linear one is possible, so by default it is moved as the iterates improve.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from .._general.oracle import GradientOracle
from .._general.vectors import between
from .._oracle import Point
from ._base import Solver
from ._steps import restarted


class _Anchored(Solver[GradientOracle]):
    restart: bool

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        phase = partial(self._phase, oracle)
        return restarted(oracle, phase, point) if self.restart else phase(point)

    @abstractmethod
    def _phase(self, oracle: GradientOracle, anchor: Point) -> Iterator[Point]:
        """Run the method as printed."""


@dataclass(frozen=True)
class EAG(_Anchored):
    """The extra anchored gradient method with a constant step, for convex-concave problems.

    Parameters
    ----------
    step : float, optional
        The default is 1 / (2 L), where the theorem has 1 / (8 L).
    restart : bool
        Whether to move the anchor.
    """

    step: float | None = None
    restart: bool = True

    _name = "eag"

    def _phase(self, oracle: GradientOracle, anchor: Point) -> Iterator[Point]:
        point = anchor
        for k in count():
            gradient, step = oracle.gradient(point), self.step or 0.5 / oracle.smoothness
            pulled = between(point, anchor, 1 / (k + 2))
            ahead = oracle.move(pulled, gradient, step)
            point = oracle.move(pulled, oracle.gradient(ahead), step)
            yield point


@dataclass(frozen=True)
class FEG(_Anchored):
    """The fast extragradient method, for convex-concave and negatively comonotone problems.

    Parameters
    ----------
    step : float, optional
        The default is 0.9 / L.
    comonotonicity : float
        The paper's rho, above ``-step / 2``. It is 0 for a convex-concave problem.
    restart : bool
        Whether to move the anchor.
    """

    step: float | None = None
    comonotonicity: float = field(default=0.0, metadata={"above": None})
    restart: bool = True

    _name = "feg"

    def _phase(self, oracle: GradientOracle, anchor: Point) -> Iterator[Point]:
        # `field` is (gx, -gy) at the point, plus the normal vector that the projection took off.
        point, field = anchor, Point(0.0 * anchor.x, 0.0 * anchor.y)
        for k in count():
            step, pull = self.step or 0.9 / oracle.smoothness, 1 / (k + 1)
            pulled = _less(
                between(point, anchor, pull), field, 2 * self.comonotonicity * (1 - pull)
            )
            slope = oracle.gradient(oracle.admit(_less(pulled, field, step * (1 - pull))))
            point = oracle.move(pulled, slope, step)
            gradient = oracle.gradient(point)
            field = Point(
                (pulled.x - point.x) / step + gradient.x - slope.x,
                (pulled.y - point.y) / step - gradient.y + slope.y,
            )
            yield point


def _less(point: Point, field: Point, step: float) -> Point:
    return Point(point.x - step * field.x, point.y - step * field.y)
