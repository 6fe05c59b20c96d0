"""Stochastic inner loops around a user's component gradient.

Each loop is a plain function that takes `add_grad` and `move` as arguments. It runs as it stands
around a Python `add_grad`, and `compiled` turns the same source into machine code around a Numba
one. Points and gradients are pairs of vectors, updated in place.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba

from .._checks import Array
from .jit import kernel
from .projections import EVERYWHERE, project

Pair = tuple[Array, Array]


@functools.cache
def compiled(loop: Callable) -> Callable:
    """Compile a loop, for this process only: it is specialised to the user's function."""
    return numba.njit(nogil=True)(loop)


@kernel()
def move(side: tuple, v: Array, gradient: Array) -> None:
    """Take a projected step. `side` holds the step, with any proximal term, and then the set."""
    keep, rate, offset, kind, vectors, number, work = side
    for j in range(v.size):
        v[j] = keep * v[j] + rate * gradient[j] + offset[j]
    if kind != EVERYWHERE:
        project(v, kind, vectors, number, work)


@kernel()
def assign(target: Pair, source: Pair) -> None:
    for j in range(source[0].size):
        target[0][j] = source[0][j]
    for j in range(source[1].size):
        target[1][j] = source[1][j]


@kernel()
def exchange(fresh: Array, table: Array, i: int, mean: Array, estimate: Array) -> None:
    """Form SAGA's estimate, then move the `fresh` gradient of component `i` into the table."""
    for j in range(fresh.size):
        change = fresh[j] - table[i, j]
        estimate[j] = mean[j] + change
        mean[j] += change / table.shape[0]
        table[i, j], fresh[j] = fresh[j], 0.0


def accumulate(add_grad: Callable, data: Any, batch: Any, point: Pair, total: Pair) -> None:
    """Add the mean gradient of `batch` to `total`."""
    (x, y), (gx, gy) = point, total
    for i in batch:
        add_grad(data, i, x, y, 1.0 / len(batch), gx, gy)


def svrg(
    add_grad: Callable, data: Any, move: Callable, sides: tuple, samples: Array, state: tuple
) -> None:
    """Take a step for each sample, along its gradient corrected at the anchor."""
    (x, y), (ax, ay), full, (gx, gy) = state
    for i in samples:
        assign((gx, gy), full)
        add_grad(data, i, x, y, 1.0, gx, gy)
        add_grad(data, i, ax, ay, -1.0, gx, gy)
        move(sides[0], x, gx)
        move(sides[1], y, gy)


def svre(
    add_grad: Callable, data: Any, move: Callable, sides: tuple, samples: Array, state: tuple
) -> None:
    """Take an extragradient step for each two samples, along SVRG's estimates."""
    (x, y), (ax, ay), full, (gx, gy), (ahead_x, ahead_y) = state
    for t in range(0, len(samples) - 1, 2):
        assign((gx, gy), full)
        add_grad(data, samples[t], x, y, 1.0, gx, gy)
        add_grad(data, samples[t], ax, ay, -1.0, gx, gy)
        assign((ahead_x, ahead_y), (x, y))
        move(sides[0], ahead_x, gx)
        move(sides[1], ahead_y, gy)
        assign((gx, gy), full)
        add_grad(data, samples[t + 1], ahead_x, ahead_y, 1.0, gx, gy)
        add_grad(data, samples[t + 1], ax, ay, -1.0, gx, gy)
        move(sides[0], x, gx)
        move(sides[1], y, gy)


def saga(
    add_grad: Callable, data: Any, move: Callable, sides: tuple, samples: Array, state: tuple
) -> None:
    """Take a step for each sample, along its gradient corrected by the table of old ones."""
    (x, y), (fresh_x, fresh_y), (gx, gy), table, mean = state
    for i in samples:
        add_grad(data, i, x, y, 1.0, fresh_x, fresh_y)
        exchange(fresh_x, table[0], i, mean[0], gx)
        exchange(fresh_y, table[1], i, mean[1], gy)
        move(sides[0], x, gx)
        move(sides[1], y, gy)


def sarah(
    add_grad: Callable, data: Any, move: Callable, side: Any, batches: Any, state: tuple
) -> None:
    """Run SREDA's ConcaveMaximizer, with an ascent step between one batch and the next.

    `(v, u)` comes in as an estimate of the gradient at `(old_x, old_y)`, and leaves as one at the
    last `(x, y)`.
    """
    (x, y), (old_x, old_y), (v, u) = state
    for t in range(len(batches)):
        if t > 0:
            assign((old_x, old_y), (x, y))
            move(side, y, u)
        scale = 1.0 / len(batches[t])
        for i in batches[t]:
            add_grad(data, i, x, y, scale, v, u)
            add_grad(data, i, old_x, old_y, -scale, v, u)
