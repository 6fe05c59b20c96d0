"""One interface to the rows of CSR and dense matrices, and the sweeps built on it.

Indices are unsigned, which spares every access a test for wrap-around. No kernel needs sorted or
distinct column indices. Sweeps skip rows whose coefficient is zero and return how many they read.
Any `offsets` are subtracted from the entries of each column as they are read.
Entries may be float32; all arithmetic is float64. Dense rows have faster products in `dense`.
"""

from typing import Any, NamedTuple

from numpy import uint64

from .._checks import Array
from .intrinsics import add_four, prefetch
from .jit import by_type, inline, kernel, method
from .vectors import at, less

_ZERO, _ONE, _TWO, _FOUR = uint64(0), uint64(1), uint64(2), uint64(4)


class CsrRows(NamedTuple):
    """Rows of a CSR matrix. `indptr` may be a slice, since it holds absolute offsets."""

    values: Array
    indices: Array
    indptr: Array
    offsets: Any = None

    def span(self, i: int) -> tuple[Any, Any]:
        return uint64(self.indptr[uint64(i)]), uint64(self.indptr[uint64(i + 1)])

    def entry(self, k: Any, start: Any) -> tuple[Any, float]:
        j = uint64(self.indices[k])
        return j, less(self.values[k], self.offsets, j)

    def request_span(self, i: int) -> None:
        prefetch(self.indptr, uint64(i))

    def request_entry(self, k: Any) -> None:
        prefetch(self.values, k)
        prefetch(self.indices, k)


class DenseRows(NamedTuple):
    """Rows of a flattened C-ordered matrix."""

    values: Array
    width: int
    offsets: Any = None

    def span(self, i: int) -> tuple[Any, Any]:
        return uint64(i * self.width), uint64((i + 1) * self.width)

    def entry(self, k: Any, start: Any) -> tuple[Any, float]:
        return k - start, less(self.values[k], self.offsets, k - start)

    def request_span(self, i: int) -> None:
        pass

    def request_entry(self, k: Any) -> None:
        prefetch(self.values, k)


@method()
def span(self: Any, i: int) -> Any:
    """Return the positions at which row `i` starts and stops."""


@method()
def entry(self: Any, k: Any, start: Any) -> Any:
    """Return the column and value at position `k` of the row that begins at `start`."""


@method()
def request_span(self: Any, i: int) -> None:
    """Prefetch what `span` reads."""


@method()
def request_entry(self: Any, k: Any) -> None:
    """Prefetch what `entry` reads."""


@inline()
def request_row(rows: Any, i: int) -> None:
    """Prefetch the head of a row; the hardware follows a longer one by itself."""
    start, stop = span(rows, i)
    for k in range(start, min(stop + uint64(7), start + uint64(64)), uint64(8)):
        request_entry(rows, k)


@inline()
def request_lines(rows: Any, i: int, lines: Array, length: int) -> None:
    """Prefetch the lines of a flat matrix that a sparse row, itself at hand, will read."""
    start, stop = span(rows, i)
    for k in range(start, stop):
        first = entry(rows, k, start)[0] * uint64(length)
        for m in range(0, length, 8):
            prefetch(lines, first + uint64(m))


@inline()
def _sparse_dot(rows: CsrRows, i: int, w: Array) -> float:
    # Two sums by hand: left to reorder, LLVM emits gathers, which are slower than loads.
    k, stop = span(rows, i)
    even = odd = 0.0
    while k + _ONE < stop:
        (j, value), (twin, twin_value) = entry(rows, k, k), entry(rows, k + _ONE, k)
        even += value * w[j]
        odd += twin_value * w[twin]
        k += _TWO
    if k < stop:
        j, value = entry(rows, k, k)
        even += value * w[j]
    return even + odd


@inline(reorder=True)
def _dense_dot(rows: DenseRows, i: int, w: Array) -> float:
    start, stop = span(rows, i)
    total = 0.0
    for k in range(start, stop):
        j, value = entry(rows, k, start)
        total += value * w[j]
    return total


@by_type
def row_dot(rows: Any, i: Any, w: Any) -> Any:
    """Return row `i` times a vector."""
    if rows.instance_class is CsrRows:
        return lambda rows, i, w: _sparse_dot(rows, i, w)
    return lambda rows, i, w: _dense_dot(rows, i, w)


