"""EGDA: descent in x, and in y an ascent along a gradient predicted from a gradient difference.

Liu, Shang, An, Liu, Liu and Lin, A Single-Loop Accelerated Extra-Gradient Difference Algorithm
with Improved Complexity Bounds for Constrained Minimax Optimization, NeurIPS 2023.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from .._general.oracle import GradientOracle
from .._general.vectors import norm
from .._oracle import Point
from ._base import Solver
from ._steps import two_timescales


@dataclass(frozen=True)
class EGDA(Solver[GradientOracle]):
    """The extra-gradient difference algorithm (Algorithm 1).

    It has no guarantee here: like GDA, it fails on a bilinear game. The theorem's dual step is
    proportional to a squared gradient difference that starts at zero, which leaves y where it
    began, so the steps are constant by default. The predicted point is projected onto y's set, so
    that the gradient is only ever taken there.

    Parameters
    ----------
    step_x, step_y : float, optional
        The defaults are those of `GDA`.
    beta : float, optional
        The weight of the gradient difference. The default is 1 / (60 L).
    momentum : float
        The paper's tau, the share of the old y in the new one.
    rule : {"constant", "theorem"}
        With "theorem", the dual step is that of Theorem 1, and at most `step_y`.
    """

    step_x: float | None = None
    step_y: float | None = None
    beta: float | None = field(default=None, metadata={"at_least": 0})
    momentum: float = field(default=0.5, metadata={"at_least": 0, "below": 1})
    rule: Literal["constant", "theorem"] = "constant"

    _name = "egda"

    def _iterate(self, oracle: GradientOracle, point: Point) -> Iterator[Point]:
        predicted = before = point.y
        while True:
            x, y, gradient = point.x, point.y, oracle.gradient(point)
            step_x, step_y = two_timescales(oracle, self.step_x, self.step_y)
            beta = 1 / (60 * oracle.smoothness) if self.beta is None else self.beta
            slope = oracle.gradient_y(Point(x, predicted))
            difference = slope - oracle.gradient_y(Point(x, before))
            if self.rule == "theorem":
                ratio = norm(difference) / (norm(slope) or 1.0)
                step_y = min(beta * ratio**2 / 2, 1 / (28 * oracle.smoothness), step_x, step_y)
            corrected = oracle.ascend(y, slope, step_y) if step_y else y
            predicted, before = oracle.admit_y(y + beta * difference), y
            point = Point(
                oracle.descend(x, gradient.x, step_x), y + (1 - self.momentum) * (corrected - y)
            )
            yield point
