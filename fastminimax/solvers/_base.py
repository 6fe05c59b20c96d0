"""What every solver is: a frozen set of options and a generator of iterates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from .._oracle import Access, MinimaxProblem, Point


class Solver(ABC):
    """A method and its options. Stopping, counting, history and messages live in `solve`."""

    _name: ClassVar[str]
    _needs: ClassVar[tuple[Access, ...]]

    @property
    def name(self) -> str:
        """The name that `solve` knows the method by."""
        return self._name

    @abstractmethod
    def _iterate(self, oracle: Any, point: Point) -> Iterator[Point]:
        """Yield iterates for as long as asked; end only if no progress is possible."""

    def _objection(self, problem: MinimaxProblem) -> str | None:
        """Say why the method does not suit `problem`, or return None if it does."""
        if problem._access.isdisjoint(self._needs):
            return "it needs " + " or ".join(access.value for access in self._needs)
        return None

    def _access_to(self, problem: MinimaxProblem) -> Access:
        """Return the first of `_needs` that `problem` offers."""
        return next(access for access in self._needs if access in problem._access)
