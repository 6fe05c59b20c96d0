"""The SVRG, SAGA, SARAH and SVRE inner loops over the rows of a DRO problem.

With the adversary's response to its own loss in closed form, a row's gradient is a multiple of
the row. A step reads that row and one line of `Epoch.table`, and nothing else of size n or d.
"""

from typing import Any, NamedTuple

from numpy import uint64

from .._checks import Array
from .intrinsics import prefetch
from .jit import inline, kernel
from .lazy import DRIFT, GAIN, VALUE, dot, dot_again, push, scale_step, tick
from .losses import evaluate_in_place, n_outputs
from .rows import entry, request_row, request_span, span
from .vectors import at, clip

OFFSET, SLOPE, FLOOR, TARGET, SHARE, WEIGHT, MEMORY = range(7)
PREVIOUS = 3


class Epoch(NamedTuple):
    """All that a loop reads and writes.

    Attributes
    ----------
    table
        A line for each row. Its ratio is ``clip(OFFSET + SLOPE * (loss - shift), FLOOR, cap)``.
        SHARE is its p, and WEIGHT its p over its chance of being drawn. From MEMORY on stands its
        remembered gradient in each prediction, and then in the shift.
    scalars
        VALUE, DRIFT, GAIN and PREVIOUS of each intercept, and then of the shift.
    scratch
        Two gradients.
    """

    rows: Any
    loss: Any
    weights: Any
    table: Array
    scalars: Array
    scratch: Array
    cap: float


@inline()
def _scalar(epoch: Epoch, k: int, lag: int) -> float:
    if lag < 0:
        return epoch.scalars[k, PREVIOUS]
    return epoch.scalars[k, VALUE] - (epoch.scalars[k, DRIFT] if lag > 0 else 0.0)


@inline()
def _gradient(epoch: Epoch, i: int, lag: int, out: Array) -> None:
    """Turn row i times the coefficients into its gradient in its predictions and in the shift."""
    outputs, line = n_outputs(epoch.loss), epoch.table[uint64(i)]
    for k in range(outputs):
        out[k] += _scalar(epoch, k, lag)
    loss = evaluate_in_place(epoch.loss, out, line[TARGET]) - _scalar(epoch, outputs, lag)
    ratio = clip(line[OFFSET] + line[SLOPE] * loss, line[FLOOR], epoch.cap)
    for k in range(outputs):
        out[k] *= ratio
    out[outputs] = -ratio


@inline()
def _news(epoch: Epoch, i: int, lag: int, out: Array) -> None:
    """Write row i's gradient less the remembered one."""
    dot(epoch.weights, epoch.rows, i, n_outputs(epoch.loss), lag, out)
    _gradient(epoch, i, lag, out)
    for k in range(n_outputs(epoch.loss) + 1):
        out[k] -= epoch.table[uint64(i), MEMORY + k]


@inline()
def _push(epoch: Epoch, i: int, gradient: Array, once: float, always: float) -> None:
    outputs, moves = n_outputs(epoch.loss), False
    for k in range(outputs + 1):
        c = gradient[k]
        moves |= (c != 0) & (k < outputs)
        epoch.scalars[k, VALUE] -= epoch.scalars[k, GAIN] * once * c
        epoch.scalars[k, DRIFT] += epoch.scalars[k, GAIN] * always * c
    if moves:
        push(epoch.weights, epoch.rows, i, outputs, gradient, once, always)


@inline()
def _tick(epoch: Epoch) -> None:
    tick(epoch.weights)
    for k in range(n_outputs(epoch.loss) + 1):
        epoch.scalars[k, PREVIOUS] = epoch.scalars[k, VALUE]
        epoch.scalars[k, VALUE] -= epoch.scalars[k, DRIFT]


@inline()
def _draw(epoch: Epoch, order: Array, t: int) -> tuple[int, float]:
    """Return the t-th row and its weight, and start fetching the rows that follow."""
    if t + 6 < len(order):
        request_span(epoch.rows, order[t + 6])
        line = uint64(order[t + 6] * epoch.table.shape[1])
        prefetch(epoch.table, line)
        prefetch(epoch.table, line + uint64(7))
        request_row(epoch.rows, order[t + 3])
    return order[t], epoch.table[uint64(order[t]), WEIGHT]


@kernel()
def svrg(epoch: Epoch, order: Array) -> None:
    news = epoch.scratch[0]
    for t in range(len(order)):
        i, weight = _draw(epoch, order, t)
        _news(epoch, i, 0, news)
        _push(epoch, i, news, weight, 0.0)
        _tick(epoch)


