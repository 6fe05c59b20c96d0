"""Groups in the estimators: the adversary's weights, paths, files, Dask and torch."""

from datetime import date

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import fastminimax as fmm

from ..dro.group_reference import members, mixture, rows

X, Y, WEIGHTS, TABLE = rows(0, 400)
SETS = [
    fmm.WorstGroup(by_class=True),
    fmm.WorstGroup(by_class=True, overlap=True),
    fmm.OverGroups(fmm.ChiSquareBall(0.2), balanced=True, overlap=True),
    fmm.OverGroups(fmm.KLPenalty(0.1), overlap=True),
    fmm.OverGroups(fmm.Empirical(), balanced=True, by_class=True),
]
every_set = pytest.mark.parametrize("ambiguity", SETS, ids=repr)


def fit(ambiguity, X=X, y=Y, weights=WEIGHTS, groups=TABLE):
    return fmm.DROClassifier(ambiguity, alpha=0.01, tol=1e-9).fit(X, y, weights, groups)


@every_set
def test_group_weights_mix_the_groups_into_the_worst_case(ambiguity):
    model = fit(ambiguity)
    weights = np.array([model.group_weights_[label] for label in members(ambiguity, TABLE, Y)])
    within, base = mixture(ambiguity, TABLE, Y, WEIGHTS)
    assert weights.min() >= 0 and sum(model.group_weights_.values()) == pytest.approx(1)
    assert_allclose(weights @ within, model.worst_case_weights_, atol=1e-8)
    inner, means = getattr(ambiguity, "ambiguity", None), within @ model._losses(X, Y)
    if inner is not None:
        assert_allclose(weights, inner.worst_case(means, base), atol=1e-4)
    assert not hasattr(model.set_params(ambiguity=fmm.Empirical()).fit(X, Y), "group_weights_")


@every_set
def test_weights_are_repeated_rows_and_dask_gives_the_same_fit(ambiguity):
    weights = WEIGHTS * (TABLE != [1, 2]).any(axis=1)  # which empties a cell
    model = fit(ambiguity, weights=weights)
    lazy, frame = da.from_array(X, (150, 4)), dd.from_pandas(pd.DataFrame(TABLE), npartitions=2)
    others = [
        fit(
            ambiguity, *(v.repeat(weights, axis=0) for v in (X, Y)), None, TABLE.repeat(weights, 0)
        ),
        *(fit(ambiguity, lazy, Y, weights, g) for g in (TABLE, da.from_array(TABLE, 99), frame)),
    ]
    for other in others:
        assert other.objective_ == pytest.approx(model.objective_, rel=1e-8)
        assert other.group_weights_ == pytest.approx(model.group_weights_, abs=1e-3)


def test_classes_alone_need_no_groups():
    labels = np.array(["a", "b", "c"])[(X[:, 0] > 0) * 1 + (X[:, 1] + Y > 1)]
    for rows_ in X, da.from_array(X, (150, 4)):
        model = fit(fmm.WorstGroup(by_class=True), rows_, labels, None, None)
        same = fit(fmm.WorstGroup(), X, labels, None, labels)
        assert model.group_weights_ == pytest.approx(same.group_weights_, abs=1e-3)


def test_a_path_may_change_how_groups_are_formed():
    model = fmm.DROClassifier(SETS[2], alpha=0.01)
    for parameter, values in ("ambiguity", [*SETS, None]), ("ambiguity__ambiguity__radius", [0, 1]):
        path = fmm.dro_path(model, X, Y, parameter, values, sample_weight=WEIGHTS, groups=TABLE)
        for ours, value in zip(path, values, strict=True):
            cold = clone(model).set_params(**{parameter: value}).fit(X, Y, WEIGHTS, TABLE)
            assert ours.objective_ == pytest.approx(cold.objective_, rel=2e-6)


def test_a_saved_model_keeps_its_set_and_its_groups_in_the_users_names(tmp_path):
    days = np.array([date(2020, 1, 1), date(2020, 1, 2)])
    frame = pd.DataFrame({"day": days[TABLE[:, 0]], "shop": np.array(list("abc"))[TABLE[:, 1]]})
    model = fit(SETS[2], groups=frame)
    assert list(model.group_weights_)[1:3] == [("day", days[1]), ("shop", "a")]
    fmm.save_model(model, tmp_path / "model.npz")
    loaded = fmm.load_model(tmp_path / "model.npz")
    assert loaded.ambiguity == SETS[2]
    assert loaded.group_weights_ == {(c, str(v)): w for (c, v), w in model.group_weights_.items()}


def test_a_small_cell_is_named(recwarn):
    groups = np.where(np.arange(400) < 30, "rare", "common")
    y = np.where(np.arange(400) < 27, 1, np.where(np.arange(400) < 30, -1, Y))
    fit(fmm.WorstGroup(), y=y, groups=groups)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"from: group \('rare', -1\) has 3\. ") as caught:
        fit(fmm.WorstGroup(by_class=True), y=y, groups=groups)
    assert caught[0].filename == __file__


def test_robust_loss_takes_tables_and_labels():
    torch = pytest.importorskip("torch")
    losses, ambiguity = torch.tensor(X[:, 0] ** 2, requires_grad=True), SETS[1]
    columns = dict(groups=torch.tensor(TABLE), labels=torch.tensor(Y))
    fmm.torch.robust_loss(losses, ambiguity, **columns).backward()
    within, _ = mixture(ambiguity, TABLE, Y, 1.0)
    assert_allclose(losses.grad, within[np.argmax(within @ X[:, 0] ** 2)])
