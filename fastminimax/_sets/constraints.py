"""A set as equations and inequalities, for the methods that solve a model of the problem."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array


class Constraints(NamedTuple):
    """What a step d from a point of a set must meet to stay in it.

    That is ``lower <= d <= upper``, ``sums @ d = 0`` and ``rows @ d + bends @ d**2 / 2 <= room``.
    The entries of d that `own` does not mark are auxiliary variables.
    """

    own: Array
    lower: Array
    upper: Array
    sums: Array
    rows: Array
    bends: Array
    room: Array

    @classmethod
    def free(cls, size: int) -> Self:
        """Return no constraints on `size` entries, for a set to replace the parts that it has."""
        none, far = np.zeros((0, size)), np.full(size, math.inf)
        return cls(np.ones(size, bool), -far, far, none, none, none, np.zeros(0))

    @classmethod
    def product(cls, factors: Sequence[Self]) -> Self:
        """Return the constraints on the factors' entries, one after the other."""
        return cls._make(
            np.concatenate(parts) if parts[0].ndim == 1 else block_diag(*parts)
            for parts in zip(*factors, strict=True)
        )
