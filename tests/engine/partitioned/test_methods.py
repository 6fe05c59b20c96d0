"""Whatever of Dask's `fit` takes, the estimators' other methods take too."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastminimax as fmm

from .samples import assert_same, awkward, cut
from .test_fits import LAYOUTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("kind", [fmm.DROClassifier, fmm.DRORegressor])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(kind, layout):
    X, y, weights, groups = awkward()
    if kind is fmm.DRORegressor and layout == "text labels":
        layout = "one partition"
    rows, labels = LAYOUTS[layout](X, y)
    y, columns = np.asarray(labels), LAYOUTS["unknown lengths"](weights, groups)
    model = kind(alpha=0.05).fit(X, y)
    assert_allclose(model.score(rows, labels, columns[0]), model.score(X, y, weights))
    for scorer in fmm.tail_loss_scorer(), fmm.worst_group_scorer():
        assert_allclose(scorer(model, rows, labels, *columns), scorer(model, X, y, weights, groups))


def table():
    """Return a data frame with columns of many types, and the names of its features."""
    X, y, weights, groups = awkward()
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1].astype(np.float32), "c": X[:, 2] > 0})
    frame["d"] = pd.array(np.round(3 * X[:, 3]), "Int64")
    features = list(frame)
    label, group = np.where(y > 0, "yes", "no"), pd.Categorical(groups // 2)
    return frame.assign(label=label, target=X[:, 4], weight=weights, group=group), features


@pytest.mark.parametrize(
    ("kind", "y"), [(fmm.DROClassifier, "label"), (fmm.DRORegressor, "target")]
)
def test_data_frames(client, kind, y):
    frame, features = table()
    lazy = dd.from_pandas(frame.assign(row=frame.index), npartitions=4)
    frame, lazy = frame[30:], lazy[lazy.row >= 30]  # leaves a partition empty
    model, expected = (
        kind(fmm.WorstGroup(), alpha=0.05).fit(f[features], f[y], f.weight, f.group)
        for f in (lazy, frame)
    )
    assert_same(model.result_, expected.result_)
    assert model.feature_names_in_.tolist() == features
    predictions = model.predict(lazy[features]).compute()
    assert predictions.tolist() == pytest.approx(model.predict(frame[features]).tolist())
    for score in kind.score, fmm.tail_loss_scorer():
        found, wanted = (score(model, f[features], f[y], f.weight) for f in (lazy, frame))
        assert found == pytest.approx(wanted)
    with pytest.raises(ValueError, match="same order"):
        model.predict(lazy[features[::-1]])


@pytest.mark.parametrize("lazy_rows", [False, True])
def test_a_table_of_groups(lazy_rows):
    frame, features = table()
    lazy = dd.from_pandas(frame, npartitions=3)
    model, expected = (
        fmm.DROClassifier(fmm.WorstGroup(overlap=True), alpha=0.05).fit(
            (f if lazy_rows else frame)[features], f.label, groups=f[["group", "c"]]
        )
        for f in (lazy, frame)
    )
    assert_same(model.result_, expected.result_)
    score = fmm.worst_group_scorer("accuracy", overlap=True)
    found, wanted = (
        score(model, f[features], f.label, groups=f[["group", "c"]]) for f in (lazy, frame)
    )
    assert found == wanted


def test_a_shuffled_frame_keeps_its_rows_together(client):
    frame, features = table()
    lazy = dd.from_pandas(frame, npartitions=6).shuffle("weight")
    model, expected = (fmm.DROClassifier().fit(f[features], f.label) for f in (lazy, frame))
    assert_same(model.result_, expected.result_)


def test_bad_frames_are_explained():
    frame, features = table()
    frame.loc[70, "d"] = pd.NA
    lazy = dd.from_pandas(frame, npartitions=4)
    with pytest.raises(ValueError, match=r"encode or drop the columns \['label'\]"):
        fmm.DRORegressor().fit(lazy, lazy.target)
    with pytest.raises(ValueError, match=r"partition 2 \(rows 60 to 89\): X contains NaN"):
        fmm.DRORegressor().fit(lazy[features], lazy.target)


@pytest.mark.parametrize("absent", [[1], [0, 2]])
def test_weightless_classes_keep_their_columns(absent):
    X, y, _, _ = awkward("softmax")
    weights = 1.0 * ~np.isin(y, absent)
    model = fmm.DROClassifier(alpha=0.05).fit(cut(X), cut(y), cut(weights))
    expected = fmm.DROClassifier(alpha=0.05).fit(X, y, weights)
    assert_array_equal(model.classes_, [0, 1, 2])
    assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-3)
