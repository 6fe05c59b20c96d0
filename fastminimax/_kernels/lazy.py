"""Coefficients whose dense update is deferred, so that a stochastic step costs one row.

Every step ends with ``w = soft_threshold(w - drift, threshold) / (1 + shrink)`` in all
coordinates: the snapshot's gradient, the l1 norm, and an implicit step on the ridge. Both forms
below give that result while touching only the coordinates that a row holds. They keep all the
numbers of a column side by side, so that an entry is read once for all the outputs.
"""

import math
from typing import Any, NamedTuple

from numpy import uint64

from .._checks import Array
from .jit import inline, kernel, method
from .rows import add_row_to_lines, entry, row_times_lines, span
from .vectors import at as pick

VALUE, DRIFT, GAIN, THRESHOLD, SHRINK, RATE, STAMP = range(7)


class ScaledWeights(NamedTuple):
    """For one shrink and no threshold: ``w = scale * value - elapsed * drift``.

    `table` is flat: for each column the values of all outputs, and then their drifts. `clock` is
    (scale, elapsed, pace), where the pace multiplies the gain, the shrink and the drift. `line` is
    scratch space as long as a column's part of the table. `gains` are the columns' multiples of
    the `gain`, or one number.
    """

    table: Array
    clock: Array
    line: Array
    gain: float
    shrink: float
    gains: Any

    def dot(self, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
        if outputs > 1:
            for k in range(2 * outputs):
                self.line[k] = 0.0
            row_times_lines(rows, i, self.table, self.line)
        else:
            start, stop = span(rows, i)
            values = drifts = 0.0
            for k in range(start, stop):
                j, a = entry(rows, k, start)
                values += a * self.table[j + j]
                drifts += a * self.table[j + j + uint64(1)]
            self.line[0], self.line[1] = values, drifts
        dot_again(self, rows, i, outputs, lag, out)

    def dot_again(self, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
        scale, elapsed, pace = self.clock[0], self.clock[1], self.clock[2]
        divisor = 1 + pace * self.shrink
        if lag > 0:
            scale, elapsed = scale / divisor, (elapsed + pace) / divisor
        elif lag < 0:
            scale, elapsed = scale * divisor, elapsed * divisor - pace
        for k in range(outputs):
            out[k] = scale * self.line[k] - elapsed * self.line[outputs + k]

    def push(
        self, rows: Any, i: int, outputs: int, gradient: Array, once: float, always: float
    ) -> None:
        to_drift = self.gain * always
        to_value = (self.clock[1] * to_drift - self.clock[2] * self.gain * once) * (
            1 / self.clock[0]
        )
        if outputs > 1:
            for k in range(outputs):
                self.line[k], self.line[outputs + k] = (
                    to_value * gradient[k],
                    to_drift * gradient[k],
                )
            scales = self.line[: 2 * outputs if always != 0 else outputs]
            add_row_to_lines(rows, i, scales, self.gains, self.table, len(self.line))
            return
        to_value, to_drift = to_value * gradient[0], to_drift * gradient[0]
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            a *= pick(self.gains, j)
            self.table[j + j] += to_value * a
            if always != 0:
                self.table[j + j + uint64(1)] += to_drift * a

    def tick(self) -> None:
        if self.clock[0] < 1e-150:  # fold the scale in before it underflows
            for first in range(0, len(self.table), len(self.line)):
                for at in range(first, first + len(self.line) // 2):
                    self.table[at] *= self.clock[0]
            self.clock[0] = 1.0
        kept = 1 / (1 + self.clock[2] * self.shrink)
        self.clock[0] *= kept
        self.clock[1] = (self.clock[1] + self.clock[2]) * kept

    def scale_step(self, factor: float) -> None:
        self.clock[2] *= factor

    def read(self, out: Array) -> None:
        outputs = len(self.line) // 2
        for first in range(0, len(out), outputs):
            for at in range(first, first + outputs):
                value, drift = self.table[first + at], self.table[first + at + outputs]
                out[at] = self.clock[0] * value - self.clock[1] * drift


@inline()
def _glide(w: float, pull: float, shrink: float, rate: float, steps: float) -> float:
    """Apply ``w = (w - pull) / (1 + shrink)`` for `steps` steps; `rate` is log1p(shrink)."""
    if shrink == 0:
        return w - steps * pull
    x = steps * rate
    # Under the cut-off, the series' first omitted term is below a float64's last digit.
    series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720)))))
    lost = series if x < 8e-3 else -math.expm1(-x)
    return w - lost * (w + pull / shrink)


