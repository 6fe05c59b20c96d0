"""The driver: stopping, history, callbacks, messages and the choice of method."""

import io
import pickle
import re
import time
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm
from fastminimax import solvers
from fastminimax.solvers._base import Solver

from .general.saddles import SADDLES

SADDLE = SADDLES["strong"]
PROBLEM = SADDLE.batch(value=SADDLE.value)


def test_it_stops_at_the_first_iterate_within_the_tolerance():
    result = fmm.solve(PROBLEM, "extragradient", atol=1e-4)
    history = result.history
    assert result.converged and result.status == "converged"
    assert history.gap[-1] == result.gap <= 1e-4 < history.gap[:-1].min()
    assert history.passes[-1] == result.passes and history.time[-1] <= result.time
    assert np.all(np.diff(history.passes) > 0) and np.all(np.diff(history.time) >= 0)


def test_relative_tolerance():
    problem = SADDLE.batch(value=lambda x, y: SADDLE.value(x, y) - 1000)
    result = fmm.solve(problem, "extragradient", atol=0, rtol=1e-5)
    assert result.gap <= 1e-5 * abs(result.objective) < result.history.gap[-2]


def test_without_a_gap_it_stops_on_stationarity():
    result = fmm.solve(SADDLE.batch(convexity=None))
    assert result.gap is None and result.objective is None and np.isnan(result.history.gap).all()
    gradient = np.concatenate(SADDLE.grad(result.x, result.y))
    assert result.stationarity == pytest.approx(np.linalg.norm(gradient)) and result.converged


@pytest.mark.parametrize("method", ["gda", "extragradient", "diag", "catalyst-ogda", "minimax-ppa"])
def test_passes_counts_every_gradient(method):
    calls = []

    def grad(x, y):
        calls.append(1)
        return SADDLE.grad(x, y)

    problem = fmm.Problem(grad, *SADDLE.origin(), **SADDLE.options)
    assert fmm.solve(problem, method).passes == len(calls)


def test_an_unconverged_run_warns_once_and_returns_its_best_point():
    with pytest.warns(ConvergenceWarning, match="ogda did not converge.*max_passes") as caught:
        result = fmm.solve(SADDLES["weak"].batch(), "ogda", max_passes=30)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not result.converged and result.status == "max_passes" and result.passes <= 31
    assert result.gap == result.history.gap.min()


def test_limits_end_an_inner_loop_too():
    with pytest.warns(ConvergenceWarning):
        assert fmm.solve(SADDLES["stiff"].batch(), "diag", max_passes=50).passes <= 51

    def slow(x, y):
        time.sleep(0.002)
        return SADDLES["stiff"].grad(x, y)

    problem = fmm.Problem(slow, np.zeros(3), np.zeros(2), convexity=1, concavity=1)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert fmm.solve(problem, "diag", max_time=0.05).passes < 50


def test_a_callback_sees_each_iterate_and_may_stop_the_run():
    seen = []

    def callback(result):
        seen.append(result)
        result.x[:] = np.nan  # its arrays are its own
        return len(seen) == 4

    result = fmm.solve(PROBLEM, "extragradient", callback=callback)
    assert result.status == "stopped" and not result.converged and np.isfinite(result.x).all()
    assert [each.status for each in seen] == ["running"] * 4
    assert [each.gap for each in seen] == list(result.history.gap)


def test_start():
    solved = fmm.solve(PROBLEM)
    assert fmm.solve(PROBLEM, start=solved).passes == 1
    assert fmm.solve(PROBLEM, start=(SADDLE.x, SADDLE.y)).passes == 1
    first = fmm.solve(PROBLEM, start=SADDLE.x, callback=lambda _: True)
    np.testing.assert_array_equal(np.concatenate([first.x, first.y]), [*SADDLE.x, 0, 0, 0])


