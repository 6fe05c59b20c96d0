"""What must not change a fit, and proofs that hold for the returned point whatever the input."""

import tracemalloc
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm

from ..dro.reference import SETS, penalty_value, row_losses, sample

LOSSES = ["logistic", "squared_error", "squared_hinge", "huber", "softmax"]
SEEDS = range(10)


def draw(seed):
    """Return data on a grid coarse enough to be shifted without rounding, and a problem's terms."""
    rng, loss = np.random.default_rng(seed), LOSSES[seed % len(LOSSES)]
    X, y, groups = sample(loss, n=120, d=6, seed=seed)
    X, y = np.round(X * 64) / 64, y if loss == "softmax" else np.round(y * 64) / 64
    terms = dict(
        loss="logistic" if loss == "softmax" else loss,
        ambiguity=SETS[rng.integers(len(SETS))],
        penalty=fmm.ElasticNet(0.01, rng.choice([0, 0, 0.5, 1])),
        groups=groups,
    )
    return rng, X, y, terms


def fit(X, y, terms, **options):
    result = fmm.solve(fmm.DROProblem(X, y, **terms), atol=0, rtol=1e-7, seed=0, **options)
    assert result.converged
    return result


def exact_objective(X, y, terms, x):
    """Return the objective of x, from residuals or margins that are summed without rounding."""
    lines, regression = x.reshape(X.shape[1] + 1, -1), terms["loss"] in ("squared_error", "huber")
    rational = np.vectorize(Fraction, otypes=[object])
    z = rational(X) @ rational(lines[:-1]) + rational(lines[-1])
    z = (z - rational(y)[:, None] if regression else z).astype(float)
    losses = row_losses(terms["loss"], z, 0 * y if regression else y)
    risk = terms["ambiguity"].risk(losses, groups=terms.get("groups"))
    return risk + penalty_value(lines[:-1], terms["penalty"].alpha, terms["penalty"].l1_ratio)


def assert_agree(one, other):
    assert abs(one.objective - other.objective) <= max(one.gap, other.gap) + 1e-14


@pytest.mark.parametrize("form", [np.array, sp.csr_array, lambda X: da.from_array(X, (50, -1))])
@pytest.mark.parametrize("seed", SEEDS)
def test_shifts_change_neither_the_objective_nor_by_much_the_passes(seed, form):
    rng, X, y, terms = draw(seed)
    far_X = X + np.round(10 ** rng.uniform(3, 10, 6)) * rng.choice([-1, 0, 1], 6)
    far_y = y + 1e9 * (terms["loss"] in ("squared_error", "huber")) if y.dtype == float else y
    near, far = fit(form(X), y, terms), fit(form(far_X), far_y, terms)
    assert_agree(near, far)
    assert far.passes <= 1.5 * near.passes + 10
    assert far.objective == pytest.approx(exact_objective(far_X, far_y, terms, far.x), rel=1e-12)


