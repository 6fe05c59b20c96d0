"""The loss of each row under any fitted scikit-learn model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_regressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_consistent_length

from .._checks import Array
from .base import DROEstimator
from .classifier import check_known


def _unwrapped(model: Any) -> Any:
    """Return the model that a search or a frozen estimator stands for."""
    if isinstance(model, FrozenEstimator):
        return _unwrapped(model.estimator)
    return _unwrapped(model.best_estimator_) if hasattr(model, "best_estimator_") else model


def final_estimator(model: Any) -> Any:
    """Return the estimator that makes the predictions, inside any searches and pipelines."""
    model = _unwrapped(model)
    return final_estimator(model[-1]) if isinstance(model, Pipeline) else model


def loss_name(model: Any) -> str | None:
    """Say what `row_losses` measures, or return None if the model has no such loss."""
    final = final_estimator(model)
    if isinstance(final, DROEstimator) and final.loss not in ("logistic", "squared_error"):
        return f"{str(final.loss).replace('_', ' ')} loss"
    if is_regressor(final):
        return "half squared error"
    return "log loss" if hasattr(model, "predict_proba") else None


def row_losses(model: Any, X: Any, y: ArrayLike) -> Array:
    """Return a DRO estimator's own losses, and another's squared error or logistic loss."""
    if isinstance(final_estimator(model), DROEstimator):
        while isinstance(model := _unwrapped(model), Pipeline):
            X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
        return model._losses(X, y)
    check_consistent_length(X, y)
    if loss_name(model) is None:
        raise TypeError(f"estimator must be a regressor or have predict_proba, got {model!r}")
    if is_regressor(final_estimator(model)):
        predictions = np.asarray(model.predict(X))
        residuals = predictions - np.asarray(y, np.float64).reshape(predictions.shape)
        return (residuals**2).reshape(len(residuals), -1).mean(axis=1) / 2
    own = check_known(y, model.classes_)[:, None] == model.classes_
    # A tree can give a probability of 0. The bound is that of scikit-learn's log_loss.
    chances = np.asarray(model.predict_proba(X), np.float64)[own]
    return -np.log(np.clip(chances, np.finfo(np.float64).eps, 1.0))
