"""The estimators' own parameters and messages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import accuracy_score
from sklearn.pipeline import make_pipeline

import fastminimax as fmm

from ..dro.reference import row_losses, sample


def test_a_fit_is_that_of_solve():
    X, y, _ = sample("logistic")
    penalty = fmm.ElasticNet(0.01, 0.3)
    problem = fmm.DROProblem(X, y, ambiguity=fmm.ChiSquareBall(0.1), penalty=penalty)
    result = fmm.solve(problem, "catalyst-saga", atol=0, rtol=1e-4, seed=5)
    for terms in {"alpha": 0.01, "l1_ratio": 0.3}, {"alpha": 7.0, "penalty": penalty}:
        model = fmm.DROClassifier(solver="catalyst-saga", tol=1e-4, random_state=5, **terms)
        model.fit(X, y)
        assert_array_equal(np.append(model.coef_, model.intercept_), result.x)
        assert_array_equal(model.worst_case_weights_, result.y)
        assert (model.objective_, model.dual_gap_) == (result.objective, result.gap)
        assert model.n_iter_ == len(result.history) - 1


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_tol_is_relative_at_any_scale_of_the_targets(scale):
    X, y, _ = sample("squared_error")
    model = fmm.DRORegressor().fit(X, y * scale)
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert_allclose(model.coef_ / scale, fmm.DRORegressor().fit(X, y).coef_, atol=1e-3)


@pytest.mark.parametrize("level", [0.0, 0.1, 450.3])
def test_an_optimum_of_zero_ends(level):
    X, _, _ = sample("squared_error")
    model = fmm.DRORegressor().fit(X, np.full(40, level), np.arange(40))
    assert model.result_.converged
    assert_allclose(model.predict(X), level)


@pytest.mark.parametrize("penalty", [fmm.L2(0), fmm.GemanMcClure(0.01)], ids=repr)
def test_without_a_gap_tol_is_the_stationarity(penalty):
    X, y, _ = sample("squared_error")
    model = fmm.DRORegressor(fmm.KLPenalty(2), penalty=penalty, tol=1e-8).fit(X, y)
    assert model.dual_gap_ is None and model.result_.stationarity <= 1e-8


def test_huber_moves_its_knee():
    X, y, _ = sample("huber")
    unit = fmm.DRORegressor(loss="huber", tol=1e-10).fit(X, y)
    wide = fmm.DRORegressor(loss=fmm.Huber(3), tol=1e-10).fit(X, 3 * y)
    assert_allclose(wide.coef_, 3 * unit.coef_, atol=1e-4)


@pytest.mark.parametrize("loss", ["logistic", "softmax", "squared_hinge", "squared_error", "huber"])
def test_losses_of_a_fitted_model(loss):
    X, y, _ = sample(loss)
    kind = fmm.DRORegressor if loss in ("squared_error", "huber") else fmm.DROClassifier
    model = kind(loss=loss.replace("softmax", "logistic"), alpha=0.01).fit(X, y)
    margins = X @ np.atleast_2d(model.coef_).T + model.intercept_
    assert_allclose(model._losses(X, y), row_losses(loss, margins, y), atol=1e-12)


def test_balanced_class_weights_count_the_sample_weights():
    X, y, _ = sample("logistic")
    weights = 1.0 + np.arange(40)
    model = fmm.DROClassifier(fmm.Empirical(), class_weight="balanced").fit(X, y, weights)
    q = model.worst_case_weights_
    assert_allclose(q[y > 0], weights[y > 0] / weights[y > 0].sum() / 2)


@pytest.mark.parametrize("ambiguity", [fmm.CVaR(0.7), fmm.KLBall(0.1)], ids=repr)
@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_warm_start_saves_work(ambiguity, loss):
    X, y, _ = sample(loss, n=300)
    warm = fmm.DROClassifier(ambiguity, alpha=0.011, warm_start=True).fit(X, y)
    warm.set_params(alpha=0.01).fit(X, y)
    cold = fmm.DROClassifier(ambiguity, alpha=0.01).fit(X, y)
    assert warm.objective_ == pytest.approx(cold.objective_, rel=1e-6)
    assert warm.result_.passes < cold.result_.passes


def test_warm_start_follows_a_change_of_shape():
    X, y, _ = sample("softmax", n=90)
    warm = fmm.DROClassifier(alpha=0.01, warm_start=True)
    changes = [(X, y), (X[:60], y[:60]), (X[:, :3], y), (X[:, :3], y > 0)]
    for intercept in True, False, True:
        for data in changes[:: 1 if intercept else -1]:
            cold = fmm.DROClassifier(alpha=0.01, fit_intercept=intercept).fit(*data)
            warm.set_params(fit_intercept=intercept).fit(*data)
            assert warm.objective_ == pytest.approx(cold.objective_, rel=1e-6)


@pytest.mark.parametrize("state", [np.random.RandomState, np.random.default_rng])
def test_random_state_may_be_a_generator(state):
    X, y, _ = sample("logistic")
    first, same, other = (
        fmm.DROClassifier(alpha=0.1, solver="catalyst-svrg", random_state=state(seed)).fit(X, y)
        for seed in (0, 0, 1)
    )
    assert (first.coef_ == same.coef_).all() and (first.coef_ != other.coef_).any()


def test_set_params_reaches_the_fields_of_objects():
    model = fmm.DROClassifier().set_params(ambiguity__radius=0.3)
    assert model.ambiguity == fmm.ChiSquareBall(0.3)
    model.set_params(ambiguity__tail=0.2, ambiguity=fmm.CVaR(0.5, 1.0))
    assert model.ambiguity == fmm.CVaR(0.2, 1.0)
    for key in "ambiguity__radius", "penalty__alpha", "nothing__at_all":
        with pytest.raises(ValueError, match=key):
            model.set_params(**{key: 1.0})


def test_get_params_lists_the_fields_that_set_params_takes():
    terms = {"loss": fmm.Huber(2), "penalty": fmm.L1(0.1), "solver": fmm.solvers.Catalyst()}
    model = fmm.DRORegressor(fmm.CVaR(0.5), **terms)
    deep, shallow = model.get_params(), model.get_params(deep=False)
    assert (deep["ambiguity__tail"], deep["loss__delta"], deep["penalty__alpha"]) == (0.5, 2, 0.1)
    assert not any("__" in key for key in shallow)
    after = model.set_params(**deep).get_params()
    assert all(after[key] is value for key, value in deep.items())
    assert make_pipeline(model).get_params()["droregressor__ambiguity__tail"] == 0.5


def test_fields_of_fields_are_parameters():
    model = fmm.DROClassifier(solver=fmm.solvers.Catalyst(fmm.solvers.SVRG()))
    model.set_params(solver__inner__step_scale=0.1)
    assert model.get_params()["solver__inner__step_scale"] == 0.1
    assert model.solver == fmm.solvers.Catalyst(fmm.solvers.SVRG(step_scale=0.1))


@pytest.mark.parametrize("labels", [np.array([0.5, 1.5]), np.array([3, 7], object)], ids=str)
def test_score_takes_the_labels_that_fit_takes(labels):
    X, y, _ = sample("logistic")
    weights, named = np.arange(40), labels[1 * (y > 0)]
    expected = accuracy_score(y, fmm.DROClassifier().fit(X, y).predict(X), sample_weight=weights)
    model = fmm.DROClassifier().fit(X, named)
    assert model.score(X, named, weights) == pytest.approx(expected)
    with pytest.raises(ValueError, match="not of the type of the classes"):
        model.score(X, named.astype(str))


@pytest.mark.parametrize(
    "model, message",
    [
        (fmm.DROClassifier(loss="huber"), "loss of DROClassifier"),
        (fmm.DROClassifier(loss=fmm.Huber(2)), "loss of DROClassifier"),
        (fmm.DRORegressor(loss="logistic"), "loss of DRORegressor"),
        (fmm.DROClassifier(loss="squared_hinge"), "3 classes.*squared_hinge"),
        (fmm.DROClassifier("cvar"), "ambiguity"),
        (fmm.DROClassifier(fmm.WorstGroup()), "groups is required"),
        (fmm.DROClassifier(fmm.CVaR(0.5), solver="svrg"), "svrg.*catalyst-svrg"),
        (fmm.DROClassifier(alpha=-1), "alpha"),
        (fmm.DROClassifier(l1_ratio=2), "l1_ratio"),
        (fmm.DROClassifier(penalty="l2"), "penalty"),
        (fmm.DROClassifier(tol=-1), "^tol"),
        (fmm.DROClassifier(max_passes=0), "max_passes"),
        (fmm.DROClassifier(random_state="a"), "random_state"),
        (fmm.DROClassifier(class_weight="even"), "class_weight"),
        (fmm.DROClassifier(class_weight={0: -1}), "class_weight"),
        (fmm.DROClassifier(class_weight={"0": 2}), "class_weight names"),
    ],
)
def test_bad_parameters_are_named(model, message):
    X, y, _ = sample("softmax")
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_a_failed_fit_leaves_the_last_one_whole():
    X, y, _ = sample("logistic")
    model = fmm.DROClassifier().fit(X, y)
    before = model.decision_function(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.full((40, 2), np.nan), y)
    assert_array_equal(model.decision_function(X), before)
