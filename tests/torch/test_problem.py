import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import fastminimax as fmm
from fastminimax.torch import autograd_problem

A, B = torch.tensor(np.random.default_rng(0).normal(size=(2, 3, 3)))
BATCH_METHODS = """auto gda gdmax extragradient ogda mirror-prox eag feg catalyst-gda
    catalyst-extragradient catalyst-ogda diag prox-diag minimax-ppa smoothed-gda smoothed-bgda
    egda""".split()  # noqa: SIM905


def quadratic(x, y):
    return ((x - B[0]) ** 2).sum() / 2 + x @ A @ y - (y**2).sum()


@pytest.mark.parametrize("method", BATCH_METHODS)
def test_every_batch_method_finds_the_saddle_point(method):
    problem = autograd_problem(
        quadratic, torch.zeros(3).double(), [0, 0, 0], convexity=1, concavity=2
    )
    result = fmm.solve(problem, method, atol=1e-10)
    x = torch.linalg.solve(torch.eye(3) + A @ A.T / 2, B[0])
    assert_allclose(result.x, x, atol=1e-4)
    assert result.objective == pytest.approx(quadratic(x, A.T @ x / 2).item(), abs=1e-8)


def test_shapes_dtypes_and_sets_carry_over():
    def f(x, y):
        assert (x.shape, x.dtype, y.shape, y.dtype) == ((2, 2), torch.float32, (), torch.float64)
        return (x**2).sum() / 2 + y * (x[0, 1] + 5)

    x0 = torch.ones(2, 2, requires_grad=True)
    result = fmm.solve(autograd_problem(f, x0, 0, y_set=fmm.Box(-1, 1)), "extragradient")
    assert_allclose(result.x, [[0, -1], [0, 0]], atol=1e-5)
    assert result.y == 1
    assert x0.eq(1).all() and x0.grad is None


def test_an_unused_variable_has_zero_gradient_even_under_no_grad():
    weight = torch.tensor(3.0, requires_grad=True)
    with torch.no_grad():
        gx, gy = autograd_problem(lambda x, y: weight * x**2, 0, [1, 1]).grad(2.0, np.ones(2))
    assert (gx, gy.tolist(), weight.grad) == (12, [0, 0], None)


def test_the_function_may_itself_differentiate():
    def f(x, y):
        return y * torch.autograd.grad(x**3, x, create_graph=True)[0]

    problem = autograd_problem(f, 0, 0)
    assert (problem.value(2.0, 5.0), problem.grad(2.0, 5.0)) == (60, (60, 12))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x, y: x * y, r"one element, got shape \(2,\)"),
        (lambda x, y: 1.0, "one element, got 1.0"),
        (lambda x, y: (x @ y).detach(), "cannot trace"),
    ],
)
def test_a_bad_function_is_refused(f, message):
    with pytest.raises(ValueError, match=message):
        fmm.solve(autograd_problem(f, [1, 1], [1, 1]))


def test_torch_is_optional():
    script = """
import sys, fastminimax
fastminimax.solve, fastminimax.Problem
assert "torch" not in sys.modules
sys.modules["torch"] = None
import fastminimax.torch
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "pip install torch" in error.splitlines()[-1]


@pytest.mark.parametrize("as_dict", [False, True])
def test_a_modules_parameters(as_dict):
    """Least squares, with a multiplier that makes the weights sum to 1."""
    model = torch.nn.Linear(3, 1).double()
    before, inputs, targets = model.weight.clone(), torch.cat([A, B]), torch.arange(6.0).double()

    def f(x, y):
        outputs = torch.func.functional_call(model, x, inputs) if as_dict else x(inputs)
        weight = x["weight"] if as_dict else x.weight
        return ((outputs[:, 0] - targets) ** 2).sum() / 2 + y["price"] * (weight.sum() - 1)

    x0 = dict(model.named_parameters()) if as_dict else model
    result = fmm.solve(autograd_problem(f, x0, {"price": 0.0}))
    design, row = np.c_[inputs, np.ones(6)], np.array([[1, 1, 1, 0]])
    system = np.block([[design.T @ design, row.T], [row, 0]])
    expected = np.linalg.solve(system, [*targets.numpy() @ design, 1])
    found = [*result.x["weight"][0], *result.x["bias"], result.y["price"]]
    assert_allclose(found, expected, atol=1e-4)
    assert model.weight.equal(before) and model.weight.grad is None