@kernel()
def saga(epoch: Epoch, order: Array) -> None:
    news = epoch.scratch[0]
    for t in range(len(order)):
        i, weight = _draw(epoch, order, t)
        _news(epoch, i, 0, news)
        share = epoch.table[uint64(i), SHARE]
        _push(epoch, i, news, weight - share, share)
        _tick(epoch)
        for k in range(n_outputs(epoch.loss) + 1):
            epoch.table[uint64(i), MEMORY + k] += news[k]


@kernel()
def sarah(epoch: Epoch, order: Array) -> None:
    before, news = epoch.scratch[0], epoch.scratch[1]
    for t in range(len(order)):
        i, weight = _draw(epoch, order, t)
        _tick(epoch)
        dot(epoch.weights, epoch.rows, i, n_outputs(epoch.loss), -1, before)
        dot_again(epoch.weights, epoch.rows, i, n_outputs(epoch.loss), 0, news)
        _gradient(epoch, i, -1, before)
        _gradient(epoch, i, 0, news)
        for k in range(n_outputs(epoch.loss) + 1):
            news[k] -= before[k]
        _push(epoch, i, news, 0.0, weight)


@kernel()
def svre(epoch: Epoch, order: Array) -> None:
    ahead, news = epoch.scratch[0], epoch.scratch[1]
    for t in range(0, len(order) - 1, 2):
        i, first = _draw(epoch, order, t)
        j, second = _draw(epoch, order, t + 1)
        _news(epoch, i, 0, ahead)
        _push(epoch, i, ahead, first, 0.0)
        _news(epoch, j, 1, news)
        _push(epoch, i, ahead, -first, 0.0)
        _push(epoch, j, news, second, 0.0)
        _tick(epoch)


@kernel()
def slow_down(epoch: Epoch, factor: float) -> None:
    scale_step(epoch.weights, factor)
    for k in range(len(epoch.scalars)):
        epoch.scalars[k, DRIFT] *= factor
        epoch.scalars[k, GAIN] *= factor


class Snapshot(NamedTuple):
    """The rows at the start of an epoch. `level` to `cap` are their `RowModel`."""

    losses: Array
    slopes: Array
    curvatures: Array
    ratio: Array
    level: Array
    slope: Any
    floor: Any
    cap: float


@kernel()
def take_snapshot(
    rows: Snapshot, norms: Array, table: Array, curvature: Array, free: Array
) -> tuple[float, float]:
    """Fill in the table, and each row's p-weighted curvature in w and in the shift.

    Return the sums of the adversary's part of the first, and of the second.
    """
    all_stiffness = all_free = 0.0
    for i in range(len(table)):
        line, ratio, level = table[i], rows.ratio[i], rows.level[i]
        slope, floor = at(rows.slope, i), at(rows.floor, i)
        line[OFFSET], line[SLOPE], line[FLOOR] = level - slope * rows.losses[i], slope, floor
        square = 0.0
        for k in range(rows.slopes.shape[1]):
            line[MEMORY + k] = ratio * rows.slopes[i, k]
            square += rows.slopes[i, k] ** 2
        line[len(line) - 1] = -ratio
        free[i] = line[SHARE] * slope * ((level >= floor) & (level < rows.cap))
        stiffness = free[i] * square * norms[i]
        curvature[i] = line[SHARE] * norms[i] * ratio * rows.curvatures[i] + stiffness
        all_stiffness += stiffness
        all_free += free[i]
    return all_stiffness, all_free


@kernel(reorder=True)
def squared_norms(rows: Any, gains: Any, out: Array) -> None:
    """Write each row's squared norm, with column j weighted by ``gains[j]``."""
    for i in range(len(out)):
        start, stop = span(rows, i)
        total = 0.0
        for k in range(start, stop):
            j, value = entry(rows, k, start)
            total += at(gains, j) * value * value
        out[i] = total


@kernel()
def shuffled_sample(chances: Array, uniforms: Array, out: Array) -> None:
    """Draw rows by systematic sampling, in random order.

    Each row comes up its expected number of times, rounded up or down. That has less variance
    than independent draws, and needs no search.
    """
    reach, i = chances[0] * len(out), 0
    for t in range(len(out)):
        while reach <= t + uniforms[0] and i < len(chances) - 1:
            i += 1
            reach += chances[i] * len(out)
        swap = int(uniforms[t] * (t + 1))
        out[t] = out[swap]
        out[swap] = i
