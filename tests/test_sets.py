import numpy as np
import pytest

import fastminimax as fmm
from fastminimax._kernels.projections import _bisect, project


def sorted_projection(v, cap, total):
    """Interpolate the sum between its sorted kinks."""
    cap = np.minimum(np.broadcast_to(cap, v.shape), 2 * total)
    kinks = np.unique(np.concatenate([v, v - cap]))
    sums = np.clip(v - kinks[:, None], 0, cap).sum(axis=1)
    return np.clip(v - np.interp(-total, -sums, kinks), 0, cap)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, total = int(rng.integers(1, 60)), float(rng.choice([1, 0.01, 50]))
    v = total * rng.normal(size=n) * rng.choice([1e-3, 1, 100])
    if seed % 3 == 0:
        v = np.round(v / total) * total  # ties
    cap = [
        np.inf,
        total / n * rng.uniform(1, 4),
        total / n,
        (total * rng.dirichlet(np.ones(n)) * rng.uniform(1, 3)),
        np.append(total, total * rng.choice([0, 0.1, np.inf], n - 1)),
    ][seed % 5]
    return v, cap, total


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_capped_projection_equals_a_sort(first):
    for seed in range(first, first + 250):
        v, cap, total = random_case(seed)
        region = fmm.Simplex(total) if np.all(cap == np.inf) else fmm.CappedSimplex(cap, total)
        found = region.project(v)
        np.testing.assert_allclose(found, sorted_projection(v, cap, total), atol=1e-10 * total)
        assert found.min() >= 0 and np.all(found <= cap)
        assert found.sum() == pytest.approx(total, rel=1e-12)


def test_the_fallback_for_newton_is_right_on_its_own():
    for seed in range(150):
        v, cap, total = random_case(seed)
        shift = _bisect(v, np.broadcast_to(cap, v.shape), total, np.empty(v.size, np.intp))
        expected = sorted_projection(v, cap, total)
        np.testing.assert_allclose(np.clip(v - shift, 0, cap), expected, atol=1e-10 * total)


@pytest.mark.parametrize("order", [1, -1])
def test_the_fallback_reads_each_entry_a_few_times_even_when_sorted(order):
    class Counting(list):
        reads = 0

        def __getitem__(self, index):
            self.reads += 1
            return super().__getitem__(index)

    for n in (100, 5000):
        work = Counting([0] * n)
        _bisect(np.linspace(0, 1, n)[::order], np.full(n, 0.3), n / 7, work)
        assert work.reads < 20 * n


def test_entries_of_very_different_sizes():
    np.testing.assert_allclose(fmm.CappedSimplex(0.6).project([1e20, 1e19, 0]), [0.6, 0.4, 0])
    np.testing.assert_allclose(
        fmm.Simplex().project([1e15 + 0.25, 1e15, -1e300]), [0.625, 0.375, 0]
    )
    np.testing.assert_allclose(fmm.Simplex().project([1e300, 1e300]), [0.5, 0.5])
    np.testing.assert_allclose(fmm.Ball(5).project([3e200, 4e200]), [3, 4])


SETS = [
    fmm.Box(-0.5, [0, 1, 2]),
    fmm.Ball(0.7, center=[1, 0, -1]),
    fmm.Ball(0.7, center=[1, 0, -1], norm=1),
    fmm.Ball(0.7, center=[1, 0, -1], axis=0),
    fmm.Ball(3, center=[1, 0, -1], norm=1, axis=0),
    fmm.Ball(3, norm=1, axis=-1),
    fmm.Ball(0, center=1, norm=1),
    fmm.Simplex(2),
    fmm.Simplex(2, rows=True),
    fmm.CappedSimplex([0.1, 0.3, np.inf]),
]


@pytest.mark.parametrize("region", SETS, ids=repr)
def test_projection_support_and_diameter_agree(region):
    rng = np.random.default_rng(0)
    members = np.array([region.project(3 * rng.normal(size=(2, 3))) for _ in range(100)])
    for _ in range(20):
        v = 2 * rng.normal(size=(2, 3))
        before, nearest, farthest = v.copy(), region.project(v), region._farthest(v)
        np.testing.assert_array_equal(v, before)
        np.testing.assert_allclose(region.project(nearest), nearest, atol=1e-14)
        np.testing.assert_allclose(region.project(farthest), farthest, atol=1e-14)
        assert np.tensordot(members - nearest, v - nearest).max() <= 1e-12
        assert np.tensordot(members - farthest, v).max() <= 1e-12
        assert np.linalg.norm(members - farthest, axis=(1, 2)).max() <= region._diameter((2, 3))
        if encoding := region._encode((2, 3)):
            compiled = v.flatten()
            project(compiled, *encoding, np.empty(12, np.intp))
            np.testing.assert_allclose(compiled, nearest.ravel(), atol=1e-14)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_each_slice_has_a_ball_of_its_own(norm, axis):
    v = np.random.default_rng(0).normal(size=(3, 4, 5))
    found = fmm.Ball(2, norm=norm, axis=axis).project(v)
    expected = np.minimum(np.linalg.norm(v, norm, axis), 2)
    np.testing.assert_allclose(np.linalg.norm(found, norm, axis), expected)
    np.testing.assert_allclose(found, np.apply_along_axis(fmm.Ball(2, norm=norm).project, axis, v))


def test_none_is_no_bound():
    np.testing.assert_array_equal(fmm.Box(0, None).project([-1, 1e300]), [0, 1e300])
    np.testing.assert_array_equal(fmm.Box(None, [0, 1]).project([-1e300, 2]), [-1e300, 1])


def test_rows_are_simplices_of_their_own():
    v = np.random.default_rng(0).normal(size=(4, 3))
    expected = [fmm.Simplex().project(row) for row in v]
    np.testing.assert_array_equal(fmm.Simplex(rows=True).project(np.asfortranarray(v)), expected)


def test_a_set_keeps_its_own_copy_of_its_bounds():
    upper = np.ones(2)
    box = fmm.Box(0, upper)
    upper[:] = 5
    np.testing.assert_array_equal(box.project([9, -9]), [1, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fmm.Box(1, 0), "empty"),
        (lambda: fmm.Box(np.inf, np.inf), "empty"),
        (lambda: fmm.Box(np.nan, 1), "lower contains NaN"),
        (lambda: fmm.Box("low", 1), "lower"),
        (lambda: fmm.Ball(1, norm=np.inf), "norm must be 1 or 2"),
        (lambda: fmm.Ball(1, axis=0.5), "axis must be"),
        (lambda: fmm.Ball(1, axis=1).project([1, 2]), "has no axis 1"),
        (lambda: fmm.Box([0, 0], [1, 1, 1]), "shapes"),
        (lambda: fmm.Box([0, 0], 1).project([1, 2, 3]), "lower has shape"),
        (lambda: fmm.Ball(-1), "radius"),
        (lambda: fmm.Ball(1, np.inf), "center"),
        (lambda: fmm.Simplex(0), "total"),
        (lambda: fmm.Simplex().project([]), "empty"),
        (lambda: fmm.Simplex().project([1, np.nan]), "v contains NaN"),
        (lambda: fmm.CappedSimplex(-1), "cap"),
        (lambda: fmm.CappedSimplex(0.2).project([1, 2, 3]), "cap sums to 0.6"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
