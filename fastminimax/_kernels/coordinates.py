"""Coordinate descent on a quadratic plus an l1 norm."""

from .._checks import Array
from .jit import kernel


@kernel()
def descend_coordinates(matrix: Array, l1: Array, sweeps: int, x: Array, gradient: Array) -> None:
    """Minimise over each coordinate in turn, keeping the quadratic's `gradient` up to date."""
    for _ in range(sweeps):
        for j in range(len(x)):
            if matrix[j, j] > 0:
                pull = matrix[j, j] * x[j] - gradient[j]
                best = (pull - min(max(pull, -l1[j]), l1[j])) / matrix[j, j]
                change, x[j] = best - x[j], best
                if change != 0:
                    for k in range(len(x)):
                        gradient[k] += change * matrix[j, k]
