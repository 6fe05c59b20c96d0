"""The scorers, wherever scikit-learn takes one of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import model_selection as selection
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFECV
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, Ridge, RidgeCV
from sklearn.metrics import make_scorer, recall_score
from sklearn.svm import LinearSVC

import fastminimax as fmm

from ..dro.group_reference import members, rows

X, Y, WEIGHTS, TABLE = rows(0, 240)
FOLDS = selection.KFold(2)


def least_recall(y_true, y_pred, sample_weight=None):
    return recall_score(y_true, y_pred, average=None, sample_weight=sample_weight).min()


def searched(search, scoring, **fit):
    grid = {"C": [0.01, 1.0]}
    options = dict(scoring=scoring, cv=FOLDS, error_score="raise")
    if "Halving" in search.__name__:
        options |= dict(random_state=0, min_resources=80)
    if "Random" in search.__name__:
        options |= {"n_candidates" if "Halving" in search.__name__ else "n_iter": 2}
    key = "mean_test_score"
    if isinstance(scoring, dict):
        options, key = options | {"refit": "ours"}, "mean_test_ours"
    return search(LogisticRegression(), grid, **options).fit(X, Y, **fit).cv_results_[key]


USES = {
    "grid": lambda s: searched(selection.GridSearchCV, s, sample_weight=WEIGHTS),
    "metrics": lambda s: searched(
        selection.GridSearchCV, {"ours": s, "f1": "f1"}, sample_weight=WEIGHTS
    ),
    "random": lambda s: np.sort(searched(selection.RandomizedSearchCV, s, sample_weight=WEIGHTS)),
    "halving": lambda s: searched(selection.HalvingGridSearchCV, s, sample_weight=WEIGHTS),
    "importance": lambda s: (
        permutation_importance(
            LogisticRegression().fit(X, Y),
            X,
            Y,
            scoring={"a": s},
            sample_weight=WEIGHTS,
            random_state=0,
        )["a"].importances_mean
    ),
    "features": lambda s: (
        RFECV(LogisticRegression(), cv=FOLDS, scoring=s).fit(X, Y).cv_results_["mean_test_score"]
    ),
    "path": lambda s: (
        LogisticRegressionCV(Cs=2, cv=FOLDS, scoring=s).fit(X, Y).score(X, Y, WEIGHTS)
    ),
    "threshold": lambda s: (
        selection.TunedThresholdClassifierCV(
            LogisticRegression(), scoring=s, cv=FOLDS, thresholds=10
        )
        .fit(X, Y)
        .best_score_
    ),
}


@pytest.mark.filterwarnings("ignore::FutureWarning")  # of LogisticRegressionCV's defaults
@pytest.mark.parametrize("use", USES)
def test_a_scorer_serves_where_its_twin_from_make_scorer_does(use):
    ours = pickle.loads(pickle.dumps(fmm.worst_group_scorer("accuracy", by_class=True)))
    assert_allclose(USES[use](ours), USES[use](make_scorer(least_recall)), atol=1e-12)
    if use != "threshold":  # a threshold does not change the loss
        assert_allclose(USES[use](fmm.tail_loss_scorer(1.0)), USES[use]("neg_log_loss"))


def test_a_regressor_of_several_targets_is_scored_by_their_mean():
    targets = X[:, :2] + np.column_stack([Y, WEIGHTS])
    scorings = fmm.tail_loss_scorer(1.0), "neg_mean_squared_error"
    ours, theirs = (RidgeCV(scoring=s).fit(X, targets, WEIGHTS).best_score_ for s in scorings)
    assert 2 * ours == pytest.approx(theirs)


@pytest.mark.parametrize("by_class", [False, True])
@pytest.mark.parametrize("overlap", [False, True])
def test_routing_carries_a_table_and_weights_under_any_name(by_class, overlap):
    scorer = fmm.worst_group_scorer("accuracy", by_class, overlap)
    params = {"regions": pd.DataFrame(TABLE), "sample_weight": WEIGHTS}
    with sklearn.config_context(enable_metadata_routing=True):
        model = LinearSVC().set_fit_request(sample_weight=False)
        scorer.set_score_request(groups="regions")
        found = selection.cross_validate(
            model, X, Y, scoring=scorer, cv=FOLDS, params=params, return_estimator=True
        )
    hits = found["estimator"][0].predict(X[:120]) == Y[:120]
    masks = members(fmm.WorstGroup(by_class, overlap), TABLE[:120], Y[:120]).values()
    worst = min(np.average(hits, weights=WEIGHTS[:120] * mask) for mask in masks)
    assert found["test_score"][0] == pytest.approx(worst)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="metric must be"):
        fmm.worst_group_scorer("auc")
    with pytest.raises(TypeError, match="not \\['weights'\\]"):
        fmm.tail_loss_scorer().set_score_request(weights=True)
    for scorer in fmm.worst_group_scorer("accuracy"), fmm.worst_group_scorer(by_class=True):
        with pytest.raises(ValueError, match="needs a classifier"):
            scorer(Ridge().fit(X, Y), X, Y, groups=TABLE)
