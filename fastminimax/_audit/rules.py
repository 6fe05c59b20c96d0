"""A short rule, a conjunction of conditions on single features, that picks out high values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .features import Feature

_LONGEST = 3
_CUTS = 200  # that are tried in a column
# A further condition must explain this much more of the variance, or it only describes noise.
_GAIN = 1.05


class Condition(NamedTuple):
    """``X[:, column] <= cut`` or ``> cut``, or that the value is "missing" or "present"."""

    column: int
    test: str
    cut: float = np.nan

    def holds(self, X: Array) -> Array:
        values = X[:, self.column]
        if self.test in ("missing", "present"):
            return np.isnan(values) == (self.test == "missing")
        return values <= self.cut if self.test == "<=" else values > self.cut


def matches(rule: list[Condition], X: Array) -> Array:
    """Return a mask of the rows that meet every condition."""
    mask = np.ones(len(X), bool)
    for condition in rule:
        mask &= condition.holds(X)
    return mask


def _cuts(values: Array) -> Array:
    """Return short numbers that part the values into about equal shares."""
    values = values[np.isfinite(values)]
    if len(distinct := np.unique(values)) > _CUTS:
        distinct = np.unique(np.quantile(values, np.linspace(0, 1, _CUTS), method="lower"))
    low, high = distinct[:-1], distinct[1:]
    cuts = low.copy()
    for digits in range(9, 0, -1):  # the fewest digits that stay between two neighbours win
        unit = 10.0 ** (np.floor(np.log10(np.maximum(abs(low), abs(high)))) + 1 - digits)
        short = np.ceil(low / unit - 1e-9) * unit
        cuts = np.where(short < high, np.maximum(short, low), cuts)
    return np.where((distinct % 1 == 0).all(), low, cuts)


class _Search:
    """Finds the best condition to add to a rule, from a histogram of each column."""

    def __init__(self, X: Array, target: Array, fewest: int) -> None:
        self.X, self.target, self.fewest = X, target - target.mean(), fewest
        self.cuts = [_cuts(column) for column in X.T]
        self.bins = [
            np.where(np.isnan(column), len(cuts) + 1, np.searchsorted(cuts, column))
            for column, cuts in zip(X.T, self.cuts, strict=True)
        ]

    def best(self, rule: list[Condition]) -> tuple[float, Condition]:
        """Return the variance that the longer rule explains, or 0, and its new condition."""
        inside, n = np.flatnonzero(matches(rule, self.X)), len(self.X)
        target, best = self.target[inside], (0.0, Condition(0, "present"))
        for column, (cuts, bins) in enumerate(zip(self.cuts, self.bins, strict=True)):
            sizes, sums = (
                _by_test(np.bincount(bins[inside], w, len(cuts) + 2)) for w in (None, target)
            )
            usable = (sums > 0) & (sizes >= self.fewest) & (sizes < n)
            explained = usable * sums**2 / np.maximum(sizes * (n - sizes), 1)
            if explained[k := int(explained.argmax())] > best[0] * (1 + 1e-9):
                tests = [(test, cut) for test in ("<=", ">") for cut in cuts]
                tests += [("missing", np.nan), ("present", np.nan)]
                best = float(explained[k]), Condition(column, *tests[k])
        return best


def _by_test(histogram: Array) -> Array:
    """Total a histogram, whose last bin holds the missing values, over the rows of each test."""
    below = np.cumsum(histogram[:-1])
    return np.concatenate([below[:-1], below[-1] - below[:-1], histogram[-1:], below[-1:]])


def learn_rule(X: Array, target: Array, fewest: int) -> list[Condition]:
    """Return the rule of at least `fewest` rows that best tells a high `target` from a low one.

    Conditions are added greedily, and after each the others are chosen anew.
    """
    search, explained = _Search(X, target, fewest), 0.0
    rule: list[Condition] = []
    while len(rule) < _LONGEST:
        longer = [*rule, Condition(0, "present")]
        for _ in range(2 * len(rule) + 1):
            value, condition = search.best(longer[:-1])
            if not value:
                return rule
            longer = [condition, *longer[:-1]]
        if value <= _GAIN * explained:
            break
        rule, explained = longer, value
    return sorted(rule, key=lambda condition: (condition.column, condition.test != ">"))


def spell(rule: list[Condition], X: Array, meanings: list[Feature]) -> str:
    """Write a rule in the user's names."""
    return " and ".join(_spell(c, X[:, c.column], meanings[c.column]) for c in rule)


def _spell(condition: Condition, values: Array, feature: Feature) -> str:
    name, (_, test, cut) = feature.name, condition
    if test in ("missing", "present"):
        return f"{name} is {test}"
    if feature.category is not None:
        return f"{name} {'==' if test == '>' else '!='} {feature.category!r}"
    if feature.is_time:
        moment = np.datetime64(round(cut * 86400), "s")
        return f"{name} {test} {np.datetime_as_string(moment, unit='auto')}"
    if len(distinct := np.unique(values[~np.isnan(values)])) == 2:
        return f"{name} == {distinct[int(test == '>')]:.10g}"
    return f"{name} {test} {cut:.10g}"
