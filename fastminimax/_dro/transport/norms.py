"""What a vector overshoots a ball by: the vector less its projection, for three norms.

By Moreau's identity, that is both the adversary's push under a proximal term, with a ball of the
dual norm, and the part of a gradient that no push can cancel, with a ball of the norm itself.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..regularizers import soft_threshold

DUAL = {1: math.inf, 2: 2, math.inf: 1}


class Face(NamedTuple):
    """The ball where a vector projects onto it.

    With the radius free to follow the vector, the Jacobian of the overshoot is
    ``diag(diagonal) - flat * outer(normal, normal)``. `normal` is the gradient of the norm.
    """

    normal: Array
    diagonal: Array | float
    flat: float


class Overshoot(ABC):
    """The overshoots of one vector, for balls of any radius. `reach` is its own norm."""

    reach: float

    def __init__(self, vector: Array) -> None:
        self._vector = vector

    @abstractmethod
    def size(self, radius: float) -> tuple[float, float]:
        """Return the overshoot's dual norm, and the rate at which it falls as the radius grows."""

    @abstractmethod
    def vector(self, radius: float) -> Array:
        """Return the overshoot."""

    @abstractmethod
    def face(self, radius: float) -> Face:
        """Describe the ball, for a radius below `reach`."""


class _Sphere(Overshoot):
    def __init__(self, vector: Array) -> None:
        super().__init__(vector)
        self.reach = float(np.linalg.norm(vector))

    def size(self, radius: float) -> tuple[float, float]:
        return max(self.reach - radius, 0.0), float(radius < self.reach)

    def vector(self, radius: float) -> Array:
        return self._vector * (self.size(radius)[0] / (self.reach or 1.0))

    def face(self, radius: float) -> Face:
        share = (self.reach - radius) / self.reach
        return Face(self._vector / self.reach, share, share)


class _Cube(Overshoot):
    def __init__(self, vector: Array) -> None:
        super().__init__(vector)
        self._sizes = np.abs(vector)
        self.reach = float(self._sizes.max())

    def size(self, radius: float) -> tuple[float, float]:
        outside = self._sizes[self._sizes > radius]
        return float((outside - radius).sum()), len(outside)

    def vector(self, radius: float) -> Array:
        return soft_threshold(self._vector, radius)

    def face(self, radius: float) -> Face:
        outside = self._sizes > radius
        count = int(outside.sum())
        return Face(np.sign(self._vector) * outside / count, 1.0 * outside, count)


class _Diamond(Overshoot):
    """The projection takes one level off every entry, so the overshoot is clipped at that."""

    def __init__(self, vector: Array) -> None:
        super().__init__(vector)
        sizes = np.sort(np.abs(vector))[::-1]
        self._sums = sizes.cumsum()
        # The radius at which each entry joins those above the level.
        self._joins = self._sums - sizes * np.arange(1, len(sizes) + 1)
        self.reach = float(self._sums[-1])

    def size(self, radius: float) -> tuple[float, float]:
        if radius >= self.reach:
            return 0.0, 0.0
        count = int(np.searchsorted(self._joins, radius, "right"))
        return float(self._sums[count - 1] - radius) / count, 1 / count

    def vector(self, radius: float) -> Array:
        level = self.size(radius)[0]
        return np.clip(self._vector, -level, level)

    def face(self, radius: float) -> Face:
        outside = np.abs(self._vector) > self.size(radius)[0]
        return Face(np.sign(self._vector) * outside, 1.0 - outside, 0.0)


def overshoot(vector: Array, norm: float) -> Overshoot:
    """Return the overshoots of `vector` for the balls of `norm`, which is 1, 2 or infinity."""
    return (_Sphere if norm == 2 else _Diamond if norm == 1 else _Cube)(vector)
