"""Scorers that choose a model by its worst rows or its worst group, not by its average."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils import check_consistent_length, column_or_1d
from sklearn.utils.metadata_routing import MetadataRequest

from .._checks import Array
from .._dro.ambiguity import Ambiguity, CVaR, WorstGroup
from .base import DROEstimator
from .classifier import check_known


def _row_losses(model: Any, X: Any, y: ArrayLike) -> Array:
    """Return a DRO estimator's own losses, and another's squared error or logistic loss."""
    if isinstance(model, DROEstimator):
        return model._losses(X, y)
    if isinstance(model, Pipeline):
        return _row_losses(model[-1], model[:-1].transform(X) if len(model) > 1 else X, y)
    if hasattr(model, "best_estimator_"):
        return _row_losses(model.best_estimator_, X, y)
    check_consistent_length(X, y)
    if is_regressor(model):
        return (column_or_1d(model.predict(X)) - column_or_1d(y)) ** 2 / 2
    if not hasattr(model, "predict_proba"):
        raise TypeError(f"estimator must be a regressor or have predict_proba, got {model!r}")
    own = check_known(y, model.classes_)[:, None] == model.classes_
    # A tree can give a probability of 0. The bound is that of scikit-learn's log_loss.
    return -np.log(np.maximum(model.predict_proba(X)[own], np.finfo(np.float64).eps))


@dataclass(frozen=True)
class _RiskScorer:
    """Minus the risk of a model's losses, so that greater is better."""

    ambiguity: Ambiguity

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> float:
        if self.ambiguity._needs_groups and groups is None:
            raise ValueError(
                "groups is required by worst_group_scorer. For a search to pass it on, call "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
        return -self.ambiguity.risk(_row_losses(estimator, X, y), sample_weight, groups)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
        request.score.add_request(param="groups", alias=self.ambiguity._needs_groups)
        return request


def tail_loss_scorer(tail: float = 0.1) -> _RiskScorer:
    """Return a scorer of minus the mean loss of the worst `tail` share of the rows.

    The loss is a DRO estimator's own, also at the end of a pipeline. Any other regressor is scored
    by half its squared error, and any other classifier by the logistic loss of `predict_proba`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``, for the `scoring` of a search.
    """
    return _RiskScorer(CVaR(tail))


def worst_group_scorer() -> _RiskScorer:
    """Return a scorer of minus the largest mean loss of a group.

    The loss is that of `tail_loss_scorer`. In a search, `groups` reaches the scorer by
    scikit-learn's metadata routing, which must be enabled.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None, groups=groups)``.
    """
    return _RiskScorer(WorstGroup())
