"""What each kind of column becomes, what `fit` says of it, and what the model remembers."""

import io
import re
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numba.core.compiler_lock import global_compiler_lock
from numpy.testing import assert_allclose

import fastminimax as fmm

from .conftest import joined, write

N = 40
X = np.random.default_rng(1).permutation(N) * 37 + 1000  # thousands, in no order
FIT = "fit t.csv --alpha 0.01 --ambiguity empirical -o m.npz"


def table(delimiter=",", **columns):
    """Write t.csv with these columns, one of noise and a label that follows X."""
    columns = {"noise": [f"{i % 7}" for i in range(N)], **columns}
    columns.setdefault("label", np.where(X > 1700, "high", "low"))
    pd.DataFrame(columns).to_csv("t.csv", sep=delimiter, index=False)


def pasted(option, message):
    return re.search(rf"{option} '[^']*'", message)[0]


@pytest.mark.parametrize(
    ("write_as", "unit", "factor"),
    [
        ("${:,.2f}".format, "$", 1),
        ("-${}".format, "$", -1),
        ("(${:,.2f})".format, "$", -1),
        ("{}-".format, "", -1),
        ("{},00 €".format, "€", 1),
        ("USD {}".format, "USD", 1),
        ("{}kg".format, "kg", 1),
        (lambda x: f"{x} month{'s' * (x % 2)}", "month", 1),
        (lambda x: f"{x / 100}%", "%", 0.01),
    ],
)
def test_amounts_in_one_unit_are_numbers(write_as, unit, factor, cli):
    table(amount=list(map(write_as, X.tolist())))
    facts = cli(f"{FIT} --no-standardize --json").json
    assert (facts["columns"]["numbers"]["amount"], facts["warnings"]) == (unit, [])
    assert_allclose(fmm.load_model("m.npz")[0].transform(pd.read_csv("t.csv"))[:, 1], factor * X)


def test_a_later_unit_must_be_that_of_training(cli):
    table(weight=[f"{x}kg" for x in X])
    cli(FIT)
    write("new.csv", "noise,weight\n1,2000kg\n2,2000lb\n")
    cli("predict m.npz new.csv").refused("line 3", "'2000lb'", "not in 'kg'")
    write("new.csv", "noise,weight\n1,2000\n")
    run = cli("predict m.npz new.csv")
    assert run.out == "high\n" and "as if in 'kg'" in run.err


@pytest.mark.parametrize("loss", ["", "--loss squared-error"])
def test_a_target_of_amounts(loss, cli):
    table(x=X, label=[f"${2 * x:,}.50" for x in X])
    assert cli(f"{FIT} {loss} --alpha 1e-4").code == 0
    assert cli("evaluate m.npz t.csv --json").json["rmse"] < 2
    assert_allclose(cli("predict m.npz t.csv --json").json["predictions"], 2 * X + 0.5, atol=3)


def test_misleading_columns_are_left_out_in_one_warning(cli):
    columns = {
        "PassengerId": X,
        "row": range(N),
        "code": [f"C{x}" for x in X],
        "ticket": [f"PC {x}" if x % 4 == 0 else x for x in X],
        "comment": [f"Said, at length, {x} things" for x in X],
        "size": [f"{x}{'kM'[x % 2]}" for x in X],
        "month": [f"2023-{x % 12 + 1:02}" for x in X],
        "picked up": [f"2019-03-{x % 9 + 1:02} 20:21:09" for x in X],
        "issued": [f"Dec-{x % 5 + 2011}" for x in X],
    }
    table(x=X, year=range(1980, 1980 + N), **columns)
    facts = cli(f"{FIT} --json").json
    (warning,) = facts["warnings"]
    assert list(facts["columns"]["left_out"]) == list(columns) and facts["features"] == 3
    assert re.search(r"^numbers +noise, x, year\nleft out +PassengerId \(", cli(FIT).out, re.M)
    assert cli(f"{FIT} {pasted('--drop', warning)} --json").json["warnings"] == []
    kept = cli(f"{FIT} {pasted('--keep', warning)} --json").json["columns"]
    assert not kept["left_out"] and "row" in kept["numbers"] and kept["categories"]["code"] == N


def test_a_few_mixed_values_are_categories_with_a_warning(cli):
    table(x=X, tenure=["< 1 year", "1 year", "2 years", "3 years", "10+ years"] * 8)
    facts = cli(f"{FIT} --json").json
    assert facts["columns"]["categories"] == {"tenure": 5} and "'tenure'" in facts["warnings"][0]


def test_all_problems_come_in_one_message_with_options_that_work(cli):
    a, b, y = ([*map(str, X[:-1]), word] for word in ("-", "don't know", "tbd"))
    table(a=a, b=b, label=y)
    run = cli(FIT)
    run.refused("line 41", "column 'a'", "column 'b'", "column 'label'")
    assert cli(f"{FIT} {re.search('give (--missing.*);', run.err)[1]}").code == 0
    assert cli("evaluate m.npz t.csv --json").json["rows"] == N - 1
    assert cli(f"{FIT} {pasted('--categorical', run.err)}").code == 0


