from contextlib import closing

import numpy as np
import scipy.sparse as sp

from fastminimax._oracle import Access, Run


def sparse_sample(n=80, d=12, classes=2, seed=0, density=0.3):
    """Return a CSR matrix with an empty row, and labels; 0 classes gives real targets."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < density)
    X[3] = 0
    scores = X @ rng.normal(size=(d, max(classes, 1))) + 0.5 * rng.normal(size=(n, max(classes, 1)))
    return sp.csr_array(X), scores.argmax(axis=1) if classes else scores[:, 0]


def row_oracle(problem):
    return closing(problem._open(Access.ROWS, Run("test", np.random.default_rng(0), n_threads=1)))
