"""Coefficients whose dense update is deferred, so that a stochastic step costs one row.

Every step ends with ``w = soft_threshold(w - drift, threshold) / (1 + shrink)`` in all
coordinates: the snapshot's gradient, the l1 norm, and an implicit step on the ridge. Both forms
below give that result while touching only the coordinates that a row holds. Coordinate j of
output k is row ``j * outputs + k`` of a table that keeps a coordinate's numbers side by side.
"""

import math
from typing import Any, NamedTuple

from numpy import uint64

from .._checks import Array
from .jit import inline, kernel, method
from .rows import entry, span

VALUE, DRIFT, GAIN, THRESHOLD, SHRINK, RATE, STAMP = range(7)


class ScaledWeights(NamedTuple):
    """For one gain and shrink, and no threshold: ``w = scale * value - elapsed * drift``.

    `table` is flat, with the value and drift of each coordinate. `clock` is (scale, elapsed, pace),
    where the pace multiplies the gain, the shrink and the drift.
    """

    table: Array
    clock: Array
    gain: float
    shrink: float

    def dot(self, rows: Any, i: int, output: int, outputs: int, lag: int) -> float:
        scale, elapsed, pace = self.clock[0], self.clock[1], self.clock[2]
        divisor = 1 + pace * self.shrink
        if lag > 0:
            scale, elapsed = scale / divisor, (elapsed + pace) / divisor
        elif lag < 0:
            scale, elapsed = scale * divisor, elapsed * divisor - pace
        start, stop = span(rows, i)
        values = drifts = 0.0
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            at = uint64(2) * (j * uint64(outputs) + uint64(output))
            values += a * self.table[at]
            drifts += a * self.table[at + uint64(1)]
        return scale * values - elapsed * drifts

    def push(
        self, rows: Any, i: int, output: int, outputs: int, once: float, always: float
    ) -> None:
        to_drift = self.gain * always
        to_value = (self.clock[1] * to_drift - self.clock[2] * self.gain * once) * (
            1 / self.clock[0]
        )
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            at = uint64(2) * (j * uint64(outputs) + uint64(output))
            self.table[at] += to_value * a
            if always != 0:
                self.table[at + uint64(1)] += to_drift * a

    def tick(self) -> None:
        if self.clock[0] < 1e-150:  # fold the scale in before it underflows
            for at in range(0, len(self.table), 2):
                self.table[at] *= self.clock[0]
            self.clock[0] = 1.0
        kept = 1 / (1 + self.clock[2] * self.shrink)
        self.clock[0] *= kept
        self.clock[1] = (self.clock[1] + self.clock[2]) * kept

    def scale_step(self, factor: float) -> None:
        self.clock[2] *= factor

    def current(self, at: int) -> float:
        return self.clock[0] * self.table[2 * at] - self.clock[1] * self.table[2 * at + 1]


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

    def dot(self, rows: Any, i: int, output: int, outputs: int, lag: int) -> float:
        now, total = self.clock[0] + min(lag, 0), 0.0
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            at = j * uint64(outputs) + uint64(output)
            w = _advanced(self.table, at, now - self.table[at, STAMP])
            self.table[at, VALUE], self.table[at, STAMP] = w, now
            total += a * (_advanced(self.table, at, 1.0) if lag > 0 else w)
        return total

    def push(
        self, rows: Any, i: int, output: int, outputs: int, once: float, always: float
    ) -> None:
        start, stop = span(rows, i)
        for k in range(start, stop):
            j, a = entry(rows, k, start)
            at = j * uint64(outputs) + uint64(output)
            self.table[at, VALUE] -= self.table[at, GAIN] * once * a
            self.table[at, DRIFT] += self.table[at, GAIN] * always * a

    def tick(self) -> None:
        self.clock[0] += 1

    def scale_step(self, factor: float) -> None:
        for at in range(len(self.table)):
            line = self.table[at]
            line[VALUE], line[STAMP] = current(self, at), self.clock[0]
            for column in range(DRIFT, RATE):
                line[column] *= factor
            line[RATE] = math.log1p(line[SHRINK])

    def current(self, at: int) -> float:
        return _advanced(self.table, at, self.clock[0] - self.table[at, STAMP])


@method()
def dot(self: Any, rows: Any, i: int, output: int, outputs: int, lag: int) -> Any:
    """Return row `i` times the coefficients: of the step before, of now, or after this step.

    `lag` is -1, 0 or 1. The step before must be read first, and with nothing pushed `once` in it.
    """


@method()
def push(
    self: Any, rows: Any, i: int, output: int, outputs: int, once: float, always: float
) -> None:
    """Add multiples of row `i`, just read, to this step's gradient and to the drift's."""


@method()
def tick(self: Any) -> None:
    """End a step."""


@method()
def scale_step(self: Any, factor: float) -> None:
    """Multiply the length of all later steps."""


@method()
def current(self: Any, at: int) -> Any:
    """Return one coordinate."""


@kernel()
def read_out(weights: Any, out: Array) -> None:
    for at in range(len(out)):
        out[at] = current(weights, at)
