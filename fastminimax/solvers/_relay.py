"""Runs several methods in stints, and hands the best point from one to the next."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from .._general.vectors import length
from .._oracle import Halt, Point
from .._result import Status
from ._balance import Balanced

# A method whose residual is this many times the best one has blown up.
_BLOW_UP = 1e8
# A point that has grown so much while the residual stood still has no solution to go to.
_RUNAWAY = 1e12


@dataclass(eq=False)
class Entrant:
    """A method and its record. Work is counted in passes.

    Attributes
    ----------
    share : float
        Its claim on the work while no method stands out.
    wait : float
        The work that is done before its first stint.
    toll : float
        The work charged for each of its iterates, beside their passes.
    rate : float
        The fall of the residual's logarithm for each unit of work, in its last stint.
    failed : bool
        Whether that stint ended with the method giving up or blowing up.
    """

    method: Callable[[Point], Iterator[Point]]
    share: float
    wait: float = 0.0
    toll: float = 0.0
    rate: float = 0.0
    work: float = 0.0
    failed: bool = False
    points: Iterator[Point] | None = None
    began_at: Point | None = None


class Relay:
    """Gives most of the work to the entrant that lowers the residual fastest.

    An entrant is restarted only when another has halved the residual. So either the residual halves
    without end, or each goes on undisturbed with its share of the work, and keeps its guarantee.
    """

    def __init__(self, geometry: Balanced, point: Point, entrants: list[Entrant]) -> None:
        self._geometry, self._oracle, self._entrants = geometry, geometry.oracle, entrants
        self._best, self._latest = (point, self._oracle.gradient(point)), point
        self._work = 0.0

    def run(self) -> Iterator[Point]:
        """Yield the iterates of all the stints."""
        geometry, measured, halved = self._geometry, 0.0, 0.0
        size = length(self._latest)
        while not all(entrant.failed for entrant in self._entrants):
            self._oracle.run.check()
            entrant, before = self._choose(), self._best
            work = yield from self._stint(entrant)
            first, last = (max(geometry.residual(*pair), 1e-300) for pair in (before, self._best))
            entrant.rate = (math.log(first) - math.log(last)) / work
            entrant.work, self._work = entrant.work + work, self._work + work
            if last < first / 2:
                halved = self._work
                for other in self._entrants:
                    if other is not entrant:
                        other.points, other.failed = None, False
            size = size or length(self._latest)
            if self._work > 2 * halved + 200:
                if length(self._latest) > _RUNAWAY * size:
                    break
                if last <= 1e-15 * geometry.smoothness * geometry.length(self._best[0]):
                    return  # what is left is rounding
            if self._work > 2 * measured + 50:
                measured = self._work
                geometry.measure(self._best[0])
        raise Halt(Status.DIVERGED)

    def _choose(self) -> Entrant:
        ready = [entrant for entrant in self._entrants if entrant.wait <= self._work]
        leader = max(ready, key=lambda entrant: entrant.rate)
        # What the leader would gain, at its pace, by as much work again as has been done.
        outlook = leader.rate * (self._work + 50)
        if outlook > 6 or (leader.rate and not leader.work):
            return leader
        favour = 4 if outlook > 1 else 1
        return min(
            ready, key=lambda each: each.work / each.share / (favour if each is leader else 1)
        )

    def _stint(self, entrant: Entrant) -> Generator[Point, None, float]:
        """Yield an entrant's iterates for a fifth of the work so far, and return the work."""
        run, geometry, best = self._oracle.run, self._geometry, self._best[0]
        if entrant.points is None:
            # From the same point a method would only fail in the same way.
            start = self._latest if entrant.began_at is best else best
            entrant.points, entrant.began_at = entrant.method(start), best
        began, span, count = run.passes, 30 + self._work / 5, 0
        record, weight, entrant.failed = math.inf, math.nan, False
        # A method that pays a toll has paid for a model too, and gets some steps out of it.
        while run.passes - began + count * entrant.toll < span or (entrant.toll and count < 10):
            if (point := self._next(entrant, began + 2 * (span + entrant.wait))) is None:
                break
            if weight != geometry.weight:
                record, weight = geometry.residual(*self._best), geometry.weight
            gradient = self._oracle.try_gradient(point)
            residual = math.inf if gradient is None else geometry.residual(point, gradient)
            if gradient is None or residual > _BLOW_UP * record > 0:
                entrant.points, entrant.failed = None, True
                break
            if residual < record:
                self._best, record = (point, gradient), residual
            self._latest, count = point, count + 1
            yield point
        return max(run.passes - began + count * entrant.toll, span / 4)

    def _next(self, entrant: Entrant, limit: float) -> Point | None:
        """Return an entrant's next point, unless it gives up or the passes reach `limit` first."""
        run = self._oracle.run
        allowed, run.max_passes = run.max_passes, min(run.max_passes, limit)
        try:
            for point in entrant.points or ():
                return point
            entrant.failed = True
        except Halt as halt:
            entrant.failed = halt.status is Status.DIVERGED
        finally:
            run.max_passes = allowed
        entrant.points = None
        return None
