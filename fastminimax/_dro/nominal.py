"""The nominal distribution p over the rows, which the adversary departs from, and their groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, check_array
from .._engine.shards import Blocks, PerRow, gather, scatter


@dataclass(frozen=True, eq=False)
class Nominal:
    """The rows of positive weight. The others take no part in a fit.

    Attributes
    ----------
    size
        How many there are.
    weights
        Their probabilities p, or one number if all are equal.
    groups, group_weights
        Each row's group, numbered from 0, and each group's probability.
    kept
        A mask of these rows among the user's, or None if they are all of them.
    """

    size: int
    weights: PerRow
    groups: PerRow | None = None
    group_weights: Array | None = None
    kept: Array | None = None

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
        groups = None if self.groups is None else scatter(self.groups, like)
        return replace(self, weights=weights, groups=groups)


def check_sample_weight(sample_weight: ArrayLike, n: int) -> Array:
    """Return `n` finite, nonnegative weights."""
    weights = check_array("sample_weight", sample_weight, ndim=1)
    if len(weights) != n:
        raise ValueError(f"sample_weight has {len(weights)} entries for {n} rows")
    if (weights < 0).any():
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}")
    return weights


def number_groups(groups: Any, n: int) -> tuple[Array, list[Any]]:
    """Return a code for each of `n` hashable labels, and the label of each code."""
    if isinstance(groups, str) or not hasattr(groups, "__len__") or getattr(groups, "ndim", 1) != 1:
        raise ValueError("groups must be a one-dimensional sequence with a label for each row")
    if len(groups) != n:
        raise ValueError(f"groups has {len(groups)} entries for {n} rows")
    if hasattr(groups, "dtype") and np.asarray(groups).dtype != object:
        distinct, codes = np.unique(np.asarray(groups), return_inverse=True)
        labels = distinct.tolist()
    else:
        seen: dict[Any, int] = {}
        try:
            codes = np.fromiter((seen.setdefault(label, len(seen)) for label in groups), np.intp, n)
        except TypeError as error:
            raise ValueError(f"groups must hold hashable labels: {error}") from None
        labels = list(seen)
    if any(isinstance(label, float | np.floating) and np.isnan(label) for label in labels):
        raise ValueError("groups contains NaN")
    return codes, labels


def weigh_rows(n: int, sample_weight: ArrayLike | None, groups: ArrayLike | None) -> Nominal:
    """Check the user's weights and groups for `n` rows."""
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
    if groups is None:
        return nominal
    codes = nominal.select(number_groups(groups, n)[0])
    if nominal.kept is not None:
        codes = np.unique(codes, return_inverse=True)[1]
    p = gather(nominal.weights)
    masses = np.bincount(codes, p) if np.ndim(p) else np.bincount(codes) * p
    return replace(nominal, groups=codes.astype(np.int32), group_weights=masses)
