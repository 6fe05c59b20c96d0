"""Choosing among models: the path and the scorers."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import fastminimax as fmm

from ..dro.reference import row_losses, sample

ALPHAS = np.geomspace(1e-2, 1e-4, 20)


@pytest.mark.parametrize(
    "model, parameter, values",
    [
        (fmm.DROClassifier(), "alpha", ALPHAS),
        (fmm.DROClassifier(l1_ratio=1), "alpha", ALPHAS),
        (fmm.DROClassifier(fmm.CVaR(0.5)), "alpha", ALPHAS),
        (fmm.DROClassifier(fmm.CVaR(0.5)), "ambiguity__tail", np.linspace(0.95, 0.5, 20)),
        (fmm.DRORegressor(fmm.KLBall(0)), "ambiguity__radius", np.geomspace(0.01, 0.3, 20)),
    ],
    ids=["ridge", "lasso", "cvar", "tail", "radius"],
)
def test_path_gives_the_cold_fits_in_half_the_passes(model, parameter, values):
    X, y, _ = sample("logistic", n=2000, d=20)
    path = fmm.dro_path(model, X, y, parameter, values)
    cold = [clone(model).set_params(**{parameter: value}).fit(X, y) for value in values]
    assert not hasattr(model, "coef_")
    for ours, theirs in zip(path, cold, strict=True):
        assert ours.get_params() == theirs.get_params()
        assert ours.objective_ == pytest.approx(theirs.objective_, rel=1e-6)
    assert 2 * sum(m.result_.passes for m in path) <= sum(m.result_.passes for m in cold)


@pytest.mark.parametrize(
    "parameter, values",
    [
        ("ambiguity", [fmm.Empirical(), fmm.WorstGroup(), fmm.TVBall(0.1), fmm.ESRM(2)]),
        ("alpha", [1.0, 1e-3, 1e-3, 0.5, 0.0, 30.0, 1e-2]),
        ("l1_ratio", [0, 0.25, 0.5, 0.75, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:Some groups have fewer")
def test_path_takes_values_in_any_order(parameter, values):
    X, y, groups = sample("huber")
    model, data = fmm.DRORegressor(alpha=0.1), {"sample_weight": np.arange(40), "groups": groups}
    path = fmm.dro_path(model, X, y, parameter, iter(values), **data)
    for ours, value in zip(path, values, strict=True):
        theirs = clone(model).set_params(**{parameter: value}).fit(X, y, **data)
        assert ours.objective_ == pytest.approx(theirs.objective_, rel=1e-6)
        assert_allclose(ours.predict(X), theirs.predict(X), atol=0.02)


@pytest.mark.parametrize(
    "model, parameter, values, message",
    [
        (fmm.DROClassifier(), "tol", ["logistic"], "parameter must be"),
        (fmm.DROClassifier(), "alpha", [], "values is empty"),
        (fmm.DROClassifier(), "alpha", [1, -1], "alpha must be"),
        (fmm.DROClassifier(), "ambiguity", [fmm.CVaR(1), fmm.WorstGroup()], "groups is required"),
        (fmm.DROClassifier(penalty=fmm.L1(1)), "alpha", [1], "penalty__alpha"),
    ],
)
def test_path_names_a_bad_argument(model, parameter, values, message):
    with pytest.raises(ValueError, match=message):
        fmm.dro_path(model, *sample("logistic")[:2], parameter, values)


@pytest.mark.parametrize(
    "model, loss",
    [
        (fmm.DROClassifier(loss="squared_hinge"), "squared_hinge"),
        (fmm.DRORegressor(loss="huber"), "huber"),
        (LogisticRegression(), "logistic"),
        (LogisticRegression(), "softmax"),
        (Ridge(), "squared_error"),
    ],
)
def test_scorers_give_minus_the_risk(model, loss):
    X, y, groups = sample(loss)
    pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
    margins = pipeline[0].transform(X) @ np.atleast_2d(model.coef_).T + model.intercept_
    losses = row_losses(loss, margins, y)
    assert fmm.tail_loss_scorer()(pipeline, X, y) == pytest.approx(-np.sort(losses)[-4:].mean())
    weights = 1.0 + np.arange(40)
    worst = max(np.average(losses, weights=weights * (groups == g)) for g in range(3))
    assert fmm.worst_group_scorer()(pipeline, X, y, weights, groups) == pytest.approx(-worst)


def test_a_search_routes_groups_to_the_fit_and_the_scorer():
    X, y, codes = sample("logistic", n=150)
    groups = np.array(["north", "south", "west"])[codes]
    pipeline = make_pipeline(StandardScaler(), fmm.DROClassifier(fmm.WorstGroup()))
    scoring = {"group": fmm.worst_group_scorer(), "tail": fmm.tail_loss_scorer(0.2)}
    grid, folds = {"droclassifier__alpha": [10.0, 0.01]}, KFold(3)
    search = GridSearchCV(pipeline, grid, scoring=scoring, refit="group", cv=folds)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, y, groups=groups)
        train, test = next(folds.split(X))
        fold = clone(search.best_estimator_).fit(X[train], y[train], groups=groups[train])
    assert search.best_params_ == {"droclassifier__alpha": 0.01}
    losses = np.logaddexp(0, -y[test] * fold.decision_function(X[test]))
    worst = max(losses[codes[test] == g].mean() for g in range(3))
    assert search.cv_results_["split0_test_group"][1] == pytest.approx(-worst)
    assert search.cv_results_["split0_test_tail"][1] == pytest.approx(-np.sort(losses)[-10:].mean())
    assert scoring["tail"](search, X, y) == scoring["tail"](search.best_estimator_, X, y)


def test_a_search_by_tail_loss_needs_no_routing():
    X, y, _ = sample("logistic", n=400)
    grid = {"ambiguity__tail": [1.0, 0.5]}
    search = GridSearchCV(fmm.DROClassifier(fmm.CVaR(1)), grid, scoring=fmm.tail_loss_scorer(0.1))
    assert search.fit(X, y, sample_weight=np.ones(400)).best_params_ == {"ambiguity__tail": 0.5}


def test_scorers_name_what_is_missing():
    X, y, _ = sample("logistic")
    model = fmm.DROClassifier().fit(X, y)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        fmm.worst_group_scorer()(model, X, y)
    with pytest.raises(ValueError, match="not fitted on"):
        fmm.tail_loss_scorer()(model, X, 2 * y)
    with pytest.raises(TypeError, match="predict_proba"):
        fmm.tail_loss_scorer()(LinearSVC().fit(X, y), X, y)
