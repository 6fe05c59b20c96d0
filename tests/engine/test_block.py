import numpy as np
import pytest
import scipy.sparse as sp

from fastminimax._dro.ambiguity.search import upper_quantile
from fastminimax._engine.block import Block, check_matrix
from fastminimax._engine.shards import gather
from fastminimax._engine.threads import ThreadEngine, default_threads


def scrambled(A):
    """Return A as CSR with every entry split in two, and each row in reverse order."""
    X = sp.csr_array(A[:, ::-1])
    columns = A.shape[1] - 1 - X.indices
    parts = np.repeat(X.data / 2, 2), np.repeat(columns, 2), 2 * X.indptr
    return sp.csr_array(parts, shape=A.shape)


FORMS = {
    "dense": np.array,
    "csr": sp.csr_array,
    "scrambled": scrambled,
    "float32": lambda A: sp.csr_array(A.astype(np.float32)),
}


@pytest.mark.parametrize("outputs", [3, 4, 10])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_products_equal_numpy(form, intercept, outputs):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(40, 9)) * (rng.random((40, 9)) < 0.5)).astype(np.float32).astype(float)
    A[12] = 0
    block = Block.of(check_matrix(FORMS[form](A)), np.zeros(40), intercept)[10:35]
    B = np.column_stack([A, np.ones(40)])[10:35, : 9 + intercept]
    h = rng.normal(size=25) * (rng.random(25) < 0.7)
    v, V, C = (
        rng.normal(size=B.shape[1]),
        rng.normal(size=(B.shape[1], outputs)),
        rng.normal(size=(25, outputs)),
    )
    labels, even = rng.integers(-1, 2, 25), block.only(np.arange(0, 9, 2))
    pairs = [
        (block.times(v), B @ v),
        (block.times(V), B @ V),
        (block.transposed_times(h)[0], B.T @ h),
        (block.transposed_times(C)[0], B.T @ C),
        (block.gram_times(h, v)[0], B.T @ (h * (B @ v))),
        (block.curved_times(lambda z, part: z.__imul__(C[part]), V)[0], B.T @ (C * (B @ V))),
        (block.gram(h)[0], (B.T * h) @ B),
        (block.moments(h)[0][:, 0], B.T @ h),
        (block.transposed_by_label(h, labels, 2)[0], (h * (labels == [[0], [1]])) @ B),
        (even.times(np.ones(5 + intercept)), A[10:35, ::2].sum(1) + intercept),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)  # float64 sums throughout
    assert block.transposed_times(h)[1] == np.count_nonzero(h)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [0, 1, 700])
def test_panels_of_chosen_rows_equal_numpy(count, dtype):
    rng = np.random.default_rng(0)
    A, offsets, V = rng.normal(size=(900, 1000)), rng.normal(size=1000), rng.normal(size=(1001, 3))
    chosen, C = np.sort(rng.permutation(900)[:count]), rng.normal(size=(count, 3)).astype(dtype)
    panels = Block.of(A, np.zeros(900), True).shifted(offsets).panels(chosen, dtype)
    B = np.column_stack([A - offsets, np.ones(900)])[chosen]
    for found, expected in [
        (panels.times(V), B @ V),
        (panels.transposed_times(C)[0], B.T @ C),
        (panels.curved_times(lambda z, part: z.__imul__(C[part]), V)[0], B.T @ (C * (B @ V))),
    ]:
        tolerance = 100 * np.finfo(dtype).eps * np.abs(expected).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 4, 5, 6, 7, 4100])
def test_dense_sweeps_read_every_row_once_whatever_their_number(n):
    rng = np.random.default_rng(n)
    A, v = rng.normal(size=(n, 130)), rng.normal(size=130)
    block = Block.of(A, np.zeros(n), False)
    np.testing.assert_allclose(block.times(v), A @ v, atol=1e-12)
    for h in rng.random(n), rng.normal(size=n) * (rng.random(n) < 0.4):
        for (found, read), expected in [
            (block.transposed_times(h), h @ A),
            (block.gram_times(h, v), (h * (A @ v)) @ A),
            (block.gram(h), (A.T * h) @ A),
        ]:
            np.testing.assert_allclose(found, expected, atol=1e-9)
            assert read == np.count_nonzero(h)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_block_shares_the_memory_of_its_matrix(dtype):
    dense = np.eye(5, dtype=dtype)
    sparse = sp.csr_array(dense)
    assert np.shares_memory(Block.of(check_matrix(dense), np.ones(5), True).rows.values, dense)
    rows = Block.of(check_matrix(sparse), np.ones(5), True).rows
    assert all(map(np.shares_memory, rows, (sparse.data, sparse.indices, sparse.indptr)))


@pytest.mark.parametrize("seed", range(8))
def test_quantile_equals_that_of_a_sort(seed):
    rng = np.random.default_rng(seed)
    values = rng.exponential(size=20_000) ** rng.choice([1, 12])
    values = values.round(1) if seed % 2 else values
    weights, mass = rng.dirichlet(np.ones(20_000)), rng.random()
    order = np.argsort(-values)
    expected = values[order][np.searchsorted(weights[order].cumsum(), mass)]
    engine = ThreadEngine([0, 7, 7, 15_000, 20_000], 2)
    assert upper_quantile(values, weights, mass) == expected
    assert upper_quantile(engine.scatter(values), engine.scatter(weights), mass) == expected
    np.testing.assert_array_equal(gather(2.0 * engine.scatter(values) - 1.0), 2 * values - 1)
    engine.close()


def test_default_threads_respect_the_limit_that_joblib_sets(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(6)), raising=False)
    for limit, expected in ("", 6), ("2", 2), ("3,1", 3), ("64", 6), ("junk", 6):
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
        assert default_threads() == expected
