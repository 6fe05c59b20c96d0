"""The grid's jobs: data, a loss and a penalty, with the fastest plain fit that others offer."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize, scale
from sklearn.svm import LinearSVC

from .common import GAP, best_time, scaled
from .data import dense, load, real_file, sparse, with_classes


def _counts(n, d, entries, classes=2):
    """Word counts."""
    X = sparse(scaled(n), d if d < 1000 else scaled(d), entries)[0]
    X.data[:] = 1
    X.sum_duplicates()
    return with_classes(X, classes)


def _measurements(n, d, classes=2, spread=1):
    """Correlated columns, whose scales differ by up to a factor of `spread`."""
    X, y = with_classes(dense(max(scaled(n), 100), d if d < 1000 else scaled(d), 0.9)[0], classes)
    return X * np.geomspace(1, spread, X.shape[1]), y


def _clicks():
    """Twenty hashed categories a row, a few of them common and most of them rare."""
    n = scaled(500_000)
    columns = n * np.random.default_rng(0).power(1 / 3, (n, 20))
    rows = np.repeat(np.arange(n, dtype=np.int32), 20)
    entries = np.ones(columns.size), (rows, columns.astype(np.int32).ravel())
    return with_classes(sp.csr_array(entries, shape=(n, n)), 2)


class Source(NamedTuple):
    """A real file, what stands in for it where it is absent, and how a user would prepare it."""

    file: str | None
    stand_in: Callable
    prepare: Callable = lambda X: X

    @property
    def is_real(self):
        return bool(self.file and real_file(self.file))

    def read(self):
        X, y = load(self.file) if self.is_real else self.stand_in()
        return self.prepare(X), y


A9A = Source("a9a", partial(_counts, 32_000, 123, 14))
W8A = Source("w8a", partial(_counts, 50_000, 300, 12))
TEXT = Source("20news_tfidf.npz", partial(_counts, 19_000, 170_000, 150), normalize)
COUNTS = Source("basehock.npz", partial(_counts, 2000, 5000, 100))
SPECTRA = Source("arcene.npz", partial(_measurements, 200, 10_000), scale)
UNSCALED = Source("madelon.npz", partial(_measurements, 2600, 500, spread=100))
CLICKS = Source(None, _clicks, normalize)
TOPICS = Source("news20_classes.npz", partial(_counts, 16_000, 62_000, 100, 20), normalize)
SPEECH = Source("isolet.npz", partial(_measurements, 1560, 617, 26))
IMAGES = Source("iwildcam.npz", partial(_measurements, 10_000, 157, 56))


class Job(NamedTuple):
    """`peers` are scikit-learn's solvers, where "primal" and "dual" are those of LIBLINEAR."""

    source: Source
    peers: tuple[str, ...]
    alpha: float = 1e-4
    loss: str = "logistic"
    l1_ratio: float = 0.0

    def losses(self, scores, y):
        if scores.shape[1] > 1:
            return logsumexp(scores, axis=1) - scores[np.arange(len(y)), y]
        margins = y * scores[:, 0]
        if self.loss == "logistic":
            return np.logaddexp(0, -margins)
        return np.maximum(1 - margins, 0) ** 2

    def penalty(self, w):
        l1, l2 = np.abs(w).sum(), np.vdot(w, w) / 2
        return self.alpha * (self.l1_ratio * l1 + (1 - self.l1_ratio) * l2)

    def _peer(self, name, n):
        shared = dict(C=1 / (self.alpha * n), fit_intercept=False, max_iter=10**5, random_state=0)
        if self.loss != "logistic":
            return LinearSVC(loss=self.loss, dual=name == "dual", **shared)
        solver = "liblinear" if name in ("primal", "dual") else name
        shared |= dict(solver=solver, dual=name == "dual", l1_ratio=self.l1_ratio)
        return LogisticRegression(**shared)

    def plain_seconds(self, X, y):
        """Time the peers at the loosest tolerance that is within GAP of the optimum, relatively."""
        tried = []
        with warnings.catch_warnings(action="ignore"):
            for name in self.peers:
                values = []
                for digits in range(1, 13):
                    run = partial(self._peer(name, len(y)).set_params(tol=10.0**-digits).fit, X, y)
                    seconds, model = best_time(run, 1, time.process_time)
                    w = model.coef_.T
                    values.append(self.losses(X @ w, y).mean() + self.penalty(w))
                    tried.append((seconds, values[-1], run))
                    # A loose tolerance can stop at once, so agreement counts only at tight ones.
                    if digits > 3 and w.any() and np.ptp(values[-2:]) <= GAP * values[-1]:
                        break
            bar = min(value for _, value, _ in tried) * (1 + GAP)
            seconds, _, run = min((row for row in tried if row[1] <= bar), key=lambda row: row[0])
            return min(seconds, best_time(run, 2, time.process_time)[0])


LIBLINEAR = "primal", "dual"
JOBS = {
    "a9a": Job(A9A, LIBLINEAR),
    "w8a-weak": Job(W8A, ("primal", "newton-cholesky"), 1e-6),
    "text-weak": Job(TEXT, LIBLINEAR, 1e-6),
    "text-lasso": Job(TEXT, ("primal",), l1_ratio=1.0),
    "text-svm": Job(TEXT, ("dual",), loss="squared_hinge"),
    "counts-svm": Job(COUNTS, ("dual",), loss="squared_hinge"),
    "spectra": Job(SPECTRA, ("primal", "lbfgs")),
    "spectra-svm": Job(SPECTRA, ("dual",), loss="squared_hinge"),
    "unscaled": Job(UNSCALED, ("newton-cholesky",)),
    "clicks": Job(CLICKS, LIBLINEAR, 1e-5),
    "text-20": Job(TOPICS, ("saga",)),
    "speech-26": Job(SPEECH, ("newton-cg",)),
    "images-56": Job(IMAGES, ("newton-cg", "lbfgs")),
}
