"""What a run's past says of the problem: how large an error is, and whether a variable runs off."""

import math
from collections import deque
from typing import NamedTuple

from .._oracle import Assessment
from .vectors import norm

# A point is far from another if they differ by this share of the distance that x has ranged over.
FAR = 0.1


class _Records(NamedTuple):
    """The greatest lengths of x and y so far, and the least residual."""

    x: float
    y: float
    stationarity: float


class Trail:
    """A few of a run's iterates: one whenever the error has fallen fourfold."""

    def __init__(self) -> None:
        # Ten span more than the factor between a far point's error and the tolerance.
        self._marks: deque[Assessment] = deque(maxlen=10)
        self._first: Assessment
        self._records, self._count = _Records(0.0, 0.0, math.inf), 0
        self._past: list[_Records] = []  # after 1, 2, 4, ... iterates

    def add(self, now: Assessment) -> None:
        if not math.isfinite(now.stationarity):
            return
        if not self._count:
            self._first = now
        if not self._marks or now.error <= self._marks[-1].error / 4:
            self._marks.append(now)
        x, y, least = self._records
        self._records = _Records(
            max(x, norm(now.x)), max(y, norm(now.y)), min(least, now.stationarity)
        )
        self._count += 1
        if self._count.bit_count() == 1:
            self._past.append(self._records)

    def earlier(self) -> Assessment:
        """Return an iterate from the last stretch of the run, which the slow directions rule."""
        return self._marks[-min(3, len(self._marks))]

    def scale(self, now: Assessment) -> float | None:
        """Return the error of a point as far from `now` as x has ranged; None if none was far.

        The iterate that makes it least decides. The first error would not do: a steep direction or
        a bad start inflates it without limit.
        """
        marks = [self._first, *self._marks]
        distances = [norm(now.x - mark.x) for mark in marks]
        reach = max(*distances, FAR * norm(now.x))
        power = 1 if now.gap is None else 2  # a gap grows as the square of the distance, at most
        errors = [
            mark.error * (reach / d) ** power
            for mark, d in zip(marks, distances, strict=True)
            if d > FAR * reach
        ]
        # Where the solution is not attained or not unique, x travels however small the error is.
        least = (1e-6 if now.gap is None else 1e-9) * self._first.error
        return max(min(errors), least) if errors else None

    def runs_off(self, name: str) -> bool:
        """Tell whether x or y has gone on growing, or has leapt, while the residual stood still."""
        if self._count < 16 or self._records.stationarity < self._past[-2].stationarity / 2:
            return False
        now, past = getattr(self._records, name), [getattr(each, name) for each in self._past]
        return now > min(1.5 * past[-2], 1e9 * next(filter(None, past), math.inf))
