"""Per-row values that may be split over blocks of rows, and the verbs that work on them.

Code above this module never indexes a per-row vector. It hands a function of one block to `each`,
`total` or `collect`, and so runs unchanged on plain arrays, on threads and on a cluster. Such a
function lives at module level, so that it pickles, and does not write to its arguments.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from .._checks import Array
from .block import Block

# A value for each row of one block, or one number that stands for them all.
Entries: TypeAlias = Array | float
# The same for all the rows of the data.
PerRow: TypeAlias = "Sharded | Array | float"
Blocks: TypeAlias = "Sharded | Block"


class Engine(ABC):
    """Where blocks live and functions of them run."""

    @abstractmethod
    def each(self, function: Callable, args: Sequence[Any], outputs: int) -> list[Sharded]:
        """Apply `function` to each block, leaving its results with the blocks."""

    @abstractmethod
    def collect(self, function: Callable, args: Sequence[Any]) -> Iterable[Any]:
        """Apply `function` to each block, and return its results in block order."""

    @abstractmethod
    def scatter(self, values: Array) -> Sharded:
        """Split an array with an entry for every row."""

    def total(self, function: Callable, args: Sequence[Any]) -> Any:
        """Sum the results of `function` in block order, which makes the sum reproducible."""
        return reduce(add, self.collect(function, args))


@dataclass(frozen=True, eq=False)
class Sharded:
    """One part for each block of rows."""

    engine: Engine
    parts: Sequence[Any]

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods below

    def __add__(self, other: PerRow) -> Sharded:
        return each(operator.add, self, other)

    def __sub__(self, other: PerRow) -> Sharded:
        return each(operator.sub, self, other)

    def __mul__(self, other: PerRow) -> Sharded:
        return each(operator.mul, self, other)

    def __rsub__(self, other: PerRow) -> Sharded:
        return each(operator.sub, other, self)

    __radd__ = __add__
    __rmul__ = __mul__


def add(left: Any, right: Any) -> Any:
    """Add two results, entry by entry if they are tuples."""
    return tuple(map(operator.add, left, right)) if isinstance(left, tuple) else left + right


def block_arguments(args: Sequence[Any], block: int) -> list[Any]:
    """Return `args` with each Sharded replaced by its part for one block."""
    return [arg.parts[block] if isinstance(arg, Sharded) else arg for arg in args]


def _engine(args: Sequence[Any]) -> Engine | None:
    for arg in args:
        if isinstance(arg, Sharded):
            return arg.engine
    return None


def each(function: Callable, *args: Any, outputs: int = 1) -> Any:
    """Return the per-row result of `function`, or a sequence of them if it has several."""
    if (engine := _engine(args)) is None:
        return function(*args)
    results = engine.each(function, args, outputs)
    return results if outputs > 1 else results[0]


def total(function: Callable, *args: Any) -> Any:
    """Return the sum over blocks of a small result, or of a tuple of them."""
    engine = _engine(args)
    return function(*args) if engine is None else engine.total(function, args)


def collect(function: Callable, *args: Any) -> list[Any]:
    """Return a small result from every block."""
    engine = _engine(args)
    return [function(*args)] if engine is None else list(engine.collect(function, args))


def gather(values: PerRow) -> Any:
    """Bring a per-row vector into one array; a number stays a number."""
    return np.concatenate(collect(np.asarray, values)) if isinstance(values, Sharded) else values


def scatter(values: PerRow, like: PerRow | Blocks) -> PerRow:
    """Split a whole per-row vector as `like` is split; a number stays a number."""
    if isinstance(values, np.ndarray) and isinstance(like, Sharded):
        return like.engine.scatter(values)
    return values
