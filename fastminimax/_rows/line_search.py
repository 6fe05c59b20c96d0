"""Searches along a line on cached margins. They cost O(n) a trial, and read no row."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._checks import Array
from .._engine.shards import PerRow
from .iterate import ROUNDING, Iterate

# A step that is right for a quadratic gains half of the slope. This much is worth a longer one.
_LONGER = 0.56


@dataclass(frozen=True, eq=False)
class LineSearch:
    """The line from `start` through `target`, along which the margins change by `change`.

    The searches keep one trial alive at a time, since each holds vectors as long as the data.
    """

    start: Iterate
    target: Array
    change: PerRow

    def at(self, length: float) -> Iterate:
        start = self.start
        x = self.target if length == 1 else start.x + length * (self.target - start.x)
        return start.oracle.evaluate(start.prediction.moved(x, self.change, length))

    def search(self, slope: float, extend: bool) -> tuple[Iterate, float]:
        """Return a point that gains a fair share of `slope`, and the length of the step to it."""
        noise = ROUNDING * abs(self.start.value)
        length, trial = 1.0, self.at(1.0)
        while not (rise := trial.value - self.start.value) <= 0.1 * length * slope + noise:
            del trial
            length *= min(0.5, max(0.1, -length * slope / (2 * (rise - length * slope))))
            if length < 1e-30:
                return self.start, 0.0
            trial = self.at(length)
        if length < 1 or not extend or rise > _LONGER * slope - noise:
            return trial, length
        value = trial.value
        del trial
        return self.extend(value)

    def extend(self, value: float) -> tuple[Iterate, float]:
        """Search beyond `target`, whose `value` is below the start's: double, then interpolate."""
        known = [(0.0, self.start.value), (1.0, value)]
        for length in 2.0, 4.0, 8.0:
            trial = self.at(length)
            known.append((length, trial.value))
            if length == 8 and trial.value < known[-2][1]:
                return trial, length
            del trial
            if not known[-1][1] < known[-2][1]:
                break
        best, lowest = known[-2]
        trial = self.at(length := _vertex(*known[-3:]))
        if trial.value <= lowest:
            return trial, length
        del trial
        return self.at(best), best


def _vertex(*points: tuple[float, float]) -> float:
    """Return where the parabola through three points is least, given that the middle is lowest."""
    (a, fa), (b, fb), (c, fc) = points
    left, right = (b - a) * (fc - fb), (c - b) * (fa - fb)
    shift = ((c - b) * right - (b - a) * left) / (2 * (left + right))
    return b + shift if math.isfinite(shift) else b