def test_a_list_of_columns_and_a_name_with_a_comma(cli):
    table(x=X, a=X, **{"b, c": X}, d=X)
    left_out = cli(f"{FIT} --drop a,-2 --drop 'b, c' --json").json["columns"]["left_out"]
    assert list(left_out) == ["a", "d", "b, c"]


def test_na_can_be_a_label(cli):
    table(x=["NA", *X[1:]], label=np.where(X > 1700, "NA", "EU"))
    warning = cli(FIT).err
    facts = cli(f"{FIT} {pasted('--missing-markers', warning)} --json").json
    assert (facts["rows"], facts["classes"]) == (N, ["EU", "NA"])
    assert cli("evaluate m.npz t.csv --json").json["rows"] == N


@pytest.mark.parametrize(("proof", "flag"), [("1", "--decimal comma"), ("1,5", "")])
def test_the_model_remembers_the_decimal_mark(proof, flag, cli):
    table("\t", x=[f"{x:,}".replace(",", ".") for x in X], rate=[proof] * N)
    cli(f"{FIT} {flag}")
    for row, label in [("2.400\t1", "high"), ("2.400\t1.5", "low")]:
        write("new.tsv", f"noise\tx\trate\n1\t{row}\n")
        assert cli("predict m.npz new.tsv").out == f"{label}\n"
    frame = pd.DataFrame({"noise": [1], "x": ["2.400"], "rate": [1]})
    assert fmm.load_model("m.npz").predict(frame).tolist() == ["high"]
    write("new.csv", "noise,x,rate\n1,2.400,1\n")
    cli("predict m.npz new.csv").refused("'2.400'", "--decimal")


def test_the_model_remembers_the_delimiter_and_the_encoding(cli):
    table("~", x=X, town=["Омск", "Тула"] * 20)
    text = Path("t.csv").read_text(encoding="utf-8")
    write("t.csv", text.encode("cp1251"))
    write("utf8.csv", text)
    fit = cli(f"{FIT} --delimiter '~' --encoding cp1251 --json").json
    for name in ("t.csv", "utf8.csv"):
        scores = cli(f"evaluate m.npz {name} --json").json
        assert (scores["mean_loss"], scores["warnings"]) == (fit["training"]["mean_loss"], [])


@pytest.mark.parametrize("header", ["2019,2020,2021,label", "400,410,420,430", "1,2,3,kind"])
def test_a_header_of_numbers(header, cli):
    values = np.random.default_rng(0).normal(size=(N, 3)).round(3)
    labels = (values[:, 0] > 0).astype(int) if header[-1] == "0" else ["a", "b"] * 20
    rows = [[*map(str, row), str(label)] for row, label in zip(values, labels, strict=True)]
    write("t.csv", f"{header}\n{joined(rows)}")
    facts = cli(f"{FIT} --json").json
    assert facts["rows"] == N and "--no-header" in facts["warnings"][0]
    assert cli("predict m.npz t.csv --json").json["rows"] == N


def test_parquet_fits_as_csv_does(cli):
    table(x=np.where(X % 5, X / 8, np.nan), ok=X % 2 == 0, town=["a", None] * 20, day="2020-01-01")
    expected = cli(f"{FIT} --json").json
    frame = pd.read_csv("t.csv", parse_dates=["day"], dtype={"town": "category"})
    frame.set_axis(X).to_parquet("t.parquet")
    facts = cli(FIT.replace("t.csv", "t.parquet") + " --json").json
    assert (facts["columns"], facts["objective"]) == (expected["columns"], expected["objective"])
    assert cli("predict m.npz t.parquet").out == cli("predict m.npz t.csv").out != ""
    write("cut.parquet", Path("t.parquet").read_bytes()[:-9])
    cli("fit cut.parquet").refused("Parquet file is damaged")


def test_other_formats_are_named(cli):
    with zipfile.ZipFile(workbook := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    arff = "% Toy\n\n@RELATION toy\n@attribute a numeric\n@data\n1\n"
    for name, content in {"xlsx": workbook.getvalue(), "ARFF": arff, "JSON": '{"a": 1}\n'}.items():
        write("data", content)
        cli("fit data").refused(name, "export it as CSV")


def test_the_report_has_the_warnings_and_no_folder(cli, tmp_path):
    table(x=X, code=[f"C{x}" for x in X])
    assert cli(f"fit '{tmp_path}/t.csv' --test '{tmp_path}/t.csv' --report r.html").code == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "t.csv: left out column" in page and tmp_path.name not in page


def test_the_time_leaves_out_compilation(cli, monkeypatch):
    def fit(*args, fit=fmm.DROClassifier.fit, **options):
        with global_compiler_lock:
            now[0] += 1000
        return fit(*args, **options)

    now, clock = [0], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + now[0])
    monkeypatch.setattr("numba.core.event.timer", time.perf_counter)
    monkeypatch.setattr(fmm.DROClassifier, "fit", fit)
    table(x=X)
    assert 0 < cli(f"{FIT} --json").json["time"] < 1000 == now[0]
