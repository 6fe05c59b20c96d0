"""Fits along a sequence of penalties or ambiguity sets, each started from those before."""

from collections.abc import Iterable
from typing import Any, TypeVar

from numpy.typing import ArrayLike
from sklearn.base import clone

from .._dro.ambiguity import WorstGroup
from .base import DROEstimator

Model = TypeVar("Model", bound=DROEstimator)


def dro_path(
    estimator: Model,
    X: Any,
    y: ArrayLike,
    parameter: str,
    values: Iterable[Any],
    *,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
) -> list[Model]:
    """Fit a model for each value of a parameter, more cheaply than one at a time.

    Parameters
    ----------
    estimator : DROClassifier or DRORegressor
        Gives the other parameters, and is not changed.
    X, y, sample_weight, groups
        As in `fit`. They are checked once.
    parameter : str
        "alpha", "l1_ratio", "penalty", "ambiguity", or a field of one of the last two, such as
        "ambiguity__radius".
    values : iterable
        In the order to fit them in. Neighbours should be close.

    Returns
    -------
    list of estimators
        One for each value, fitted to `tol` and with its own certificate.
    """
    if not isinstance(estimator, DROEstimator):
        raise TypeError(f"estimator must be a DROClassifier or a DRORegressor, got {estimator!r}")
    if str(parameter).partition("__")[0] not in ("alpha", "l1_ratio", "penalty", "ambiguity"):
        raise ValueError(
            "parameter must be 'alpha', 'l1_ratio', 'penalty', 'ambiguity' or a field such as "
            f"'ambiguity__radius', got {parameter!r}"
        )
    if parameter in ("alpha", "l1_ratio") and estimator.penalty is not None:
        raise ValueError(f"penalty overrides {parameter}, so vary 'penalty__{parameter}'")
    models = [clone(estimator).set_params(**{parameter: value}) for value in values]
    if not models:
        raise ValueError("values is empty")
    # The data keeps its groups only if the set that it is posed with needs them.
    first = max(models, key=lambda model: isinstance(model.ambiguity, WorstGroup))
    posed, rows, targets = first._pose(X, y, sample_weight, groups)
    problems = [posed._with(model._ambiguity(), model._penalty()) for model in models]
    start = None
    for model, problem in zip(models, problems, strict=True):
        model._fit(problem, X, targets, start)
        model._warn_if_useless(problem, rows, targets)
        start = model.result_
    return models