@pytest.mark.parametrize("method", ["catalyst-svrg", "catalyst-saga"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_epochs_read_shifted_columns(form, method):
    _, X, y, terms = draw(0)
    assert_agree(
        fit(X, y, terms), fit(form(np.add(X, [1.7e12, 0, 0, 2020, 0, 0])), y, terms, method=method)
    )


def test_an_exact_line_over_timestamps_is_proven_for_the_returned_floats():
    t = np.linspace(0, 5e4, 26)[:, None]
    X, y = t + 1.6e12, 0.003 * t[:, 0] - 7
    terms = dict(loss="squared_error", ambiguity=fmm.CVaR(0.5), penalty=fmm.ElasticNet(1e-4, 0))
    result = fit(X, y, terms)
    assert result.x[0] == pytest.approx(0.003, rel=1e-9)
    assert result.objective == pytest.approx(exact_objective(X, y, terms, result.x), rel=1e-9)


def test_a_shift_copies_no_entry_of_the_matrix():
    X = np.random.default_rng(0).normal(size=(20_000, 100))
    y, X = X[:, 0] + X[:, 1] ** 2, X + 1e6
    fmm.DRORegressor(n_threads=1).fit(X[:500], y[:500])  # loads the kernels
    tracemalloc.start()
    fmm.DRORegressor(n_threads=1).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 3


@pytest.mark.parametrize("unit", [1e-6, 1e8])
@pytest.mark.parametrize("ambiguity", [fmm.ChiSquareBall(0.3), fmm.CVaR(0.4), fmm.KLBall(0.1)])
def test_the_unit_of_the_target_only_scales_the_objective(ambiguity, unit):
    X, y, _ = sample("squared_error", n=100)
    terms = dict(loss="squared_error", ambiguity=ambiguity, penalty=fmm.L2(0.01))
    plain, scaled = fit(X, y, terms), fit(X, unit * y, terms)
    assert scaled.objective / unit**2 == pytest.approx(plain.objective, rel=2e-7)
    assert scaled.passes <= 1.2 * plain.passes


@pytest.mark.parametrize("seed", SEEDS)
def test_column_order_storage_and_empty_columns_change_nothing(seed):
    rng, X, y, terms = draw(seed)
    places = rng.choice(5000, 6, replace=False)
    entries = sp.coo_array(np.add(X, [0, 0, 0, 0, 0, 1e7]))
    spread = sp.csr_array((entries.data, (entries.row, places[entries.col])), (len(X), 5000))
    dense, hashed = fit(X, y, terms), fit(spread, y, terms)
    assert_agree(dense, hashed)
    lines = hashed.x.reshape(5001, -1)
    assert not np.delete(lines[:-1], places, axis=0).any()
    found = exact_objective(entries.toarray(), y, terms, lines[[*places, -1]])
    assert hashed.objective == pytest.approx(found, rel=1e-12)
    assert_agree(dense, fit(spread, y, terms, start=hashed.x + rng.normal(size=lines.size)))


def test_a_column_that_only_the_last_rows_use_is_not_taken_for_empty():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    X[:-2, 2] = 0
    y, terms = X @ [1, 2, 3], dict(loss="squared_error", penalty=fmm.L2(1e-3))
    spread = sp.hstack([sp.csr_array(X), sp.csr_array((200, 5000))], format="csr")
    np.testing.assert_allclose(fit(spread, y, terms).x[:3], fit(X, y, terms).x[:3], rtol=1e-3)


def test_empty_columns_cost_about_a_copy_of_the_coefficients():
    rng = np.random.default_rng(0)
    X, y = sp.random_array((300, 2**20), density=1e-5, rng=rng).tocsr(), np.arange(300) % 3
    fmm.DROClassifier(alpha=0.01).fit(X, y)
    tracemalloc.start()
    model = fmm.DROClassifier(alpha=0.01).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.2 * model.coef_.nbytes  # one is `result_.x`


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("size", [1e3, 1e12])
@pytest.mark.parametrize("seed", SEEDS)
def test_any_start_gives_a_true_objective_and_gap(seed, size):
    rng, X, y, terms = draw(seed)
    best = fit(X, y, terms)
    start = size * rng.normal(size=len(best.x))
    for limit in 20, 400:
        result = fmm.solve(fmm.DROProblem(X, y, **terms), start=start, max_passes=limit, seed=0)
        assert result.objective == pytest.approx(exact_objective(X, y, terms, result.x), rel=1e-11)
        history = result.history
        assert (history.objective - history.gap).max() <= best.objective * (1 + 1e-12)


@pytest.mark.parametrize("narrow", [np.float16, np.float32])
@pytest.mark.parametrize(
    "make",
    [
        *(fmm.TVBall, fmm.CVaR, fmm.ChiSquareBall, fmm.ChiSquarePenalty, fmm.KLBall, fmm.ESRM),
        lambda value: fmm.Extremile(2.0, value),
        lambda value: fmm.OverGroups(fmm.TVBall(value)),
    ],
)
def test_a_narrow_parameter_counts_as_the_float_of_its_value(make, narrow):
    X, y, groups = sample("huber")

    def outcome(value):
        terms = dict(ambiguity=make(value), loss=fmm.Huber(value), groups=groups)
        result = fit(X, y, terms | {"penalty": fmm.ElasticNet(value, value)})
        return result.objective, result.gap, make(value).risk(y, groups=groups)

    assert outcome(narrow(0.3)) == outcome(float(narrow(0.3)))


def test_a_lasso_on_unscaled_prices_with_a_full_one_hot_block():
    rng, n = np.random.default_rng(0), 3000
    sizes = np.column_stack([rng.lognormal(7.5, 0.4, n), rng.lognormal(9, 1.2, n)]).round()
    X = np.column_stack([sizes, rng.integers(1900, 2015, n), np.eye(12)[rng.integers(12, size=n)]])
    y = X @ [200, 0.3, -900, *rng.normal(0, 1e5, 12)] + 2e6 + 1e5 * rng.standard_t(4, n)
    for ambiguity in fmm.Empirical(), fmm.ChiSquareBall(0.1), fmm.CVaR(0.5):
        model = fmm.DRORegressor(ambiguity, l1_ratio=1.0, max_passes=500).fit(X, y)
        assert model.result_.converged


@pytest.mark.parametrize("loss", ["squared_hinge", "squared_error", "huber"])
@pytest.mark.parametrize("ambiguity", SETS[::2], ids=repr)
def test_fits_that_pass_through_every_row_converge(ambiguity, loss):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30, 120)) * 10 ** rng.uniform(-2, 3, 120)
    y = np.arange(30) % 2 if loss == "squared_hinge" else 100 * rng.normal(size=30)
    terms = dict(loss=loss, ambiguity=ambiguity, groups=np.arange(30) % 5)
    assert fmm.solve(fmm.DROProblem(X, y, **terms), atol=0, rtol=1e-6, max_passes=1000).converged


def test_a_scale_beyond_float64_is_named_and_the_gap_stays_true():
    _, X, y, terms = draw(0)
    terms |= dict(ambiguity=fmm.Empirical(), penalty=fmm.ElasticNet(1e-4, 0))
    with pytest.warns(ConvergenceWarning, match=r"float64 cannot resolve .* column 2 has a scale"):
        result = fmm.solve(fmm.DROProblem(X * [1e16, 1e16, 1e18, 1e16, 1e16, 1], y, **terms))
    assert (
        result.objective - result.gap <= fit(X * [1e6, 1e6, 1e6, 1e6, 1e6, 1], y, terms).objective
    )


def test_an_offset_beyond_float64_is_named():
    X, y, _ = sample("squared_error")
    with pytest.warns(ConvergenceWarning, match="the target has an offset of 1e\\+15"):
        fmm.solve(fmm.DROProblem(X, y + 1e15, loss="squared_error"))
