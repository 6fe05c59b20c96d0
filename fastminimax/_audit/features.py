"""The user's X as columns of numbers that a tree can split and a rule can name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.pipeline import Pipeline

from .._checks import Array
from .._dro.cells import column_names, columns_of, number_values

_CATEGORIES = 40  # of a column; the rarer ones are too small to be a slice
_MOST_FEATURES = 100  # that one learner reads


class Feature(NamedTuple):
    """A column of the user's, or the indicator of one `category` in it. Times count in days."""

    name: str
    category: str | None = None
    is_time: bool = False


@dataclass(frozen=True, eq=False)
class Features:
    """A dense or CSR matrix, in which NaN is a missing number, and what its columns mean."""

    matrix: Any
    meanings: list[Feature]

    def dense(self, rows: Array, columns: Array) -> Array:
        if sp.issparse(self.matrix):
            return self.matrix[rows][:, columns].toarray().astype(np.float64)
        return self.matrix[np.ix_(rows, columns)].astype(np.float64)

    def screen(self, rows: Array, target: Array) -> Array:
        """Return the columns or, if there are too many, those most related to `target` on `rows`.

        A dense column is also judged by its distance from its mean, since errors often grow
        towards both ends of its range.
        """
        if self.matrix.shape[1] <= _MOST_FEATURES:
            return np.arange(self.matrix.shape[1])
        part, centred = self.matrix[rows].astype(np.float32), target - target.mean()
        with np.errstate(all="ignore"):
            if sp.issparse(part):
                strength = _correlation(part, centred)
            else:
                part[np.isnan(part)] = 0.0
                part -= part.mean(axis=0)
                strength = np.fmax(_correlation(part, centred), _correlation(abs(part), centred))
        return np.sort(np.argsort(-np.nan_to_num(strength), kind="stable")[:_MOST_FEATURES])


def _correlation(part: Any, centred: Array) -> Array:
    """Return the size of each column's correlation with `centred`, up to a common factor."""
    scatter = (part * part).sum(axis=0) - part.sum(axis=0) ** 2 / len(centred)
    return np.where(scatter > 0, abs(centred @ part) / np.sqrt(scatter), 0.0)


def features_of(X: Any, model: Any) -> Features:
    """Read the columns of `X` or, if it has none, those that a pipeline makes of it."""
    names = column_names(X)
    if sp.issparse(X):
        matrix = sp.csr_array(X)
    elif names is None and not _is_table(X):
        return _transformed(X, getattr(model, "best_estimator_", model))
    else:
        matrix = X if names or hasattr(X, "dtype") else np.array(X, object)
    width = matrix.shape[1]
    if names is None:
        names = getattr(model, "feature_names_in_", [f"x{j}" for j in range(width)])
    if sp.issparse(matrix) or (isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biuf"):
        return Features(matrix, [Feature(str(name)) for name in names])
    return from_columns(names, columns_of(matrix))


def _is_table(X: Any) -> bool:
    return getattr(X, "ndim", None) == 2 or (isinstance(X, list | tuple) and np.ndim(X[0]) == 1)


def _transformed(X: Any, model: Any) -> Features:
    if not isinstance(model, Pipeline) or len(model) < 2:
        raise ValueError("X must be a table, or model a pipeline whose first steps make one of it")
    steps = model[:-1]
    features = features_of(steps.transform(X), model[-1])
    try:
        return Features(features.matrix, [Feature(str(n)) for n in steps.get_feature_names_out()])
    except AttributeError:  # a step that does not name its output
        return features


def from_columns(names: Any, columns: list[Any]) -> Features:
    """Encode columns of numbers, times or categories."""
    pairs = zip(map(str, names), map(np.asarray, columns), strict=True)
    encoded = [pair for name, column in pairs for pair in _encode(name, column)]
    matrix = np.array([values for _, values in encoded]).reshape(len(encoded), len(columns[0]))
    return Features(matrix.T, [feature for feature, _ in encoded])


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def _encode(name: str, column: Array) -> Iterator[tuple[Feature, Array]]:
    if column.dtype.kind == "M":
        yield Feature(name, is_time=True), (column - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    elif column.dtype.kind in "biuf":
        yield Feature(name), column.astype(np.float32) if column.dtype == bool else column
    else:
        try:
            codes, values = number_values(column)
        except TypeError:  # cells such as lists, which no rule could name
            return
        missing = np.array(list(map(_is_missing, values)))
        present = [value for value, absent in zip(values, missing, strict=True) if not absent]
        numbers = np.full(len(values), np.nan)
        if all(isinstance(value, date) for value in present):
            numbers[~missing] = [day.toordinal() - date(1970, 1, 1).toordinal() for day in present]
            yield Feature(name, is_time=True), numbers[codes]
        elif column.dtype == object and all(isinstance(value, Real) for value in present):
            numbers[~missing] = present
            yield Feature(name), numbers[codes]
        else:
            sizes = np.bincount(codes) * ~missing
            for code in np.argsort(-sizes, kind="stable")[:_CATEGORIES]:
                if sizes[code] > 1:
                    yield Feature(name, str(values[code])), (codes == code).astype(np.float32)
            if missing.any():
                yield Feature(name), np.where(missing[codes], np.nan, 0.0)