@inline()
def _advanced(table: Array, at: Any, steps: float) -> float:
    """Return a coordinate after `steps` more steps, in closed form between changes of sign."""
    w, drift, threshold = table[at, VALUE], table[at, DRIFT], table[at, THRESHOLD]
    shrink, rate = table[at, SHRINK], table[at, RATE]
    if threshold == 0:
        return _glide(w, drift, shrink, rate, steps)
    while steps > 0:
        if abs(w - drift) <= threshold:
            if abs(drift) <= threshold:
                return 0.0
            w, steps = 0.0, steps - 1
            continue
        sign = 1.0 if w > drift else -1.0
        pull = drift + sign * threshold
        end = _glide(w, pull, shrink, rate, steps)
        if not sign * end <= 0:
            return end
        to_zero = w / pull if shrink == 0 else math.log1p(shrink * w / pull) / rate
        taken = min(float(math.ceil(to_zero)) - 1, steps) if to_zero > 1 else 1.0
        w, steps = _glide(w, pull, shrink, rate, taken), steps - taken
    return w


class StampedWeights(NamedTuple):
    """For any separable penalty and preconditioner: a coordinate catches up when it is read.

    `table` has the columns named at the top of this module; `clock` is (steps taken,).
    """

    table: Array
    clock: Array

    def dot(self, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
        now = self.clock[0] + min(lag, 0)
        for m in range(outputs):
            out[m] = 0.0
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            for m in range(outputs):
                at = j * uint64(outputs) + uint64(m)
                w = _advanced(self.table, at, now - self.table[at, STAMP])
                self.table[at, VALUE], self.table[at, STAMP] = w, now
                out[m] += a * (_advanced(self.table, at, 1.0) if lag > 0 else w)

    def dot_again(self, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
        dot(self, rows, i, outputs, lag, out)

    def push(
        self, rows: Any, i: int, outputs: int, gradient: Array, once: float, always: float
    ) -> None:
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            for m in range(outputs):
                at = j * uint64(outputs) + uint64(m)
                self.table[at, VALUE] -= self.table[at, GAIN] * once * gradient[m] * a
                self.table[at, DRIFT] += self.table[at, GAIN] * always * gradient[m] * a

    def tick(self) -> None:
        self.clock[0] += 1

    def scale_step(self, factor: float) -> None:
        for at in range(len(self.table)):
            line = self.table[at]
            line[VALUE], line[STAMP] = (
                _advanced(self.table, at, self.clock[0] - line[STAMP]),
                self.clock[0],
            )
            for column in range(DRIFT, RATE):
                line[column] *= factor
            line[RATE] = math.log1p(line[SHRINK])

    def read(self, out: Array) -> None:
        for at in range(len(out)):
            out[at] = _advanced(self.table, at, self.clock[0] - self.table[at, STAMP])


@method()
def dot(self: Any, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
    """Write row `i` times the coefficients: of the step before, of now, or after this step.

    `lag` is -1, 0 or 1. The step before must be read first, and with nothing pushed `once` in it.
    """


@method()
def dot_again(self: Any, rows: Any, i: int, outputs: int, lag: int, out: Array) -> None:
    """Repeat the last call of `dot` with another lag, without reading the row if that can be."""


@method()
def push(
    self: Any, rows: Any, i: int, outputs: int, gradient: Array, once: float, always: float
) -> None:
    """Add multiples of row `i`, just read, times `gradient` to this step's and to the drift."""


@method()
def tick(self: Any) -> None:
    """End a step."""


@method()
def scale_step(self: Any, factor: float) -> None:
    """Multiply the length of all later steps."""


@method()
def read(self: Any, out: Array) -> None:
    """Write all the coefficients."""


@kernel()
def write_in(weights: ScaledWeights, w: Array, gradient: Array) -> None:
    """Fill the table, so that a first step follows `gradient`. Both have a line for each column."""
    outputs = w.shape[1]
    for j in range(len(w)):
        gain, line = weights.gain * pick(weights.gains, j), weights.table[2 * outputs * j :]
        for k in range(outputs):
            line[k], line[outputs + k] = w[j, k], gain * gradient[j, k] - weights.shrink * w[j, k]


@kernel()
def read_out(weights: Any, out: Array) -> None:
    read(weights, out)
