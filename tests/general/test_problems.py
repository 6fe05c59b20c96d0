"""Stating a problem: shapes, sets, the user's mistakes, and the diagnostics."""

import numba
import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import fastminimax as fmm

from .saddles import SADDLES, add_grad

SADDLE = SADDLES["strong"]
BATCH = ["extragradient", "ogda", "gda", "gdmax", "diag", "catalyst-ogda", "smoothed-gda", "feg"]


def with_gradient(grad, **changes):
    return fmm.Problem(grad, *SADDLE.origin(), **SADDLE.options | changes)


def test_variables_keep_their_shapes():
    target = np.arange(6.0).reshape(2, 3)
    problem = fmm.Problem(
        lambda x, y: (x - target, -np.arange(4).reshape(2, 2)),
        np.zeros((2, 3), order="F"),
        np.zeros((2, 2), int),
        y_set=fmm.Simplex(rows=True),
    )
    result = fmm.solve(problem)
    np.testing.assert_allclose(result.x, target, atol=1e-6)
    np.testing.assert_allclose(result.y, [[1, 0], [1, 0]], atol=1e-6)
    assert fmm.solve(fmm.Problem(lambda x, y: (x - 1, -y), 0, 0)).x.shape == ()


def test_a_gradient_may_reuse_its_buffers_and_overwrite_its_arguments():
    gx, gy = x0, y0 = SADDLE.origin()

    def grad(x, y):
        gx[:], gy[:] = SADDLE.grad(x, y)
        x[:], y[:] = np.nan, np.nan
        return gx, gy

    result = fmm.solve(fmm.Problem(grad, x0, y0, **SADDLE.options))
    np.testing.assert_allclose(result.x, SADDLE.x, atol=2e-3)


@pytest.mark.parametrize("method", [*BATCH, "egda", "eag", "minimax-ppa", "mirror-prox"])
def test_the_gradient_is_only_taken_within_the_sets(method):
    saddle = SADDLES["boundary"]

    def grad(x, y):
        assert np.abs(x).max() <= 1 and np.linalg.norm(y) <= 1 + 1e-12
        return saddle.grad(x, y)

    assert fmm.solve(
        fmm.Problem(grad, np.full(4, 9), np.ones(3), **saddle.options), method
    ).converged


@pytest.mark.parametrize("method", ["extragradient", "svrg", "sreda"])
def test_a_set_of_the_users_own(method):
    class Cube:
        def project(self, v):
            return v.clip(-1, 1)

    class Round:
        def project(self, v):
            return v / max(1, np.linalg.norm(v))

    saddle = SADDLES["boundary"]
    result = fmm.solve(saddle.finite_sum(10, x_set=Cube(), y_set=Round()), method, seed=0)
    np.testing.assert_allclose(result.x, saddle.x, atol=2e-3)


@pytest.mark.parametrize(
    ("changes", "has_gap"),
    [
        ({}, True),
        ({"convexity": 0}, False),
        ({"convexity": 0, "x_set": fmm.Box(-9, 9)}, True),
        ({"convexity": 0, "x_set": fmm.Box(-9, np.inf)}, False),
        ({"concavity": 0, "y_set": fmm.Ball(9)}, True),
        ({"concavity": None, "y_set": fmm.Ball(9)}, False),
    ],
)
def test_a_gap_needs_a_modulus_or_a_bounded_set(changes, has_gap):
    result = fmm.solve(SADDLE.batch(value=SADDLE.value, **changes), "extragradient")
    assert (result.gap is not None) == has_gap
    error = np.abs(result.history.objective - SADDLE.value(SADDLE.x, SADDLE.y))
    assert not np.any(error > result.history.gap)


def test_the_gap_does_not_rest_on_the_smoothness():
    first = [fmm.solve(SADDLE.batch(smoothness=s), "ogda").history.gap[0] for s in (None, 1, 1e6)]
    assert first[0] == first[1] == first[2]


@pytest.mark.parametrize(
    "problem",
    [
        SADDLE.batch(convexity=100),
        with_gradient(lambda x, y: (SADDLE.grad(x, y)[0], -SADDLE.grad(x, y)[1])),
    ],
    ids=["modulus", "sign"],
)
def test_false_declarations_are_not_certified(problem):
    with pytest.raises(ValueError, match="contradict"):
        fmm.solve(problem, "extragradient")


def test_single_precision_gradients_are_not_taken_for_false_declarations():
    hessian, offset = SADDLE.hessian.astype("f4"), SADDLE.offset.astype("f4")
    problem = with_gradient(
        lambda x, y: np.split(hessian @ np.append(x, y).astype("f4") + offset, [4])
    )
    with pytest.warns(ConvergenceWarning):
        assert fmm.solve(problem, "extragradient", atol=0, max_passes=600).gap < 1e-12


