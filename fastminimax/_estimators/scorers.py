"""Scorers that choose a model by its worst rows or its worst group, not by its average."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from .._dro.ambiguity import Ambiguity, CVaR, WorstGroup
from .losses import row_losses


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
        return -self.ambiguity.risk(row_losses(estimator, X, y), sample_weight, groups)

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
