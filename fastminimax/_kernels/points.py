"""Arithmetic that every iteration on a user's problem repeats.

On a small problem a NumPy call costs more than its arithmetic, so these make one call of several.
"""

import math

import numpy as np

from .._checks import Array
from .jit import kernel
from .projections import project_simplex


@kernel(reorder=True)
def distance(ax: Array, ay: Array, bx: Array, by: Array) -> float:
    """Return the Euclidean distance between two pairs of vectors."""
    squares = 0.0
    for i in range(ax.size):
        squares += (ax[i] - bx[i]) ** 2
    for i in range(ay.size):
        squares += (ay[i] - by[i]) ** 2
    return math.sqrt(squares)


@kernel(allocates=True)
def simplex_step(
    v: Array, slope: Array, step: float, caps: Array, total: float, out: Array
) -> float:
    """Project ``v + step * slope`` onto simplices, into `out`, and return its distance from v."""
    for i in range(v.size):
        out[i] = v[i] + step * slope[i]
    work = np.empty(caps.size, np.intp)
    for first in range(0, v.size, caps.size):
        project_simplex(out[first : first + caps.size], caps, total, work)
    squares = 0.0
    for i in range(v.size):
        squares += (out[i] - v[i]) ** 2
    return math.sqrt(squares)


@kernel()
def simplex_gain(v: Array, slope: Array, width: int, total: float) -> tuple[float, float]:
    """Return the most that ``slope @ v`` can rise within simplices, and the size of its terms."""
    rise, terms = 0.0, 0.0
    for first in range(0, v.size, width):
        top = -math.inf
        for i in range(first, first + width):
            top = max(top, slope[i])
        mass = 0.0
        for i in range(first, first + width):
            rise += (top - slope[i]) * v[i]
            terms += abs(slope[i]) * v[i]
            mass += v[i]
        rise += top * (total - mass)
        terms += abs(top) * total
    return rise, terms
