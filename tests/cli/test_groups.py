"""Groups and the audit on the command line."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.stats import sem

import fastminimax as fmm
from fastminimax._cli import cluster, scores
from fastminimax._cli.data import Data
from fastminimax._dro.groups import Grouping

from .conftest import write
from .test_commands import Page


@pytest.fixture
def shops(cli):
    """Writes shops.csv, whose label follows the score except where a <b>ig shop is over 30."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"score": rng.normal(size=1500), "age": rng.integers(1, 51, 1500)})
    table["size"], table["open"] = (
        rng.choice(["<b>ig", "a, b", "small"], 1500),
        rng.integers(2, size=1500),
    )
    planted = (table["size"] == "<b>ig") & (table.age > 30)
    table["sold"] = np.where(
        np.where(planted, rng.random(1500) < 0.5, table.score > 0), "yes", "no"
    )
    table.to_csv("shops.csv", index=False)
    return table


@pytest.mark.parametrize(
    "options, ambiguity, label",
    [
        ("worst-group", fmm.WorstGroup(), "'a, b', 1"),
        ("worst-group --by-class --overlap", fmm.WorstGroup(True, True), "open=1, no"),
        (
            "over-groups:cvar:0.5 --balanced --by-class",
            fmm.OverGroups(fmm.CVaR(0.5), True, True),
            "small, 0, yes",
        ),
    ],
)
def test_the_options_give_the_fit_of_python(options, ambiguity, label, cli, shops):
    fit = cli(f"fit shops.csv --group size --group 4 --ambiguity {options} -o m.npz --json").json
    encoder, model = fmm.load_model("m.npz")
    X, groups = encoder.transform(shops), shops[["size", "open"]].astype(str)
    twin = fmm.DROClassifier(ambiguity).fit(X, shops.sold, groups=groups)
    assert (
        model.ambiguity == ambiguity and model.group_weights_.keys() == twin.group_weights_.keys()
    )
    assert fit["objective"] == pytest.approx(twin.objective_, rel=1e-5)
    assert label in fit["training"]["groups"]
    assert fit["training"].items() <= cli("evaluate m.npz shops.csv --no-slice --json").json.items()


def test_evaluate_audits_in_the_files_own_terms(cli, shops):
    cli("fit shops.csv -o m.npz")
    facts = cli("evaluate m.npz shops.csv --group open --by-class --report a.html --json").json
    rule, worst = "age > 30 and size == '<b>ig'", facts["worst_slice"]
    assert worst["found"] and worst["description"].endswith(rule) and worst["rows"] == 150
    hits = fmm.load_model("m.npz").predict(shops) == shops.sold
    cell, inside = facts["groups"]["1, yes"], (shops.open == 1) & (shops.sold == "yes")
    assert cell["accuracy"] == pytest.approx(hits[inside].mean())
    assert cell["accuracy_standard_error"] == pytest.approx(sem(1.0 * hits[inside]))
    assert facts["worst_group_accuracy"] == hits.groupby([shops.open, shops.sold]).mean().min()
    page = Page("a.html")
    assert f"Worst slice: {worst['description']}" in page.texts and len(page.sources) == 1
    assert rule in cli("evaluate m.npz shops.csv").out


def test_evaluate_takes_one_row_and_an_empty_column(cli, shops):
    cli("fit shops.csv --group size --group open -o m.npz")
    shops[:1].to_csv("one.csv", index=False)
    facts = cli("evaluate m.npz one.csv --report a.html --json").json
    assert facts["standard_error"] is None and not facts["worst_slice"]["found"]
    shops.assign(age=None).to_csv("ageless.csv", index=False)
    worst = cli("evaluate m.npz ageless.csv --json").json["worst_slice"]
    assert worst["found"] and "age" not in worst["description"]


def test_the_report_shows_balanced_weights_and_coefficients(cli, shops):
    line = "fit shops.csv --group size --by-class --alpha 0.01 --ambiguity over-groups:{} -o m.npz"
    balanced = cli(line.format("empirical --balanced --json")).json["training"]
    assert cli(line.format("chi2-ball:0.5 --report r.html")).code == 0
    texts, model = list(filter(str.strip, Page("r.html").texts)), fmm.load_model("m.npz")[-1]
    row = texts.index("worst group's accuracy")
    assert texts[row + 2] == f"{balanced['worst_group_accuracy']:.2%}"
    first = texts.index("feature") + 4
    assert texts[first] == "score" and texts[first + 3] == f"{model.coef_[0, 0]:+#.3g}"
    assert texts[texts.index("<b>ig, no") + 8] == f"{model.group_weights_['<b>ig', 'no']:.1%}"


def test_partitions_pool_to_the_measures_of_the_whole(shops):
    X, y, qids = (
        shops[["score"]].to_numpy(),
        1.0 * (shops.sold == "yes").to_numpy(),
        shops.age.values,
    )
    model, about = fmm.DROClassifier().fit(X, y), dict(grouping=Grouping(by_class=True))
    whole = scores.score(model, Data("t", X, qids, y, qids, **about), 0.1)
    X, y, lazy = (da.from_array(array, 100) for array in (X, y, qids))
    pooled = cluster.score(model, Data("t", X, qids, y, lazy, **about), 0.1)
    assert pooled.pop("groups") == {g: pytest.approx(m) for g, m in whole.pop("groups").items()}
    assert pooled == pytest.approx(whole)


def test_options_that_do_not_go_together(cli, shops):
    cli("fit shops.csv --balanced").refused("--balanced needs --ambiguity over-groups")
    cli("fit shops.csv --ambiguity over-groups").refused("expected over-groups:SET")
    cli("fit shops.csv --ambiguity over-groups:worst-group").refused("reweights rows")
    cli("fit shops.csv --ambiguity over-groups:cvar:0.5").refused("needs --group")
    cli("fit shops.csv --target score --ambiguity worst-group --by-class").refused("needs classes")
    assert "change only what is measured" in cli("fit shops.csv --by-class").err
    write("m.npz", "")
    cli("evaluate m.npz shops.csv --report m.npz").refused("overwritten")
