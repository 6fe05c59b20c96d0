"""What a run's past says of the problem: how large an error is, and whether a variable runs off."""

import math
from collections import deque
from typing import NamedTuple

from .._oracle import Assessment
from .vectors import norm

# A point is far from another if they differ by this share of the distance that x has ranged over.
FAR = 0.1


def extrapolate(assessment: Assessment, share: float) -> float:
    """Return the error at a distance of which this point's from the solution is `share`."""
    return assessment.error / (share if assessment.gap is None else share**2)


class _Size(NamedTuple):
    x: float
    y: float
    stationarity: float


class Trail:
    """A few of a run's iterates: one whenever the error has fallen fourfold."""

    def __init__(self) -> None:
        # Ten span more than the factor between a far point's error and the tolerance.
        self._marks: deque[Assessment] = deque(maxlen=10)
        self._sizes: deque[_Size] = deque(maxlen=2)
        self._count = 0
        self._first: Assessment
        self._last: Assessment

    def add(self, now: Assessment) -> None:
        if not math.isfinite(now.stationarity):
            return
        if not self._count:
            self._first = now
        self._count, self._last = self._count + 1, now
        if not self._marks or now.error <= self._marks[-1].error / 4:
            self._marks.append(now)
        if self._count.bit_count() == 1:
            self._sizes.append(_Size(norm(now.x), norm(now.y), now.stationarity))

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
        errors = [
            extrapolate(mark, d / reach)
            for mark, d in zip(marks, distances, strict=True)
            if d > FAR * reach
        ]
        # Where the solution is not attained or not unique, x travels however small the error is.
        least = (1e-6 if now.gap is None else 1e-9) * self._first.error
        return max(min(errors), least) if errors else None

    def runaway(self) -> str | None:
        """Name the variable, if any, that has gone on growing while the residual stood still."""
        if self._count < 16 or self._last.stationarity < self._sizes[0].stationarity / 2:
            return None
        # The older size is from between a quarter and a half of the way through the run.
        before = self._sizes[0]
        growth = {
            name: norm(v) / size
            for name, v, size in (("x", self._last.x, before.x), ("y", self._last.y, before.y))
            if size and norm(v) > 1.5 * size
        }
        return max(growth, key=growth.__getitem__, default=None)
