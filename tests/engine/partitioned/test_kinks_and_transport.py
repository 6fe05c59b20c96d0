"""The losses with a kink and Wasserstein balls give the same fit on a cluster as in memory."""

import pytest
import scipy.sparse as sp

import fastminimax as fmm

from .samples import awkward, cut


@pytest.mark.parametrize(
    "model",
    [
        fmm.DROClassifier(fmm.ChiSquarePenalty(1), loss="hinge"),
        fmm.DRORegressor(fmm.Empirical(), loss="absolute_error"),
        fmm.DRORegressor(fmm.Wasserstein(0.05, 1), loss=fmm.Quantile(0.8)),
        fmm.DRORegressor(fmm.Wasserstein(0.05)),
        fmm.DROClassifier(fmm.Wasserstein(0.02, label_cost=1)),
        fmm.DROClassifier(fmm.Wasserstein(0.02, label_cost=1), loss="hinge"),
    ],
    ids=lambda model: f"{model.loss}-{model.ambiguity}",
)
def test_a_fit_on_a_cluster(client, model):
    X, y, weights, _ = awkward("logistic" if hasattr(model, "class_weight") else "squared_error")
    optimum = model.set_params(alpha=0.05, tol=1e-8).fit(X, y, weights).objective_
    model.set_params(tol=1e-3).fit(cut(sp.csr_array(X)), cut(y), cut(weights))
    assert model.result_.converged
    assert -1e-7 <= model.objective_ - optimum <= model.dual_gap_ + 1e-12
    assert model.worst_case_weights_.compute().sum() == pytest.approx(1)
