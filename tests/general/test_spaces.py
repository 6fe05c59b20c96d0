"""Variables as dicts, the user's own sets, sparse Jacobians, and what keeps a gap true."""

import numpy as np
import pytest
from scipy import sparse

import fastminimax as fmm

TARGET = {"w": np.array([[2.0, -3], [0.5, 0]]), "b": np.array(4.0), "p": np.array([1, 0.8, -1])}
START = {"w": np.zeros((2, 2)), "b": 0, "p": [1, 0, 0]}


def nearest(grad=None, **options):
    """The projection of `TARGET`, against an adversary who has nothing to do."""

    def exact(x, y):
        return {key: x[key] - TARGET[key] for key in reversed(x)}, {"u": -y["u"]}

    def value(x, y):
        return sum(np.sum((x[key] - TARGET[key]) ** 2) for key in x) / 2 - y["u"] ** 2 / 2

    options = {"value": value, "convexity": 1, "concavity": 1} | options
    return fmm.Problem(grad or exact, START, {"u": 1.0}, **options)


@pytest.mark.parametrize("method", ["auto", "mirror-prox", "diag"])
def test_dict_variables_in_a_product_of_sets(method):
    problem = nearest(x_set={"p": fmm.Simplex(), "w": fmm.Box(None, 1)})
    result = fmm.solve(problem, method, atol=1e-12)
    assert list(result.x) == list(START) and result.x["b"].shape == ()
    for key, expected in {"w": [[1, -3], [0.5, 0]], "b": 4, "p": [0.6, 0.4, 0]}.items():
        np.testing.assert_allclose(result.x[key], expected, atol=1e-5)
    assert fmm.solve(problem, start=result).passes == 1
    assert fmm.check_gradient(problem, result.x) < 1e-6
    assert fmm.moreau_gradient_norm(problem, result.x) < 1e-4


def test_one_set_takes_all_the_entries_of_a_dict():
    result = fmm.solve(nearest(x_set=fmm.Ball(1)), atol=1e-12)
    length = np.sqrt(sum(np.sum(part**2) for part in TARGET.values()))
    np.testing.assert_allclose(result.x["w"], TARGET["w"] / length, atol=1e-5)


def test_a_product_is_bounded_only_if_every_factor_is():
    boxes = dict.fromkeys(START, fmm.Box(-1, 1))
    assert fmm.solve(nearest(x_set=boxes, convexity=0)).gap is not None
    assert fmm.solve(nearest(x_set=boxes | {"b": None}, convexity=0)).gap is None


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: nearest(x_set={"q": None}), ValueError, r"x_set has the keys \['q'\]"),
        (lambda: nearest(x_set={"w": 3}), TypeError, r"x_set\['w'\] must be"),
        (lambda: nearest(x_set={"b": fmm.Box([0, 0], 1)}), ValueError, r"not suit x0\['b'\]"),
        (lambda: nearest(lambda x, y: (y, y)), ValueError, "gx .* must be a dict with x0's keys"),
        (lambda: nearest(lambda x, y: (x, 0.0)), ValueError, "gy .* got float"),
        (lambda: nearest(lambda x, y: (x | {"w": 0}, y)), ValueError, "'w' of the gx .* shape"),
        (lambda: fmm.Problem(max, {}, 0), ValueError, "x0 must not be empty"),
        (lambda: fmm.Problem(max, {"a": np.nan}, 0), ValueError, r"x0\['a'\] contains NaN"),
        (lambda: fmm.Problem(max, 0, 0, y_set={}), TypeError, "a dict only if y0"),
        (lambda: fmm.FiniteSumProblem(max, 1, START, 0), TypeError, "not dicts"),
        (lambda: fmm.FiniteMaxProblem(lambda x: (x, sparse.eye(3)), [0, 0]), ValueError, "shape"),
    ],
)
def test_bad_statements(make, error, message):
    with pytest.raises(error, match=message):
        fmm.solve(make())


