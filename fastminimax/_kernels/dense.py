"""Sweeps over a dense matrix.

Products with a vector are bound by memory, and one core draws half as much again from four distant
streams as from one. So they walk the four quarters of the matrix in step.

`offsets` is None, or what to subtract from each column as it is read.
"""

from typing import Any

from .._checks import Array
from .jit import inline, kernel
from .vectors import less


@inline(reorder=True)
def _dots(rows: Any, offsets: Any, w: Array, b: float) -> tuple[float, float, float, float]:
    first, second, third, fourth = rows
    p = q = r = s = 0.0
    for j in range(len(w)):
        p += less(first[j], offsets, j) * w[j]
        q += less(second[j], offsets, j) * w[j]
        r += less(third[j], offsets, j) * w[j]
        s += less(fourth[j], offsets, j) * w[j]
    return p + b, q + b, r + b, s + b


@inline()
def _seek(c: Array, i: int, stop: int) -> tuple[int, float]:
    """Return the next row with a coefficient, and that; or the last one before `stop`, and 0."""
    for ahead in range(i + 1, stop):
        if c[ahead] != 0:
            return ahead, c[ahead]
    return stop - 1, 0.0


@kernel()
def times_vector(A: Array, offsets: Any, w: Array, b: float, out: Array) -> None:
    """Write ``A @ w + b``."""
    last, quarter = len(A) - 1, (len(A) + 3) // 4
    for i in range(quarter):
        j, k, m = min(i + quarter, last), min(i + 2 * quarter, last), min(i + 3 * quarter, last)
        out[i], out[j], out[k], out[m] = _dots((A[i], A[j], A[k], A[m]), offsets, w, b)


@kernel()
def transposed_times_vector(
    A: Array, offsets: Any, c: Array, w: Any, b: float, out: Array
) -> tuple[float, int]:
    """Add ``A.T @ c``, with c first multiplied by ``A @ w + b`` unless `w` is None.

    Return the sum of c, and the rows read, which are those where it is not zero.
    """
    n, total, read = len(c), 0.0, 0
    ends = (n + 3) // 4, (n + 1) // 2, (3 * n + 3) // 4
    i, j, k, m = -1, ends[0] - 1, ends[1] - 1, ends[2] - 1
    while True:
        (i, p), (j, q) = _seek(c, i, ends[0]), _seek(c, j, ends[1])
        (k, r), (m, s) = _seek(c, k, ends[2]), _seek(c, m, n)
        found = (p != 0) + (q != 0) + (r != 0) + (s != 0)
        if not found:
            return total, read
        first, second, third, fourth = rows = A[i], A[j], A[k], A[m]
        if w is not None:
            z = _dots(rows, offsets, w, b)
            p, q, r, s = p * z[0], q * z[1], r * z[2], s * z[3]
        for at in range(len(first)):
            out[at] += (
                p * less(first[at], offsets, at)
                + q * less(second[at], offsets, at)
                + r * less(third[at], offsets, at)
                + s * less(fourth[at], offsets, at)
            )
        total += p + q + r + s
        read += found


@kernel()
def scaled_rows(
    A: Array, offsets: Any, h: Array, sign: float, start: int, out: Array
) -> tuple[int, int]:
    """Fill `out` with ``sqrt(sign * h) * [row, 1]``, for rows from `start` where that is positive.

    Return the row to go on from, and the number written.
    """
    count = 0
    for i in range(start, len(h)):
        if sign * h[i] > 0:
            if count == len(out):
                return i, count
            row, line, scale = A[i], out[count], (sign * h[i]) ** 0.5
            for j in range(len(row)):
                line[j] = scale * less(row[j], offsets, j)
            line[len(row)] = scale
            count += 1
    return len(h), count


@kernel()
def take_rows(A: Array, offsets: Any, rows: Array, out: Array) -> None:
    """Write ``A[rows] - offsets``, rounded only afterwards to the type of `out`."""
    for i in range(len(rows)):
        row, line = A[rows[i]], out[i]
        for j in range(len(row)):
            line[j] = less(row[j], offsets, j)
