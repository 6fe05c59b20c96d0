"""The estimators keep scikit-learn's conventions."""

from unittest import SkipTest

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastminimax as fmm


# Some checks fit pure noise, and rightly hear that no model beats a constant.
@pytest.mark.filterwarnings("ignore:w = 0 is optimal")
@parametrize_with_checks([fmm.DROClassifier(tol=1e-12), fmm.DRORegressor(tol=1e-12)])
def test_scikit_learn_check(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    try:
        check(estimator)
    except SkipTest as reason:
        pytest.fail(f"the check was skipped: {reason}")
