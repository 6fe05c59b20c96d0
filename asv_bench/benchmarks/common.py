"""Data and clocks for the benchmarks.

Synthetic data is seeded and always there. Real data is read from the folder FASTMINIMAX_DATA, and
Fashion-MNIST from FASHION_MNIST or Debian's folder; a benchmark without its data is skipped.
"""

import gzip
import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import fastminimax as fmm

ALPHA, GAP = 1e-4, 1e-6
REAL = ["a9a", "w8a", "20news_tfidf.npz"]


def _labels(scores, rng):
    return np.where(2 * scores / scores.std() + rng.logistic(size=len(scores)) > 0, 1.0, -1.0)


def sparse(n, d, entries, dtype=np.float64):
    """Rows of about unit norm, over columns whose frequency falls as 1 / rank, as words do."""
    rng = np.random.default_rng(0)
    indices, values = np.empty((n, entries), np.int32), np.empty((n, entries), dtype)
    for start in range(0, n, 100_000):
        shape = indices[start : start + 100_000].shape
        columns = np.exp(np.log(d) * rng.random(shape, np.float32)).astype(np.int32) - 1
        indices[start : start + 100_000] = np.sort(np.minimum(columns, d - 1))
        values[start : start + 100_000] = rng.standard_normal(shape, np.float32) / entries**0.5
    indptr = np.arange(n + 1, dtype=np.int32) * np.int32(entries)
    X = sp.csr_array((values.reshape(-1), indices.reshape(-1), indptr), shape=(n, d))
    return X, _labels(X @ rng.standard_normal(d).astype(dtype), rng)


def dense(n, d, correlation):
    """Standard normal columns, each with the given correlation to the one before."""
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((d, n))
    for j in range(1, d):
        columns[j] = correlation * columns[j - 1] + (1 - correlation**2) ** 0.5 * columns[j]
    X = np.ascontiguousarray(columns.T)
    return X, _labels(X @ rng.standard_normal(d), rng)


def _fashion_mnist():
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    if not folder.is_dir():
        raise NotImplementedError  # asv's way to skip
    images, labels = (
        np.frombuffer(gzip.decompress((folder / name).read_bytes()), np.uint8, offset=offset)
        for name, offset in [("train-images-idx3-ubyte.gz", 16), ("train-labels-idx1-ubyte.gz", 8)]
    )
    return images.reshape(-1, 784) / 255, labels.astype(int)


MADE = {
    "narrow": lambda: sparse(50_000, 200, 15),
    "wide": lambda: sparse(20_000, 200_000, 100),
    "tall": lambda: sparse(500_000, 50_000, 20),
    "dense": lambda: dense(20_000, 100, 0.9),
    "1000000x50 independent": lambda: dense(1_000_000, 50, 0.0),
    "1000000x50 correlated": lambda: dense(1_000_000, 50, 0.9),
    "5000x2000 independent": lambda: dense(5000, 2000, 0.0),
    "5000x2000 correlated": lambda: dense(5000, 2000, 0.9),
    "fashion-mnist": _fashion_mnist,
}


def load(name):
    """Return a matrix, and labels that are -1 and 1 or else class indices."""
    if name in MADE:
        return MADE[name]()
    path = Path(os.environ.get("FASTMINIMAX_DATA", "no data folder"), name)
    if not path.exists():
        raise NotImplementedError
    X, y = (sp.load_npz(path), np.load(path)["y"]) if path.suffix else fmm.load_svmlight(path)
    return X.astype(np.float64), np.where(y == y.max(), 1.0, -1.0)


def problem(X, y, ambiguity):
    return fmm.DROProblem(X, y, ambiguity=ambiguity, penalty=fmm.L2(ALPHA), fit_intercept=False)


def fit(X, y, ambiguity, method="auto", **options):
    """Build and solve the benchmarks' problem: logistic loss, L2(ALPHA), no intercept."""
    result = fmm.solve(problem(X, y, ambiguity), method, **{"atol": GAP, "seed": 0, **options})
    assert result.converged
    return result


def best_time(run, repeats=3):
    """Return the least of several times, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def allocated(run):
    """Return the most bytes that `run` held at once."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def unit(name):
    def decorate(track):
        track.unit = name
        return track

    return decorate