@pytest.mark.parametrize("method", ["auto", "adaptive-prox-fdiag", "mirror-prox"])
@pytest.mark.parametrize("keyed", [False, True])
def test_sparse_jacobians(method, keyed):
    """The largest of ``(x_i - i)**2`` within a box is that of the last entry."""

    def fun(x):
        offset = (np.append(x["head"], x["last"]) if keyed else x) - np.arange(4)
        jacobian = sparse.csc_matrix(np.diag(2 * offset))
        parts = {"head": jacobian[:, :3], "last": jacobian[:, 3].toarray()}
        return offset**2, parts if keyed else jacobian

    x0 = {"head": np.zeros(3), "last": 0} if keyed else np.zeros(4)
    problem = fmm.FiniteMaxProblem(fun, x0, x_set=fmm.Box(0, 1.5), convexity=0)
    assert fmm.solve(problem, method).objective == pytest.approx(1.5**2, abs=1e-6)
    assert fmm.check_gradient(problem) < 1e-6


class Cube:
    def project(self, v):
        return v.clip(-1, 1)


class MeasuredCube(Cube):
    def support(self, v):
        return np.abs(v).sum()


class SortedSimplex:
    """Its projection loses as many digits as its argument is large."""

    def project(self, v):
        shifts = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, v.size + 1)
        return np.maximum(v - shifts.max(), 0)


@pytest.mark.parametrize(
    ("region", "modulus"),
    [(MeasuredCube(), 0)]
    + [(kind(), mu) for kind in (Cube, MeasuredCube, SortedSimplex) for mu in (1e-6, 1e-12, 1e-15)],
)
def test_the_gap_on_a_set_of_the_users_own_is_true(region, modulus):
    slope = np.array([1.0, -2.0, 3.0])
    best = np.array([0, 1, 0]) if isinstance(region, SortedSimplex) else -np.sign(slope)

    def value(x, y=0):
        return slope @ x + modulus / 2 * x @ x - y**2 / 2

    problem = fmm.Problem(
        lambda x, y: (slope + modulus * x, -y),
        best,
        0,
        x_set=region,
        convexity=modulus,
        concavity=1,
    )
    for share in 1e-2, 1e-5, 1e-8:
        x = best + share * (np.array([1, 0, 0]) - best)
        assert fmm.solve(problem, start=x, callback=lambda _: True).gap >= value(x) - value(best)
    assert value(fmm.solve(problem, start=np.zeros(3)).x) - value(best) <= 1e-6


def test_a_set_without_support_has_no_gap_and_a_wrong_support_is_caught():
    class Understated(Cube):
        def support(self, v):
            return 0.0

    def game(region):
        sets = {"x_set": region, "y_set": region}
        return fmm.Problem(lambda x, y: (y + 0.5, x), 0, 0, convexity=0, concavity=0, **sets)

    assert "support(v)" in fmm.solve(game(Cube())).message
    with pytest.raises(ValueError, match=r"x_set\.support"):
        fmm.solve(game(Understated()))


def test_rounding_is_part_of_the_gap():
    """The payoffs differ by less than they are rounded by, so no gap of 0 is proven."""
    problem = fmm.problems.matrix_game(1e12 + np.array([[0, 0], [1e-5, 1e-5]]))
    assert fmm.solve(problem, callback=lambda _: True).gap >= 0.5e-5


@pytest.mark.parametrize("method", ["auto", "extragradient"])
@pytest.mark.parametrize("name", ["convexity", "concavity"])
def test_each_modulus_is_checked_on_its_own(name, method):
    """The other player's curvature is so far above its modulus that their sum is met."""

    def grad(x, y):
        weak, strong = (x, y) if name == "convexity" else (y, x)
        slopes = 1e-4 * (weak - 5), 100 * (strong - 1)
        return (slopes[0], -slopes[1]) if name == "convexity" else (slopes[1], -slopes[0])

    problem = fmm.Problem(grad, [1, 1], [2, 2], convexity=1, concavity=1)
    with pytest.raises(ValueError, match=f"contradict.* {name}=1"):
        fmm.solve(problem, method, atol=1e-6)