@inline()
def _four_entries(rows: Any, k: Any, start: Any, gains: Any, length: Any) -> tuple[Any, Any]:
    """Return where four entries' lines of this `length` begin, and their values times `gains`.

    Loops that store take their entries so. Loads that follow a store are slow to start, and here
    the lines' misses of the cache overlap.
    """
    (a, s), (b, t) = entry(rows, k, start), entry(rows, k + _ONE, start)
    (c, u), (d, v) = entry(rows, k + _TWO, start), entry(rows, k + _TWO + _ONE, start)
    values = s * at(gains, a), t * at(gains, b), u * at(gains, c), v * at(gains, d)
    return (a * length, b * length, c * length, d * length), values


@inline()
def _gather(out: Array, lines: Array, starts: Any, values: Any) -> None:
    """Add `values` times the lines at `starts` to `out`."""
    k, count = _ZERO, uint64(len(out))
    while k + _FOUR <= count:
        add_four(out, _ZERO, lines, starts, values, k)
        k += _FOUR
    while k < count:
        total = out[k]
        for m in range(len(starts)):
            total += values[m] * lines[starts[m] + k]
        out[k] = total
        k += _ONE


@inline()
def _scatter(line: Array, lines: Array, starts: Any, values: Any) -> None:
    """Add `values` times `line` to the lines at `starts`, which need not be distinct."""
    k, count = _ZERO, uint64(len(line))
    while k + _FOUR <= count:
        for m in range(len(starts)):
            add_four(lines, starts[m], line, (_ZERO,), (values[m],), k)
        k += _FOUR
    while k < count:
        for m in range(len(starts)):
            lines[starts[m] + k] += values[m] * line[k]
        k += _ONE


@inline()
def row_times_lines(rows: Any, i: int, lines: Array, out: Array) -> None:
    """Add row `i` times a flattened matrix, whose lines are as long as `out`."""
    (start, stop), length = span(rows, i), uint64(len(out))
    rest = stop - (stop - start) % _FOUR
    for k in range(start, rest, _FOUR):
        starts, values = _four_entries(rows, k, start, 1.0, length)
        _gather(out, lines, starts, values)
    for k in range(rest, stop):
        j, value = entry(rows, k, start)
        _gather(out, lines, (j * length,), (value,))


@inline()
def add_row_to_lines(
    rows: Any, i: int, scales: Array, gains: Any, lines: Array, length: int
) -> None:
    """Add ``outer(row * gains, scales)`` to the heads of a flat matrix's lines of this `length`."""
    start, stop = span(rows, i)
    rest = stop - (stop - start) % _FOUR
    for k in range(start, rest, _FOUR):
        starts, values = _four_entries(rows, k, start, gains, uint64(length))
        _scatter(scales, lines, starts, values)
    for k in range(rest, stop):
        j, value = entry(rows, k, start)
        _scatter(scales, lines, (j * uint64(length),), (value * at(gains, j),))


@inline()
def _add_sparse(rows: CsrRows, i: int, scale: float, out: Array) -> None:
    start, stop = span(rows, i)
    k = start
    while k + _FOUR <= stop:
        columns, values = _four_entries(rows, k, start, 1.0, _ONE)
        for m in range(4):
            out[columns[m]] += scale * values[m]
        k += _FOUR
    while k < stop:
        j, value = entry(rows, k, start)
        out[j] += scale * value
        k += _ONE


@inline()
def _add_dense(rows: DenseRows, i: int, scale: float, out: Array) -> None:
    start, stop = span(rows, i)
    for k in range(start, stop):
        j, value = entry(rows, k, start)
        out[j] += scale * value


@by_type
def add_row(rows: Any, i: Any, scale: Any, out: Any) -> Any:
    """Add `scale` times row `i` to a vector."""
    if rows.instance_class is CsrRows:
        return lambda rows, i, scale, out: _add_sparse(rows, i, scale, out)
    return lambda rows, i, scale, out: _add_dense(rows, i, scale, out)


@kernel()
def times_vector(rows: CsrRows, w: Array, b: float, out: Array) -> None:
    """Write ``A @ w + b``."""
    for i in range(len(out)):
        out[i] = row_dot(rows, i, w) + b


@kernel()
def transposed_times_vector(rows: Any, c: Array, out: Array) -> tuple[float, int]:
    """Add ``A.T @ c``; return ``sum(c)`` and the rows read."""
    total, read = 0.0, 0
    for i in range(len(c)):
        if c[i] != 0:
            add_row(rows, i, c[i], out)
            total += c[i]
            read += 1
    return total, read


@kernel()
def gram_times_vector(rows: CsrRows, h: Array, w: Array, b: float, out: Array) -> tuple[float, int]:
    """Add ``A.T @ c`` for ``c = h * (A @ w + b)``, reading each row once; return as above."""
    total, read = 0.0, 0
    for i in range(len(h)):
        if h[i] != 0:
            c = h[i] * (row_dot(rows, i, w) + b)
            add_row(rows, i, c, out)
            total += c
            read += 1
    return total, read