@pytest.mark.parametrize("method", BATCH)
@pytest.mark.parametrize("healthy", [0, 3, 25])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_gradient_that_is_not_finite_is_divergence(method, healthy, bad):
    calls = iter(range(10**6))

    def grad(x, y):
        gx, gy = SADDLE.grad(x, y)
        return gx + (0 if next(calls) < healthy else bad), gy

    with pytest.warns(ConvergenceWarning, match="not finite"):
        result = fmm.solve(with_gradient(grad), method, atol=1e-12)
    assert result.status == "diverged" and np.isfinite(result.x).all()


@pytest.mark.parametrize("method", ["svrg", "saga", "sreda", "sgda", "sgdmax"])
def test_a_component_that_turns_nan_is_divergence(method):
    calls = iter(range(10**8))

    def spoiled(data, i, x, y, scale, gx, gy):
        add_grad(data, i, x, y, scale if next(calls) < 150 else np.nan, gx, gy)

    with pytest.warns(ConvergenceWarning):
        result = fmm.solve(SADDLE.finite_sum(5, spoiled), method, atol=1e-12, seed=0)
    assert result.status in ("diverged", "stalled") and np.isfinite(result.x).all()


def test_steps_that_are_far_too_long():
    with pytest.warns(ConvergenceWarning, match="diverged"):
        fmm.solve(SADDLE.finite_sum(), fmm.solvers.SGDA(1e3, 1e3, 2), seed=0)
    assert fmm.solve(SADDLE.finite_sum(), fmm.solvers.SVRG(1e3), seed=0, max_passes=500).converged


@pytest.mark.parametrize("kind", [KeyError, StopIteration, FloatingPointError, KeyboardInterrupt])
@pytest.mark.parametrize("healthy", [0, 1, 20])
@pytest.mark.parametrize("method", ["catalyst-ogda", "diag"])
def test_the_users_exception_arrives_unchanged(kind, healthy, method):
    error, calls = kind("mine"), iter(range(100))

    def grad(x, y):
        if next(calls) == healthy:
            raise error
        return SADDLE.grad(x, y)

    with pytest.raises(kind) as caught:
        fmm.solve(with_gradient(grad), method)
    assert caught.value is error


def test_an_exception_leaves_a_compiled_loop():
    @numba.njit
    def picky(data, i, x, y, scale, gx, gy):
        if i == 1:
            raise KeyError("mine")
        gx[0] += scale * x[0]

    with pytest.raises(KeyError, match="mine"):
        fmm.solve(fmm.FiniteSumProblem(picky, 3, 1.0, 1.0), "svrg")


def overwrites(data, i, x, y, scale, gx, gy):
    gx[:] = scale * x


def ignores_scale(data, i, x, y, scale, gx, gy):
    gx += x


def moves_x(data, i, x, y, scale, gx, gy):
    x += 1


def overruns(data, i, x, y, scale, gx, gy):
    gx[2] += scale


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (overwrites, ValueError, "must add scale times"),
        (ignores_scale, ValueError, "must add scale times"),
        (lambda data, i, x, y, *_: (x, y), ValueError, "in place"),
        (moves_x, ValueError, "must not change"),
        (numba.njit(overruns), IndexError, "out of bounds"),
    ],
)
def test_mistakes_in_add_grad(function, error, message):
    with pytest.raises(error, match=message):
        fmm.solve(fmm.FiniteSumProblem(function, 3, [1, 2], 1))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: with_gradient(lambda x, y: (y, x)), ValueError, r"gx .* \(3,\), but x0 .* \(4,\)"),
        (lambda: with_gradient(lambda x, y: (x, y[:, None])), ValueError, "gy .* has shape"),
        (lambda: with_gradient(lambda x, y: (x, 0)), ValueError, "gy .* has shape"),
        (lambda: with_gradient(lambda x, y: x), ValueError, r"the pair \(gx, gy\)"),
        (lambda: with_gradient(lambda x, y: (x, None)), ValueError, "real numbers"),
        (lambda: with_gradient(None), TypeError, "grad must be callable"),
        (lambda: SADDLE.batch(value=lambda x, y: x), ValueError, "one real number"),
        (lambda: SADDLE.batch(x_set=(0, 1)), TypeError, "x_set"),
        (lambda: SADDLE.batch(y_set=fmm.Simplex), TypeError, "y_set"),
        (lambda: SADDLE.batch(y_set=fmm.CappedSimplex(0.1)), ValueError, "y_set does not suit"),
        (lambda: SADDLE.batch(convexity=-1), ValueError, "convexity"),
        (lambda: SADDLE.batch(smoothness=0.5), ValueError, "cannot exceed smoothness"),
        (lambda: fmm.Problem(max, [np.nan], 0), ValueError, "x0 contains NaN"),
        (lambda: fmm.Problem(max, 0, []), ValueError, "y0 must not be empty"),
        (lambda: fmm.FiniteSumProblem(max, 0, 0, 0), ValueError, "n must be"),
        (lambda: fmm.FiniteSumProblem(max, 1, np.eye(2), 0), ValueError, "vectors"),
        (lambda: fmm.FiniteSumProblem(numba.njit(moves_x), 1, 0, 0, data={}), TypeError, "data"),
        (lambda: fmm.FiniteMaxProblem(lambda x: (x, x), [1, 2]), ValueError, "jacobian"),
        (lambda: fmm.StochasticProblem(max, 3, 0, 0), TypeError, "draw"),
        (lambda: fmm.problems.matrix_game([1, 2]), ValueError, "payoff"),
        (lambda: fmm.problems.wireless(5, budget=0), ValueError, "budget"),
    ],
)
def test_bad_statements(make, error, message):
    with pytest.raises(error, match=message):
        fmm.solve(make())


