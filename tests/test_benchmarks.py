"""The benchmarks still fit the package. `make bench` measures; this only runs a few of them."""

import importlib
import pkgutil
from pathlib import Path

import pytest

SUITE = Path(__file__).parents[1] / "asv_bench"


@pytest.fixture
def suite(monkeypatch):
    """Every module of the suite, by name, at the small profile."""
    monkeypatch.syspath_prepend(SUITE)
    monkeypatch.setenv("FASTMINIMAX_PROFILE", "small")
    names = [module.name for module in pkgutil.iter_modules([str(SUITE / "benchmarks")])]
    return {name: importlib.import_module(f"benchmarks.{name}") for name in names}


def test_the_benchmarks_that_reach_inside_run(suite):
    kernels = suite["kernels"]
    kernels.Rows().setup("narrow")
    kernels.Vectors().setup("logistic loss")
    assert kernels.Epochs().track_time_a_row("narrow", "svrg") > 0


def test_a_row_of_the_grid_is_printed(suite, capsys):
    importlib.import_module("grid_table").main(["a9a"])
    header, _, row, _, plain, robust, *_ = capsys.readouterr().out.splitlines()
    assert row.startswith("| a9a (synthetic)") and row.count("|") == header.count("|") == 11
    assert plain.startswith("Plain: geometric mean") and robust.startswith("Robust:")
