"""The losses with a kink and Wasserstein balls, through the estimators and what builds on them."""

import math
import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

import fastminimax as fmm

from ..dro.reference import row_losses, sample

X, Z, GROUPS = sample("huber", n=120)
Y = np.sign(Z)
FLIPS = fmm.Wasserstein(0.02, label_cost=1)
MODELS = [
    (fmm.DROClassifier(fmm.CVaR(0.8), loss="hinge", alpha=0.01), Y),
    (fmm.DRORegressor(fmm.KLBall(0.1), loss="absolute_error", alpha=0.01), Z),
    (fmm.DRORegressor(fmm.Wasserstein(0.05, math.inf), loss=fmm.Quantile(0.9)), Z),
    (fmm.DRORegressor(fmm.Wasserstein(0.05, 1), alpha=0), Z),
    (fmm.DROClassifier(FLIPS, loss="hinge", alpha=0, class_weight="balanced"), Y),
]
models = pytest.mark.parametrize("model, y", MODELS)


def test_the_plain_hinge_is_a_support_vector_machine():
    model = fmm.DROClassifier(fmm.Empirical(), loss="hinge", alpha=0.05, tol=1e-10).fit(X, Y)
    peer = SVC(kernel="linear", C=1 / (0.05 * len(Y)), tol=1e-8).fit(X, Y)
    assert model.coef_ == pytest.approx(peer.coef_, abs=1e-4)
    assert not hasattr(model, "predict_proba")


def test_a_ball_of_the_largest_move_is_quantile_regression_with_a_lasso():
    ball = fmm.Wasserstein(0.05, math.inf)
    model = fmm.DRORegressor(ball, loss=fmm.Quantile(0.8), alpha=0, tol=1e-10).fit(X, Z)
    peer = QuantileRegressor(quantile=0.8, alpha=0.8 * 0.05).fit(X, Z)
    assert model.coef_ == pytest.approx(peer.coef_, abs=1e-5)
    assert 0 < (model.coef_ == 0).sum() == (np.abs(peer.coef_) < 1e-9).sum()


@models
def test_a_saved_model_is_whole(model, y, tmp_path):
    model = clone(model).fit(X, y)
    fmm.save_model(model, tmp_path / "model.npz")
    loaded = fmm.load_model(tmp_path / "model.npz")
    assert loaded.get_params() == model.get_params()
    assert loaded.dual_gap_ == model.dual_gap_ <= 1e-6 * model.objective_
    assert (loaded.predict(X) == model.predict(X)).all()


@models
def test_scorers_measure_the_exact_loss(model, y):
    model = clone(model).fit(X, y)
    losses = row_losses(model.loss, X @ model.coef_.reshape(-1, 1) + model.intercept_, y)
    assert fmm.tail_loss_scorer(0.1)(model, X, y) == pytest.approx(-np.sort(losses)[-12:].mean())
    worst = max(losses[group == GROUPS].mean() for group in range(3))
    assert fmm.worst_group_scorer()(model, X, y, groups=GROUPS) == pytest.approx(-worst)


@pytest.mark.parametrize(
    "model, y, parameter, values",
    [
        (*MODELS[0], "alpha", [0.1, 0.01, 0.001]),
        (*MODELS[1], "loss", ["huber", "absolute_error", fmm.Quantile(0.3)]),
        (*MODELS[2], "loss__level", [0.1, 0.3, 0.5, 0.7]),
        (*MODELS[3], "ambiguity__radius", [5, 0.5, 0.05, 0.005]),
        (fmm.DROClassifier(FLIPS), Y, "ambiguity__radius", [0, 0.01, 0.02, 0.03]),
        (fmm.DROClassifier(FLIPS), Y, "ambiguity__label_cost", [1, 2, 4, math.inf]),
        (*MODELS[0], "ambiguity", [FLIPS, fmm.CVaR(0.8), fmm.Wasserstein(0.1)]),
    ],
)
def test_a_path_is_its_fits(model, y, parameter, values):
    for value, fitted in zip(values, fmm.dro_path(model, X, y, parameter, values), strict=True):
        alone = clone(model).set_params(**{parameter: value}).fit(X, y)
        assert fitted.result_.converged
        assert fitted.objective_ == pytest.approx(alone.objective_, rel=2e-6)


def test_a_path_refuses_a_ball_that_its_loss_has_no_formula_for():
    model = fmm.DROClassifier(loss="squared_hinge")
    with pytest.raises(ValueError, match="no formula"):
        fmm.dro_path(model, X, Y, "ambiguity", [FLIPS, fmm.CVaR(0.8)])


def test_a_search_over_the_radius():
    grid = {"ambiguity__radius": [50, 0.01]}
    search = GridSearchCV(MODELS[3][0], grid, cv=2, error_score="raise").fit(X, Z)
    assert search.best_params_ == {"ambiguity__radius": 0.01}


def test_only_a_constant_model_is_warned_of():
    rare = np.quantile(Z, 0.85) < Z
    with warnings.catch_warnings(action="error"):
        # Flips raise this objective above the loss of a constant on the labels as they are.
        model = fmm.DROClassifier(fmm.Wasserstein(0.08, label_cost=1)).fit(X, rare)
        assert model.objective_ > 0.423 and np.abs(model.coef_).max() > 0.1
        # The ball bounds w, so separable classes need no penalty.
        fmm.DROClassifier(fmm.Wasserstein(0.001), alpha=0).fit(X, X[:, 0] > 0)
    with pytest.warns(UserWarning, match="w = 0 is optimal.*lower radius"):
        fmm.DROClassifier(fmm.Wasserstein(2, label_cost=20)).fit(X, rare)
