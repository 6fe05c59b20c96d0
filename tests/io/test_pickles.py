"""A pickle that release 0.1.0 (commit 10f8d18) wrote names modules that must stay importable."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import fastminimax as fmm

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parent / "fixtures" / "objects-0.1.0.pickle").read_bytes())


def test_models_predict_and_refit_as_they_did(stored):
    X, groups = stored["X"], stored["groups"]
    for model, y, predictions in stored["models"]:
        np.testing.assert_allclose(model.predict(X), predictions, rtol=1e-12)
        assert isinstance(model.result_, fmm.Result) and "converged" in repr(model.result_)
        refit = clone(model).fit(X, y, groups=groups)
        assert refit.objective_ == pytest.approx(model.objective_, rel=2e-6)


def test_settings_come_back_equal(stored):
    assert len(stored["settings"]) == 39
    for setting in stored["settings"]:
        assert setting == eval(repr(setting), {**vars(fmm.solvers), **public()})


def test_scorers_and_sets_still_work(stored):
    model, y, _ = stored["models"][0]
    for scorer, score in stored["scorers"]:
        assert scorer(model, stored["X"], y, groups=stored["groups"]) == pytest.approx(score)
    for region, projection in stored["regions"]:
        np.testing.assert_allclose(region.project(np.array([3.0, -1.0, 0.2])), projection)


def public():
    return {name: getattr(fmm, name) for name in fmm.__all__}
