"""From a table to a matrix, in the same way at training and ever after."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import Array
from .cells import loosely, unsupported_kind
from .source import InputError, count, listing, quote, warn
from .table import Levels, Table

TARGET = ""  # no column has this name


class TableEncoder(TransformerMixin, BaseEstimator):
    """Standardises numeric columns and one-hot encodes the others.

    It takes a DataFrame or rows of values. Columns are matched by name if both the training
    table and the new one have names, and otherwise by position. Model files hold the parameters
    and attributes under these names, so they cannot change.

    Parameters
    ----------
    target, group : str, optional
        The columns of the labels, which is no feature, and of the groups, which is one.
    drop, categorical : sequence of str
        Columns to leave out, and columns to encode as text whatever they hold.
    standardize : bool
    missing : sequence of str
        Further texts that stand for a missing cell.

    Attributes
    ----------
    columns_ : list of str
        Every column of the training table.
    named_ : bool
        Whether those names come from a header.
    features_ : list of dict
        For each column in use its ``name``, and either ``categories``, or the ``fill`` of a
        missing number and the ``center`` and ``scale`` that standardise one.
    """

    columns_: list[str]
    named_: bool
    features_: list[dict[str, Any]]

    def __init__(
        self,
        *,
        target: str | None = None,
        group: str | None = None,
        drop: Sequence[str] = (),
        categorical: Sequence[str] = (),
        standardize: bool = True,
        missing: Sequence[str] = (),
    ) -> None:
        self.target = target
        self.group = group
        self.drop = drop
        self.categorical = categorical
        self.standardize = standardize
        self.missing = missing

    @classmethod
    def passing(cls, estimator: Any) -> TableEncoder:
        """Return the encoder that hands an estimator fitted in Python its numbers unchanged."""
        encoder = cls(standardize=False)
        encoder.named_ = hasattr(estimator, "feature_names_in_")
        positions = [f"column {j + 1}" for j in range(estimator.n_features_in_)]
        encoder.columns_ = list(getattr(estimator, "feature_names_in_", positions))
        encoder.features_ = [
            {"name": name, "fill": None, "center": 0.0, "scale": 1.0} for name in encoder.columns_
        ]
        return encoder

    def fit(self, X: Any, y: object = None) -> TableEncoder:
        table = self._table(X)
        self.columns_, self.named_ = table.names[: table.width], table.header is not None
        self.features_ = []
        for j, name in enumerate(self.columns_):
            table.lookup(name)  # refuses a name that two columns share
            if name != self.target and name not in self.drop and (rule := self._learn(table, j)):
                self.features_.append({"name": name, **rule})
        if not self.features_:
            cause = "no column is left to predict from; if there are several, give --delimiter"
            raise InputError(table.name, None, cause)
        return self

    def _learn(self, table: Table, j: int) -> dict[str, Any] | None:
        chosen = self.columns_[j] in self.categorical
        if j == 0 and table.header and not table.header[0] and not chosen:
            warn(
                table.name, None, "left out column 1, which has no name and is taken for row names"
            )
            return None
        if not chosen and table.holds_numbers(j):
            advice = f"; if the column is text, give {table.flag('--categorical', j)}"
            values = table.numbers(j, advice)
            values = values[~np.isnan(values)]
            size = float(np.abs(values).max()) or 1.0  # so that no square overflows
            mean, deviation = (size * float(f(values / size)) for f in (np.mean, np.std))
            if not self.standardize:
                return {"fill": mean, "center": 0.0, "scale": 1.0}
            return {"fill": mean, "center": mean, "scale": deviation or 1.0}
        levels = table.levels(j, as_categories=True)
        if levels.texts == [""]:
            warn(table.name, None, f"left out {table.describe(j)}, which has no values")
            return None
        if not chosen:
            _check_categories(table, j, levels)
        warn_of_twins(table, j, levels)
        return {"categories": levels.texts}

    def locate(self, table: Table, target: int | None = None) -> dict[str, int]:
        """Return where `table` has the training table's columns, by name.

        The key of the target is `TARGET`. It is there if its place is given or can be told.
        """
        needed = [feature["name"] for feature in self.features_]
        columns = [TARGET if name == self.target else name for name in self.columns_]
        others = [name for name in columns if name != TARGET]
        if self.named_ and table.header is not None:
            found = dict(zip(columns, map(table.lookup, self.columns_), strict=True))
            places = {name: j for name, j in found.items() if j is not None}
            if absent := [name for name in needed if name not in places]:
                cause = f"the header lacks {listing(absent)}, which the model needs"
                raise InputError(table.name, None, cause)
            if target in map(places.get, needed):
                raise InputError(table.name, None, "--target names a column that is a feature")
            return places if target is None else places | {TARGET: target}
        if target is not None:
            layouts = [[*names[:target], TARGET, *names[target:]] for names in (others, needed)]
        else:
            layouts = [columns, others, needed] if self.target else [columns, [*columns, TARGET]]
        for layout in layouts:
            if table.width <= len(layout) <= table.cells.shape[1]:
                return {name: j for j, name in enumerate(layout)}
        widths = " or ".join(map(str, sorted(set(map(len, layouts)))))
        cause = f"{count(table.width, 'column')}, where the model takes {widths} by position"
        raise table.fault(0, cause)

    def transform(self, X: Any) -> Array | csr_array:
        check_is_fitted(self)
        table = self._table(X)
        return self.encode(table, self.locate(table))

    def encode(
        self, table: Table, places: dict[str, int], group: int | None = None
    ) -> Array | csr_array:
        """Return the matrix for columns at `places`, and warn of any others but the `group`."""
        if extra := [j for j in range(table.width) if j not in (group, *places.values())]:
            names = listing([table.names[j] for j in extra])
            warn(table.name, None, f"ignored {names}, which training did not have")

        # Each row has one entry for each column in use.
        values = np.empty((len(table.cells), len(self.features_)))
        indices = np.zeros(values.shape, np.int32)
        width = 0
        for k, feature in enumerate(self.features_):
            j = places[feature["name"]]
            if "categories" in feature:
                codes = _codes(table, j, feature["categories"])
                values[:, k], indices[:, k] = codes >= 0, width + np.maximum(codes, 0)
                width += len(feature["categories"])
            else:
                values[:, k], indices[:, k] = _standardized(table, j, feature), width
                width += 1
        if width == len(self.features_):
            return values
        indptr = np.arange(0, values.size + 1, values.shape[1])
        matrix = csr_array((values.ravel(), indices.ravel(), indptr), shape=(len(values), width))
        matrix.eliminate_zeros()
        return matrix

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Return a name for each coefficient: a numeric column's own, or ``column=category``."""
        names = [
            feature["name"] + ending
            for feature in self.features_
            for ending in [f"={text}" for text in feature.get("categories", [])] or [""]
        ]
        return np.array(names, dtype=object)

    def _table(self, X: Any) -> Table:
        return X if isinstance(X, Table) else Table.of(X, list(self.missing))


