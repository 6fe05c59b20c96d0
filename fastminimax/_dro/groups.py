"""Groups as a distribution over distributions: a base weight for each, and its rows within it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._engine.shards import Entries, PerRow, each, total
from .._kernels.groups import add_by_cell, take_by_cell
from .cells import Cell, form_groups

_TINY = float(np.finfo(np.float64).tiny)
_DENSE = 200  # groups, up to which a dense matrix is the faster


class Grouping(NamedTuple):
    """How a set forms groups of the rows, and whether their base weights are equal."""

    by_class: bool = False
    overlap: bool = False
    balanced: bool = False


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of a sample. Its distribution p is their mixture under the base `weights`.

    So a ratio s on the groups, to these weights, gives each cell a mean of its groups' s as its
    ratio to p. Without overlap, cells and groups are the same and in the same order.

    Attributes
    ----------
    labels, sizes, weights
        Each group's label, number of rows and base weight.
    masses
        Each cell's probability.
    membership, shares
        For each cell, the groups that it is in, and the share of its probability due to each.
    """

    labels: list[Any]
    sizes: Array
    weights: Array
    masses: Array
    membership: Array
    shares: Array

    @classmethod
    def of(
        cls,
        cells: list[Cell],
        names: list[Any] | None,
        sizes: Array,
        masses: Array,
        grouping: Grouping,
    ) -> Groups:
        """Form the groups, given each cell's rows and its share of the sample weights."""
        by_class, overlap, balanced = grouping
        labels, membership = form_groups(cells, names, by_class=by_class, overlap=overlap)
        copies, masses = membership.shape[1], np.maximum(masses, _TINY)
        sizes, totals = (np.bincount(membership.ravel(), v.repeat(copies)) for v in (sizes, masses))
        weights = np.full(len(labels), 1 / len(labels)) if balanced else totals / copies
        joint = np.maximum(weights[membership] * (masses[:, None] / totals[membership]), _TINY)
        masses = joint.sum(axis=1)
        return cls(labels, sizes.astype(int), weights, masses, membership, joint / masses[:, None])

    @property
    def overlap(self) -> bool:
        return self.membership.shape[1] > 1

    def differs_from(self, masses: Array) -> bool:
        """Tell whether balancing has moved the cells from these masses, by more than rounding."""
        return not np.allclose(self.masses, masses, rtol=1e-14, atol=0)

    def means(self, totals: Array) -> Array:
        """Return each group's mean, given each cell's p-weighted sum."""
        parts = self.shares * totals[:, None]
        return np.bincount(self.membership.ravel(), parts.ravel()) / self.weights

    def to_cells(self, ratio: Array) -> Array:
        """Return the cells' ratio, given the groups'."""
        return (self.shares * ratio[self.membership]).sum(axis=1)

    @cached_property
    def basis(self) -> Any:
        """The sparse matrix of `to_cells`, for a ratio times the root of the base weights."""
        values = self.shares / np.sqrt(self.weights)[self.membership]
        starts = np.arange(len(values) + 1) * values.shape[1]
        return sp.csr_array((values.ravel(), self.membership.ravel(), starts))

    @cached_property
    def gram(self) -> Any:
        """The inner products of `basis`'s columns under p. Its eigenvalues lie in [0, 1]."""
        gram = self.basis.T @ (self.basis * self.masses[:, None])
        return gram.toarray() if len(self.weights) <= _DENSE else gram.tocsr()


def reweigh(p: Entries, cells: Array, before: Array, after: Array) -> Array:
    """Scale each cell's rows, whose probabilities add up to `before`, to add up to `after`."""
    return np.maximum(p / np.maximum(before, _TINY)[cells] * after[cells], _TINY)


def _block_totals(values: Array, p: Entries, cells: Array, count: int) -> Array:
    out = np.zeros((4, count))
    add_by_cell(values, p, cells, out)
    return out.sum(axis=0)


def cell_totals(values: PerRow, p: PerRow, cells: PerRow, count: int) -> Array:
    """Return the sum of ``p * values`` over each of `count` cells."""
    return total(_block_totals, values, p, cells, count)


def _block_take(values: Array, cells: Array) -> Array:
    out = np.empty(len(cells), values.dtype)
    take_by_cell(values, cells, out)
    return out


def to_rows(values: PerRow, cells: PerRow) -> PerRow:
    """Give each row its cell's value; a number stays a number."""
    return each(_block_take, values, cells) if isinstance(values, np.ndarray) else values