def test_linear_pieces():
    problem = fmm.FiniteMaxProblem(lambda x: ([x - 1, 5 - 2 * x], [1, -2]), 30.0)
    assert fmm.solve(problem).x == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        fmm.problems.wireless(6, 10),
        fmm.problems.max_of_quadratics(),
        fmm.problems.sine_saddle(),
        fmm.problems.softplus_saddle(),
        fmm.problems.matrix_game(sparse.eye_array(2, 3)),
        SADDLES["capped"].batch(value=SADDLES["capped"].value),
    ],
    ids=repr,
)
def test_check_gradient_passes_right_gradients(problem):
    assert fmm.check_gradient(problem) < 1e-6
    assert fmm.check_gradient(problem, problem.x0, problem.y0) < 1e-5


def test_check_gradient_at_a_stationary_point():
    assert fmm.check_gradient(SADDLE.batch(value=SADDLE.value), SADDLE.x, SADDLE.y) < 1e-5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, gx, gy: (gx, -gy), "in y .* its sign is wrong"),
        (lambda x, gx, gy: (1.001 * gx, gy), "in x .* 0.001$"),
        (lambda x, gx, gy: (gx + x * [0, 0, 1, 0], gy), "in x"),  # right at the start, x = 0
        (lambda x, gx, gy: (gx, gy * np.nan), "in y"),
    ],
)
def test_check_gradient_finds_mistakes(spoil, message):
    problem = with_gradient(lambda x, y: spoil(x, *SADDLE.grad(x, y)), value=SADDLE.value)
    with pytest.raises(ValueError, match=message):
        fmm.check_gradient(problem)


def test_check_gradient_on_a_jacobian_and_without_values():
    with pytest.raises(ValueError, match="in x"):
        fmm.check_gradient(fmm.FiniteMaxProblem(lambda x: (x**2, np.diag(x * [2, 1])), [1, 2]))
    with pytest.raises(ValueError, match="value function"):
        fmm.check_gradient(SADDLE.batch())


@pytest.mark.parametrize("x", [0.0, 0.1, 0.7, -3.0])
def test_moreau_gradient_of_a_function_with_a_kink(x):
    """P(z) = abs(z) - z**2 / 2 with L = 1 has the proximal point soft_threshold(2 x, 1)."""
    expected = 2 * abs(x - np.sign(x) * max(2 * abs(x) - 1, 0))
    pieces = fmm.FiniteMaxProblem(
        lambda z: ([z - z**2 / 2, -z - z**2 / 2], [1 - z, -1 - z]), 0.0, smoothness=1
    )
    saddle = fmm.Problem(lambda z, y: (y - z, z), 0, 0, y_set=fmm.Box(-1, 1), concavity=0)
    assert fmm.moreau_gradient_norm(pieces, x) == pytest.approx(expected, abs=1e-7)
    assert fmm.moreau_gradient_norm(saddle, x, smoothness=1) == pytest.approx(expected, abs=1e-7)


def test_moreau_gradient_says_when_it_cannot_answer():
    with pytest.raises(ValueError, match="concave"):
        fmm.moreau_gradient_norm(fmm.problems.sine_saddle(), [0.0])
    with pytest.warns(ConvergenceWarning, match="unsolved"):
        fmm.moreau_gradient_norm(fmm.problems.max_of_quadratics(), [1, 1], max_passes=20)
