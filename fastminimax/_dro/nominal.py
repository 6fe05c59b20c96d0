"""The nominal distribution p over the rows, which the adversary departs from, and their groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_array
from .._engine.shards import Blocks, PerRow, gather, scatter
from .cells import column_names, number_cells
from .groups import Grouping, Groups, reweigh


@dataclass(frozen=True, eq=False)
class Nominal:
    """The rows of positive weight. The others take no part in a fit.

    Attributes
    ----------
    size
        How many there are.
    weights
        Their probabilities p, or one number if all are equal.
    cells, groups
        Each row's cell, numbered from 0, and the groups that the cells make up. If these are
        balanced, then so is p.
    kept
        A mask of these rows among the user's, or None if they are all of them.
    """

    size: int
    weights: PerRow
    cells: PerRow | None = None
    groups: Groups | None = None
    kept: Array | None = None

    def grouped(self) -> tuple[PerRow, Groups]:
        """Return `cells` and `groups`, which a set over groups is always given."""
        assert self.cells is not None and self.groups is not None
        return self.cells, self.groups

    def select(self, values: Any) -> Any:
        """Return the entries of a per-row array or matrix of the user's that belong here."""
        return values if self.kept is None else values[self.kept]

    def probabilities(self, ratio: PerRow) -> Array:
        """Return q = p * ratio, over all the user's rows."""
        q = gather(ratio * self.weights)
        if self.kept is None:
            return q
        padded = np.zeros(len(self.kept))
        padded[self.kept] = q
        return padded

    def split(self, like: PerRow | Blocks) -> Nominal:
        """Return the same distribution with its vectors split as `like` is."""
        weights = scatter(self.weights, like)
        cells = None if self.cells is None else scatter(self.cells, like)
        return replace(self, weights=weights, cells=cells)


def check_sample_weight(sample_weight: ArrayLike, n: int) -> Array:
    """Return `n` finite, nonnegative weights."""
    weights = check_array("sample_weight", sample_weight, ndim=1)
    if len(weights) != n:
        raise ValueError(f"sample_weight has {len(weights)} entries for {n} rows")
    if (weights < 0).any():
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}")
    return weights


def weigh_rows(
    n: int,
    sample_weight: ArrayLike | None,
    groups: Any,
    labels: Any = None,
    grouping: Grouping | None = Grouping(),  # noqa: B008
) -> Nominal:
    """Check the user's weights for `n` rows, and as much of the rest as `grouping` reads."""
    nominal = Nominal(n, 1 / n)
    if sample_weight is not None:
        weights = check_sample_weight(sample_weight, n)
        if not weights.any():
            raise ValueError("sample_weight is zero for every row; at least one must be positive")
        weights = weights / weights.max()  # so that the sum cannot overflow
        weights /= weights.sum()
        kept = None if weights.all() else weights > 0
        weights = weights if kept is None else weights[kept]
        size = len(weights)
        nominal = Nominal(size, weights if np.ptp(weights) else 1 / size, kept=kept)
    if grouping is None or (groups is None and not grouping.by_class):
        return nominal
    codes, cells = number_cells(groups, labels if grouping.by_class else None, n)
    if nominal.kept is not None:
        present, codes = np.unique(codes[nominal.kept], return_inverse=True)
        cells = [cells[code] for code in present]
    p, sizes = gather(nominal.weights), np.bincount(codes)
    masses = np.bincount(codes, p) if np.ndim(p) else sizes * p
    formed = Groups.of(cells, column_names(groups), sizes, masses, grouping)
    if formed.differs_from(masses):
        p = reweigh(p, codes, masses, formed.masses)
    return replace(nominal, weights=p, cells=codes.astype(np.int32), groups=formed)
