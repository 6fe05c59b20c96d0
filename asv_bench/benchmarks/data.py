"""Data for the benchmarks.

Synthetic data is seeded and always there. The full profile also reads real data from the folder
FASTMINIMAX_DATA, and Fashion-MNIST from FASHION_MNIST or Debian's folder.
"""

import gzip
import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import fastminimax as fmm

from .common import by_profile, scaled

REAL = by_profile([], ["a9a", "w8a", "20news_tfidf.npz"])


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
    "narrow": lambda: sparse(scaled(50_000), 200, 15),
    "wide": lambda: sparse(scaled(20_000), scaled(200_000), 100),
    "tall": lambda: sparse(scaled(500_000), scaled(50_000), 20),
    "dense": lambda: dense(scaled(20_000), 100, 0.9),
    "many rows, independent": lambda: dense(scaled(1_000_000), 50, 0.0),
    "many rows, correlated": lambda: dense(scaled(1_000_000), 50, 0.9),
    "many columns, independent": lambda: dense(scaled(5000), scaled(2000), 0.0),
    "many columns, correlated": lambda: dense(scaled(5000), scaled(2000), 0.9),
    "many classes": lambda: with_classes(sparse(scaled(16_000), scaled(60_000), 80)[0], 20),
    "fashion-mnist": _fashion_mnist,
}


def with_classes(X, count):
    """Return X, and labels drawn from a linear softmax model of it."""
    rng = np.random.default_rng(1)
    scores = X @ rng.standard_normal((X.shape[1], count))
    scores -= scores.mean(axis=0)
    y = np.argmax(4 * scores / scores.std() + rng.gumbel(size=scores.shape), axis=1)
    return X, _encoded(y)


def _encoded(y):
    classes, indices = np.unique(y, return_inverse=True)
    return 2.0 * indices - 1 if len(classes) == 2 else indices


def real_file(name):
    """Return the path of a real data set, or None if this run is without it."""
    path = Path(os.environ.get("FASTMINIMAX_DATA", "no data folder"), name)
    return by_profile(None, path if path.is_file() else None)


def load(name):
    """Return a matrix, and labels that are -1 and 1 or else class indices."""
    if name in MADE:
        return MADE[name]()
    if not (path := real_file(name)):
        raise NotImplementedError
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            X, y = arrays["X"] if "X" in arrays else sp.load_npz(path), arrays["y"]
    else:
        X, y = fmm.load_svmlight(path)
    return X.astype(np.float64), _encoded(y)
