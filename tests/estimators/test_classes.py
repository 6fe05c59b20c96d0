"""A class whose rows all weigh zero keeps its place, and changes nothing for the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import BaggingClassifier

import fastminimax as fmm

X = np.random.default_rng(0).normal(size=(80, 3))


def labelled(count):
    noisy = X[:, 0] + 0.3 * np.random.default_rng(1).normal(size=len(X))
    return np.array(list("abcd"))[np.argsort(np.argsort(noisy)) * count // len(X)]


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("count", "absent"), [(3, "a"), (3, "b"), (4, "d"), (4, "bc")])
def test_the_others_get_the_fit_without_it(count, absent, intercept):
    y = labelled(count)
    kept = ~np.isin(y, list(absent))
    options = {"alpha": 0.01, "l1_ratio": 0.5, "fit_intercept": intercept, "random_state": 0}
    twin = fmm.DROClassifier(**options).fit(X[kept], y[kept])
    by_class = fmm.DROClassifier(class_weight=dict.fromkeys(absent, 0), **options).fit(X, y)
    rows = np.concatenate([X, 1e4 * X])
    for model in by_class, fmm.DROClassifier(**options).fit(X, y, kept):
        assert model.classes_.tolist() == list("abcd"[:count]) and model.coef_.shape == (count, 3)
        chances, present = model.predict_proba(rows), np.isin(model.classes_, twin.classes_)
        assert_allclose(chances[:, present], twin.predict_proba(rows), atol=1e-9)
        assert chances[:, ~present].max() < 1e-15
        assert model.set_params(warm_start=True).fit(X, y, kept).n_iter_ == 0


@pytest.mark.parametrize(("count", "sole"), [(2, "a"), (2, "b"), (3, "b")])
def test_a_class_with_all_the_weight_is_always_predicted(count, sole, tmp_path):
    y = labelled(count)
    model = fmm.DROClassifier(fmm.WorstGroup(), warm_start=True)
    data = {"sample_weight": y == sole, "groups": np.arange(80) % 2}
    fmm.save_model(model.fit(X, y, **data), tmp_path / "model.npz")
    path = fmm.dro_path(model, X, y, "alpha", [0.1, 0.01], **data)
    for fitted in model.fit(X, y, **data), fmm.load_model(tmp_path / "model.npz"), *path:
        assert_allclose(fitted.predict_proba(X[:1])[0], fitted.classes_ == sole, atol=1e-15)
        assert len(fitted.classes_) == count and fitted.objective_ == fitted.dual_gap_ == 0


def test_a_warm_start_recovers_when_the_class_returns():
    y = labelled(3)
    warm = fmm.DROClassifier(warm_start=True).fit(X, y, y != "b").fit(X, y)
    assert warm.objective_ == pytest.approx(fmm.DROClassifier().fit(X, y).objective_, rel=2e-6)


def test_a_loss_for_two_classes_drops_a_weightless_third():
    y = labelled(3)
    model = fmm.DROClassifier(loss="squared_hinge", alpha=0.1).fit(X, y, y != "b")
    assert model.classes_.tolist() == ["a", "c"]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_bagging_with_a_rare_class(count):
    y = labelled(count)
    y[X[:, 1].argmax()] = "R"
    bag = BaggingClassifier(fmm.DROClassifier(alpha=0.01), 8, random_state=0).fit(X, y)
    assert any(X[:, 1].argmax() not in rows for rows in bag.estimators_samples_)
    assert_allclose(bag.predict_proba(X).sum(axis=1), 1)
    assert_array_equal(bag.classes_, np.unique(y))
    assert bag.decision_function(X).shape[0] == 80 and bag.score(X, y) > 0.75
