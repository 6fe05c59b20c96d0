import subprocess
import sys
from pathlib import Path

import pytest

import fastminimax as fmm

from .conftest import write

TABLE = "x,town,y\n" + "".join(f"{i % 7}.5,t{i % 5},c{i % 4}\n" for i in range(60))
SPARSE = "".join(f"{i % 4} {i % 9 + 1}:1\n" for i in range(60))


@pytest.mark.parametrize(
    ("limit", "size", "content", "phrase"),
    [
        ("LINE_BYTES", 300_007, TABLE + f"1.5,{'w' * 300_000},c1\n", "line 62"),
        ("LINE_BYTES", 300_007, SPARSE + f"1 1:1 #{'w' * 300_000}\n", "line 61"),
        ("COLUMNS", 3, TABLE, "line 1"),
        ("CATEGORIES", 5, TABLE, "--drop 'town'"),
        ("CLASSES", 4, TABLE, "4 classes"),
        ("CLASSES", 4, SPARSE, "4 classes"),
        ("COEFFICIENTS", 24, TABLE, "6 features and 4 classes"),
        ("COEFFICIENTS", 36, SPARSE, "line 9"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_limit_is_exact_and_names_what_lifts_it(limit, size, content, phrase, cli, monkeypatch):
    variable = f"FASTMINIMAX_MAX_{limit}"
    write("data", content)
    monkeypatch.setenv(variable, str(size - 1))
    cli("fit data").refused(f"limit of {size - 1:,}", variable, phrase)
    monkeypatch.setenv(variable, str(size))
    assert cli("fit data --alpha 1 --ambiguity empirical").code == 0


def test_the_limit_of_a_model_file(cli, people, monkeypatch):
    monkeypatch.setenv("FASTMINIMAX_MAX_MODEL_BYTES", "1e3")
    cli("predict people.npz people.csv").refused("unpacks to", "limit of 1,000", "MODEL_BYTES")
    assert "saved, but" in cli("fit people.csv --alpha 1 -o m.npz").err
    monkeypatch.setenv("FASTMINIMAX_MAX_MODEL_BYTES", "much")
    cli("predict people.npz people.csv").refused("MODEL_BYTES must be a number")


def test_defaults_take_a_long_cell_and_refuse_a_huge_index(cli):
    write("t.csv", TABLE + f'1.5,"{"word, " * 25_000}",c1\n')
    assert cli("fit t.csv --alpha 1 --json").json["rows"] == 61
    write("wide.svm", "1 1:1\n-1 150000000:1\n")
    cli("fit wide.svm").refused("wide.svm, line 2", "too wide", "60,000,000")


def test_svmlight_data_needs_no_arrow(cli):
    write("data", SPARSE)
    script = f"""
import sys
sys.path.insert(0, {str(Path(fmm.__file__).parents[1])!r})
class NoPandas:  # scikit-learn imports pandas if it can, and pandas imports Arrow
    def find_spec(name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoPandas)
from fastminimax._cli import main
assert main(["fit", "data", "--alpha", "1", "-o", "m.npz"]) == 0 and "pyarrow" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
