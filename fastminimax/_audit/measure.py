"""The entry point: a model's losses on held-out rows, measured overall, by group and by slice."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import check_consistent_length, column_or_1d

from .._checks import Array, check_finite, check_number, is_dask
from .._dro.cells import column_names, form_groups, number_cells
from .._estimators.classifier import check_known
from .._estimators.losses import final_estimator, loss_name, row_losses
from .features import features_of
from .result import Audit, Measure
from .slices import find_slice


def audit(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    groups: Any = None,
    tail: float = 0.1,
    random_state: Any = None,
    by_class: bool = False,
    overlap: bool = False,
) -> Audit:
    """Measure a model by group, and look for a slice of the rows on which it does badly.

    The slice is the `tail` share of the rows with the highest expected loss given their features.
    Each row's expected loss is learned from other rows, so that the slice's loss is not inflated
    by the search.

    Parameters
    ----------
    model : fitted classifier, regressor, pipeline or search
        The loss is a DRO estimator's own. For other models it is half the squared error, the log
        loss of `predict_proba`, or, without that method, 1 for each wrong prediction.
    X : array, sparse matrix or data frame
        Rows that the model was not fitted on, as it takes them. The slice is described in their
        column names or, for a pipeline that takes text, in those of the features that it makes.
    y : array of shape (n,)
        The true labels or targets.
    groups : array of shape (n,), or table of shape (n, k), optional
        A label for each row, or columns whose distinct combinations are the groups.
    tail : float in (0, 1)
        The slice's share of the rows.
    random_state : int, RandomState or Generator, optional
        Seeds the folds.
    by_class, overlap : bool
        As in `WorstGroup`.

    Returns
    -------
    Audit
        It has `mean_loss`, `by_group` and `worst_slice`, prints as a table, and has a `plot`.
    """
    if is_dask(X) or is_dask(y):
        raise TypeError("audit takes rows in memory: call compute() on a sample of X and y")
    tail = check_number("tail", tail, above=0, below=1)
    losses, hits = _losses_and_hits(model, X, y)
    if by_class and hits is None:
        raise ValueError("by_class needs a classifier")
    by_group = {}
    if groups is not None or by_class:
        by_group = measure_groups(losses, hits, groups, y if by_class else None, overlap)
    worst = find_slice(features_of(X, model), outputs(model, X), losses, tail, random_state)
    return Audit(measure_all(losses, hits), by_group, worst, loss_name(model) or "error rate", tail)


def _losses_and_hits(model: Any, X: Any, y: ArrayLike) -> tuple[Array, Array | None]:
    """Return each row's loss and, for a classifier, 1 where it is right and 0 where not."""
    final = final_estimator(model)
    if not hasattr(final, "__sklearn_tags__") or not (is_classifier(final) or is_regressor(final)):
        raise TypeError(f"model must be a fitted classifier or regressor, got {model!r}")
    check_consistent_length(X, y)
    hits = None
    if is_classifier(final):
        hits = 1.0 * (np.ravel(model.predict(X)) == check_known(y, model.classes_))
    losses = 1 - hits if hits is not None and not loss_name(model) else row_losses(model, X, y)
    check_finite("the loss of the model on X and y", losses)
    return losses, hits


def outputs(model: Any, X: Any) -> Array:
    """Return columns that say what a model predicts for each row, and how surely."""
    if is_regressor(final_estimator(model)):
        predictions = np.asarray(model.predict(X), np.float64)
        return predictions.reshape(len(predictions), -1)
    for method in ("predict_proba", "decision_function"):
        if hasattr(model, method):
            scores = np.asarray(getattr(model, method)(X), np.float64)
            scores = scores if scores.ndim > 1 else np.column_stack([-scores, scores])
            second, first = np.sort(np.pad(scores, [(0, 0), (1, 0)], "minimum"))[:, -2:].T
            return np.column_stack([scores.argmax(axis=1), first - second])
    return np.searchsorted(model.classes_, model.predict(X))[:, None]


def measure_all(losses: Array, hits: Array | None) -> Measure:
    return _measures(losses, hits, np.zeros((len(losses), 1), np.intp))[0]


def measure_groups(
    losses: Array, hits: Array | None, groups: Any, labels: Any, overlap: bool
) -> dict[Any, Measure]:
    """Return each group's measure, the highest loss first. `labels` splits them by class."""
    by_class = labels is not None
    codes, cells = number_cells(groups, column_or_1d(labels) if by_class else None, len(losses))
    names, membership = form_groups(cells, column_names(groups), by_class=by_class, overlap=overlap)
    measured = zip(names, _measures(losses, hits, membership[codes]), strict=True)
    return dict(sorted(measured, key=lambda pair: -pair[1].loss))


def _measures(losses: Array, hits: Array | None, membership: Array) -> list[Measure]:
    """Measure every group, given a matrix that lists the groups of each row."""
    codes, copies = membership.ravel(), membership.shape[1]
    sizes = np.bincount(codes)
    columns = [sizes]
    for values in [losses] if hits is None else [losses, hits]:
        values = values.repeat(copies)
        means = np.bincount(codes, values) / sizes
        scatter = np.bincount(codes, (values - means[codes]) ** 2)
        # One row gives no estimate of the spread.
        columns += [means, np.sqrt(scatter / np.where(sizes > 1, sizes - 1, np.nan) / sizes)]
    return [Measure(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
