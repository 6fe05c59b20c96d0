"""What a run's past says of the problem: how large an error is, and whether a variable runs off."""

import math
from collections import deque

from .._oracle import Assessment, Point
from .vectors import norm, work

# A point is far from another if they differ by this share of the distance that x has ranged over.
FAR = 0.1


class Trail:
    """A few of a run's iterates: one whenever the error has fallen fourfold."""

    def __init__(self) -> None:
        # Ten span more than the factor between a far point's error and the tolerance.
        self._marks: deque[Assessment] = deque(maxlen=10)
        self._first: Assessment
        self._slope: Point
        self._count = 0
        # The greatest lengths of x and y and the least residual: now, and at iterate 1, 2, 4....
        self._records = {"x": 0.0, "y": 0.0, "residual": math.inf}
        self._past: list[dict[str, float]] = []

    def add(self, now: Assessment, gradient: Point) -> None:
        if not self._count:
            self._first, self._slope = now, gradient
        if not self._marks or now.error <= self._marks[-1].error / 4:
            self._marks.append(now)
        records = self._records
        records["x"], records["y"] = max(records["x"], norm(now.x)), max(records["y"], norm(now.y))
        records["residual"] = min(records["residual"], now.stationarity)
        self._count += 1
        if self._count.bit_count() == 1:
            self._past.append(records.copy())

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
        # A gap grows at most as the square of the distance. It also overstates the error, so it
        # gets no benefit of the doubt from the fourfold spacing of the marks.
        power, doubt = (1, 1) if now.gap is None else (2, 4)
        errors = [
            mark.error * (reach / d) ** power / doubt
            for mark, d in zip(marks, distances, strict=True)
            if d > FAR * reach
        ]
        if not errors:
            return None
        # Where the solution is not attained or not unique, x travels however small the error is.
        scale = max(min(errors), (1e-6 if now.gap is None else 1e-9) * self._first.error)
        if now.gap is None:
            return scale
        # A small modulus inflates every gap, but not what the first gradient says f can vary by.
        move = Point(now.x - self._first.x, now.y - self._first.y)
        return min(scale, max(work(self._slope, move), 1e-4 * scale))

    def runs_off(self, name: str) -> bool:
        """Tell whether x or y has gone on growing, or has leapt, while the residual stood still."""
        if self._count < 16 or self._records["residual"] < self._past[-2]["residual"] / 2:
            return False
        now, past = self._records[name], [each[name] for each in self._past]
        return now > min(1.5 * past[-2], 1e9 * next(filter(None, past), math.inf))
