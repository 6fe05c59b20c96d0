import math

import pytest

import fastminimax as fmm

from .conftest import joined, people_rows, write


@pytest.fixture(autouse=True)
def table(cli):
    write("people.csv", joined(people_rows()))


@pytest.mark.parametrize(
    "options, loss, ambiguity",
    [
        ("--loss hinge --ambiguity cvar:0.9", "hinge", fmm.CVaR(0.9)),
        ("--ambiguity wasserstein:0.02:1:2", "logistic", fmm.Wasserstein(0.02, 1, 2)),
        ("--target age --loss absolute-error", "absolute_error", fmm.ChiSquareBall(0.1)),
        (
            "--target salary --loss quantile:0.9 --ambiguity wasserstein:0.01:inf",
            fmm.Quantile(0.9),
            fmm.Wasserstein(0.01, math.inf),
        ),
    ],
)
def test_fit_and_evaluate(cli, options, loss, ambiguity):
    fitted = cli(f"fit people.csv {options} -o model.npz --report report.html --json").json
    model = fmm.load_model("model.npz")[-1]
    assert fitted["converged"] and (model.loss, model.ambiguity) == (loss, ambiguity)
    scores = cli("evaluate model.npz people.csv --no-slice --json").json
    assert scores["mean_loss"] == pytest.approx(fitted["training"]["mean_loss"])


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--loss quantile", "quantile:LEVEL"),
        ("--loss quantile:1", "level must be"),
        ("--ambiguity wasserstein:0.1:3", "norm must be"),
        ("--ambiguity over-groups:wasserstein:0.1 --group sex", "moves rows"),
        ("--ambiguity wasserstein:0.1 --loss squared-hinge", "no formula"),
    ],
)
def test_refusals(cli, options, cause):
    cli(f"fit people.csv {options}").refused(cause)