def test_a_seed_fixes_a_stochastic_run_and_batch_runs_need_none():
    problem = SADDLE.finite_sum()
    first, again, other = (fmm.solve(problem, "svrg", seed=seed).x for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.array_equal(fmm.solve(PROBLEM, "gda").x, fmm.solve(PROBLEM, "gda").x)


@pytest.mark.parametrize("forever", [False, True])
def test_a_solver_that_gets_nowhere_stalls(forever):
    @dataclass(frozen=True)
    class Idle(Solver):
        _name = "idle"

        def _iterate(self, oracle, point):
            while forever:
                yield point

    with pytest.warns(ConvergenceWarning, match="no more progress"):
        assert fmm.solve(PROBLEM, Idle()).status == "stalled"


def test_tiny_steps_are_not_convergence():
    problem = fmm.Problem(lambda x, y: (1e-3, 0), 1e18, 0, x_set=fmm.Box(0, np.inf))
    with pytest.warns(ConvergenceWarning):
        assert fmm.solve(problem, solvers.GDA(1, 1), max_passes=20).stationarity == 1e-3


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_shown_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    fmm.solve(PROBLEM, "extragradient")
    assert "%" not in stream.getvalue()
    fmm.solve(PROBLEM, "extragradient", verbose=True)
    assert ("%" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": "extragradeint"}, ValueError, "Did you mean 'extragradient'"),
        ({"method": "svrg"}, ValueError, "needs .*a finite sum.*suit it: auto, .*ogda"),
        ({"method": solvers.GDA}, TypeError, "instance"),
        ({"method": solvers.MirrorProx(entropic=True)}, ValueError, "Simplex"),
        ({"method": solvers.DIAG(smoothing=1e-3)}, ValueError, "bounded"),
        ({"method": solvers.SmoothedBGDA(blocks=[1, 1])}, ValueError, "blocks sums to 2"),
        ({"atol": -1}, ValueError, "atol"),
        ({"rtol": np.nan}, ValueError, "rtol"),
        ({"max_passes": 0}, ValueError, "max_passes"),
        ({"max_time": "1"}, ValueError, "max_time"),
        ({"n_threads": 0}, ValueError, "n_threads"),
        ({"callback": 3}, TypeError, "callback"),
        ({"start": np.zeros(2)}, ValueError, "start's x has shape"),
        ({"start": (np.zeros(4), np.full(3, np.nan))}, ValueError, "start's y contains NaN"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        fmm.solve(PROBLEM, **arguments)


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        ("diag", {"convexity": 0}, "strongly convex"),
        ("gdmax", {"concavity": 0}, "strongly concave"),
        ("catalyst-ogda", {"concavity": None}, "concave in y"),
        ("smoothed-bgda", {"x_set": fmm.Ball(1)}, "None or a Box"),
        ("prox-fdiag", {}, "a finite maximum"),
    ],
)
def test_a_refusal_names_only_methods_that_run(method, changes, message):
    problem = SADDLE.batch(**changes)
    with pytest.raises(ValueError, match=message) as caught:
        fmm.solve(problem, method)
    names = str(caught.value).partition("suit it: ")[2].rstrip(".").split(", ")
    assert method not in names and "extragradient" in names
    for name in names:
        assert len(fmm.solve(problem, name, callback=lambda r: len(r.history) > 1).history) == 2


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: solvers.GDA(step=1), TypeError, "step"),
        (lambda: solvers.GDA(step_x=0), ValueError, "step_x"),
        (lambda: solvers.GDA(alternating="no"), ValueError, "alternating"),
        (lambda: solvers.SGDA(batch_size=2.5), ValueError, "batch_size"),
        (lambda: solvers.SmoothedBGDA(beta=2), ValueError, "beta"),
        (lambda: solvers.SmoothedBGDA(blocks=0), ValueError, "blocks"),
        (lambda: solvers.EGDA(rule="paper"), ValueError, "rule"),
        (lambda: solvers.SVRG(None), ValueError, "step_scale"),
        (lambda: solvers.Catalyst("svrg"), TypeError, "inner"),
        (lambda: solvers.Catalyst(solvers.SREDA()), ValueError, "inner"),
    ],
)
def test_bad_options(make, error, message):
    with pytest.raises(error, match=message):
        make()


def shrunk(saddle, factor, **changes):
    options = saddle.options | changes
    options |= {
        name: options[name] and factor * options[name] for name in ("convexity", "concavity")
    }
    return fmm.Problem(
        lambda x, y: [factor * part for part in saddle.grad(x, y)], *saddle.origin(), **options
    )


@pytest.mark.parametrize("changes", [{}, {"convexity": None}], ids=["gap", "stationarity"])
@pytest.mark.parametrize("name", ["strong", "boundary", "simplex"])
@pytest.mark.parametrize("factor", [1e-6, 1e-14])
def test_the_default_tolerance_follows_a_small_f(name, factor, changes):
    saddle = SADDLES[name]
    problem = shrunk(saddle, factor, **changes)
    for start in None, saddle.x + 0.01:
        result = fmm.solve(problem, "extragradient", start=start, max_passes=2000)
        np.testing.assert_allclose(result.x, saddle.x, atol=1e-5 if changes else 2e-3)
    assert fmm.solve(problem, "extragradient", start=(saddle.x, saddle.y)).passes <= 2
    assert len(fmm.solve(problem, atol=1e-4).history) == 1  # a given one is absolute