def _check_categories(table: Table, j: int, levels: Levels) -> None:
    """Stop at a column of quantities, and warn of one of identifiers."""
    texts = list(filter(None, levels.texts))
    choice = f"give {table.flag('--drop', j)} or {table.flag('--categorical', j)}"
    odd = np.array([unsupported_kind(text) is not None for text in levels.texts])
    if 2 * odd.sum() > len(texts):
        row = odd[levels.codes].argmax()
        text = levels.texts[levels.codes[row]]
        raise table.fault(
            row,
            f"{table.describe(j)} holds {unsupported_kind(text)}, such as {quote(text)}; "
            f"write them as plain numbers, or {choice}",
        )
    if len(texts) > max(20, len(levels.codes) / 2):
        cause = f"{table.describe(j)} has {len(texts):,} categories, like an identifier; {choice}"
        warn(table.name, None, cause)


def warn_of_twins(table: Table, j: int, levels: Levels) -> None:
    """Warn of the first two categories that look like one."""
    seen: dict[str, str] = {}
    for code, text in enumerate(levels.texts):
        if (twin := seen.setdefault(loosely(text), text)) != text:
            cause = f"{quote(text)} and {quote(twin)} in {table.describe(j)} are kept apart"
            return table.warn(levels.codes == code, cause)


def _codes(table: Table, j: int, categories: list[str]) -> Array:
    """Return each row's place among `categories`, or -1."""
    levels = table.levels(j, as_categories=True)
    place = {text: code for code, text in enumerate(categories)}
    codes = np.array([place.get(text, -1) for text in levels.texts], np.int32)[levels.codes]
    unseen = listing([text or "(missing)" for text in levels.texts if text not in place])
    where = f"{count(int(np.sum(codes < 0)), 'row')} of {table.describe(j)}"
    table.warn(codes < 0, f"ignored {unseen} in {where}, which training did not have")
    return codes


def _standardized(table: Table, j: int, feature: dict[str, Any]) -> Array:
    values = table.numbers(j)
    gaps = np.isnan(values)
    if gaps.any():
        cause = f"{table.describe(j)} has {count(int(gaps.sum()), 'missing cell')}"
        if feature["fill"] is None:
            raise table.fault(gaps.argmax(), f"{cause}, and the model has no value to fill in")
        table.warn(gaps, f"{cause}; filled in the training mean")
        values[gaps] = feature["fill"]
    return (values - feature["center"]) / feature["scale"]