@kernel()
def times_matrix(rows: Any, w: Array, out: Array) -> None:
    """Add ``A @ w`` for a flattened matrix `w`."""
    for i in range(len(out)):
        row_times_lines(rows, i, w, out[i])


@kernel()
def transposed_by_label(rows: Any, c: Array, labels: Array, out: Array) -> int:
    """Add ``outer([row, 1], c[i])``, flattened, to ``out[labels[i]]``. Skip negative labels."""
    read, last = 0, out.shape[1] - c.shape[1]
    for i in range(len(c)):
        if labels[i] >= 0:
            read += 1
            if c.shape[1] == 1:
                add_row(rows, i, c[i, 0], out[labels[i]])
            else:
                add_row_to_lines(rows, i, c[i], 1.0, out[labels[i]], c.shape[1])
            for m in range(c.shape[1]):
                out[labels[i], last + m] += c[i, m]
    return read


@kernel()
def mark_columns(rows: CsrRows, out: Array) -> None:
    for k in range(uint64(rows.indptr[0]), uint64(rows.indptr[-1])):
        out[rows.indices[k]] = True


@kernel()
def merge_repeats(rows: CsrRows, zeros: Array, norms: Array) -> None:
    """Correct the squared norms of rows that may store a column twice. `zeros` is a row's room."""
    for i in range(len(norms)):
        (start, stop), disorder = span(rows, i), 0
        for k in range(start + _ONE, stop):
            disorder += rows.indices[k] <= rows.indices[k - _ONE]
        if disorder:
            add_row(rows, i, 1.0, zeros)
            norms[i] = 0.0
            for k in range(start, stop):
                norms[i] += zeros[rows.indices[k]] ** 2
                zeros[rows.indices[k]] = 0.0


@kernel()
def count_kept(rows: CsrRows, places: Array) -> int:
    """Count the entries whose columns have a place that is not negative."""
    count = 0
    for k in range(uint64(rows.indptr[0]), uint64(rows.indptr[-1])):
        count += places[rows.indices[k]] >= 0
    return count


@kernel()
def copy_kept(rows: CsrRows, places: Array, values: Array, indices: Array, indptr: Array) -> None:
    """Copy those entries, with their places as columns. The first two arrays need one to spare."""
    count = uint64(0)
    for i in range(len(indptr) - 1):
        start, stop = span(rows, i)
        # Every entry is written and most are overwritten, since a branch would be mispredicted.
        for k in range(start, stop):
            place = places[rows.indices[k]]
            values[count], indices[count] = rows.values[k], place
            count += uint64(place >= 0)
        indptr[i + 1] = count


@kernel()
def column_moments(rows: Any, h: Array, out: Array) -> int:
    """Add the h-weighted sums of each column's entries and of their squares."""
    read = 0
    for i in range(len(h)):
        if h[i] != 0:
            read += 1
            start, stop = span(rows, i)
            for k in range(start, stop):
                j, value = entry(rows, k, start)
                out[j, 0] += h[i] * value
                out[j, 1] += h[i] * value * value
    return read


@inline()
def _own_terms(out: Array, j: Any, value: float, h: float) -> float:
    """Add an entry's halved square and its product with the ones; return it times `h`."""
    out[j, j] += 0.5 * h * value * value
    out[j, uint64(len(out) - 1)] += h * value
    return h * value


@kernel()
def half_gram(rows: Any, h: Array, out: Array) -> int:
    """Add a matrix G with ``G + G.T = B.T @ diag(h) @ B``, where B is A and a column of ones."""
    read, last = 0, uint64(len(out) - 1)
    for i in range(len(h)):
        if h[i] != 0:
            read += 1
            start, stop = span(rows, i)
            out[last, last] += 0.5 * h[i]
            # Two entries at a time, which halves the loads and the loops that mispredict.
            k = start
            if (stop - start) & _ONE:
                j, value = entry(rows, k, start)
                _own_terms(out, j, value, h[i])
                k += _ONE
            while k < stop:
                j, value = entry(rows, k, start)
                twin, twin_value = entry(rows, k + _ONE, start)
                line, scale = out[j], _own_terms(out, j, value, h[i])
                twin_line, twin_scale = out[twin], _own_terms(out, twin, twin_value, h[i])
                twin_line[j] += twin_scale * value
                for earlier in range(start, k):
                    other, other_value = entry(rows, earlier, start)
                    line[other] += scale * other_value
                    twin_line[other] += twin_scale * other_value
                k += _TWO
    return read