def test_the_default_tolerance_is_not_loosened_by_a_large_f_or_a_steep_start():
    assert fmm.solve(shrunk(SADDLE, 1e6), "extragradient").gap <= 1e-6
    steep = fmm.Problem(lambda x, y: (1e-9 * np.sinh(x - 1), -1e-9 * y), 11.0, 0.0)
    assert fmm.solve(steep, "extragradient").x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("penalty", [fmm.L2(0.1), None], ids=["gap", "stationarity"])
def test_the_default_tolerance_follows_small_targets(penalty):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    y = X @ [1, 2, 3] + rng.normal(size=60)
    options = {"loss": "squared_error", "ambiguity": fmm.Empirical(), "penalty": penalty}
    centred, ridge = X - X.mean(axis=0), 0.1 * bool(penalty) * np.eye(3)
    w = np.linalg.solve(centred.T @ centred / 60 + ridge, centred.T @ y / 60)
    problem = fmm.DROProblem(X, 1e-8 * y, **options)
    result = fmm.solve(problem, seed=0)
    np.testing.assert_allclose(result.x[:3], 1e-8 * w, rtol=1e-2)
    assert len(fmm.solve(problem, start=result).history) <= 3
    assert fmm.solve(fmm.DROProblem(X, np.full(60, 0.1), **options)).converged


@pytest.mark.parametrize(
    ("problem", "lack"),
    [(SADDLE.batch(), "value"), (SADDLE.batch(value=SADDLE.value, convexity=None), "gap")],
)
def test_rtol_says_when_it_cannot_apply(problem, lack):
    with pytest.warns(UserWarning, match=f"rtol has no effect.*no {lack}") as caught:
        fmm.solve(problem, rtol=1e-3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (PROBLEM, {}, r"converged: its gap .* the default tolerance of [^ ]*\.$"),
        (PROBLEM, {"atol": 1e-3}, "within atol = 0.001"),
        (PROBLEM, {"rtol": 1e-2}, "within rtol"),
        (PROBLEM, {"callback": lambda _: True}, "stopped by the callback"),
        (SADDLE.batch(convexity=None), {}, "does not prove optimality.* convexity declared"),
        (SADDLE.batch(concavity=0), {}, "needs a positive concavity or a bounded y_set"),
        (SADDLE.stream(), {"atol": 0.5}, "samples prove no gap"),
        (fmm.DROProblem([[0], [1], [2]], [0, 1, 0], penalty=None), {}, "needs a convex penalty"),
    ],
)
def test_the_message_names_the_test_and_what_a_gap_needs(problem, options, words):
    assert re.search(words, fmm.solve(problem, **options).message)


@pytest.mark.parametrize("method", ["extragradient", "auto"])
def test_a_variable_that_runs_off_is_named(method):
    # The least x**2 with both x <= -1 and x >= 1.
    infeasible = fmm.Problem(
        lambda x, y: (2 * x + y[0] - y[1], [x + 1, 1 - x]),
        0.3,
        [0, 0],
        y_set=fmm.Box(0, np.inf),
        convexity=2,
        concavity=0,
    )
    with pytest.warns(ConvergenceWarning, match="constraints may be infeasible"):
        assert "infeasible" in fmm.solve(infeasible, method, max_passes=500).message
    with pytest.warns(ConvergenceWarning, match="no minimum"):
        fmm.solve(fmm.Problem(lambda x, y: (1, -y), 0, 1), method, max_passes=500)
    with pytest.warns(ConvergenceWarning):
        assert "bound" not in fmm.solve(PROBLEM, method, atol=0, max_passes=100).message


def test_a_result_pickled_without_a_message_has_an_empty_one():
    result = fmm.solve(PROBLEM)
    del vars(result)["message"]
    old = pickle.loads(pickle.dumps(result))
    assert old.message == "" and repr(old) == repr(result)


@pytest.mark.parametrize("payoff", [0.3, 3e-9])
@pytest.mark.parametrize("modulus", [0, None])
def test_a_start_whose_error_is_all_rounding_has_converged(payoff, modulus):
    sets = {"x_set": fmm.Simplex(), "y_set": fmm.Simplex()}
    problem = fmm.Problem(
        lambda x, y: (np.full(3, payoff), np.full(7, payoff)),
        [0.1, 0.2, 0.7],
        np.ones(7),
        convexity=modulus,
        concavity=modulus,
        **sets,
    )
    assert len(fmm.solve(problem).history) == 1
