"""The price of robustness: each job under each ambiguity set, over the fastest plain fit.

fastminimax runs as a user would run it, with `auto` and an intercept, to a relative gap of 1e-6.
The peer has no intercept and no adversary. Both are timed in CPU seconds on one thread.
"""

import time
from typing import NamedTuple

import numpy as np
from numba.core import event
from threadpoolctl import threadpool_limits

import fastminimax as fmm

from .common import GAP, best_time, by_profile, unit
from .jobs import JOBS

CHOSEN = by_profile(["a9a", "text-lasso", "text-svm", "spectra", "clicks", "text-20"], list(JOBS))
# Each has a set and the number of groups that it is given.
SETS = {
    "plain": (fmm.Empirical(), 0),
    "chi-square": (fmm.ChiSquareBall(0.1), 0),
    "KL": (fmm.KLBall(0.05), 0),
    "CVaR": (fmm.CVaR(0.5), 0),
    "TV": (fmm.TVBall(0.02), 0),
    "extremile": (fmm.Extremile(2.0), 0),
    "10 groups": (fmm.WorstGroup(), 10),
    "1000 groups": (fmm.WorstGroup(), 1000),
}
# A fit is stopped once it has taken both this many times the plain fit and this many seconds.
CUTOFF, LEAST_PATIENCE = 20, 0.5


class Cell(NamedTuple):
    """Our time over the plain fit's. It is only a lower bound unless the fit converged."""

    price: float
    passes: float
    converged: bool


def _groups(X, count):
    """Slice the rows along a random direction, into groups of ten rows or more."""
    position = X @ np.random.default_rng(0).standard_normal(X.shape[1])
    groups = np.empty(len(position), int)
    for label, rows in enumerate(np.array_split(position.argsort(), min(count, len(groups) // 10))):
        groups[rows] = label
    return groups


def _once_compiled(run):
    """Return the best of two runs that compile nothing. Compiling may get a fit stopped."""
    runs = []
    while len(runs) < 2:
        with event.install_recorder("numba:compile") as compilations:
            timed = best_time(run, 1, time.process_time)
        runs += [] if compilations.buffer else [timed]
    return min(runs, key=lambda timed: (not timed[1].converged, timed[0]))


def _cell(job, X, y, ambiguity, groups, plain):
    terms = {"ambiguity": ambiguity, "penalty": fmm.ElasticNet(job.alpha, job.l1_ratio)}

    def run():
        deadline = time.process_time() + max(CUTOFF * plain, LEAST_PATIENCE)
        problem = fmm.DROProblem(X, y, loss=job.loss, groups=groups, **terms)
        options = {"atol": 0, "rtol": GAP, "seed": 0, "n_threads": 1}
        return fmm.solve(problem, callback=lambda _: time.process_time() > deadline, **options)

    seconds, result = _once_compiled(run)
    if result.converged:
        x = result.x.reshape(X.shape[1] + 1, -1)
        risk = ambiguity.risk(job.losses(X @ x[:-1] + x[-1], y), groups=groups)
        np.testing.assert_allclose(result.objective, risk + job.penalty(x[:-1]), rtol=GAP)
    return Cell(seconds / plain, result.passes, result.converged)


def measure(job):
    """Return the seconds of the fastest plain fit, and a cell for each set."""
    X, y = job.source.read()
    with threadpool_limits(1):
        plain = job.plain_seconds(X, y)
        return plain, {
            name: _cell(job, X, y, ambiguity, _groups(X, count) if count else None, plain)
            for name, (ambiguity, count) in SETS.items()
        }


def prices(rows, robust):
    """Return the prices of the robust columns, or of the plain one, given each job's cells."""
    return [cell.price for row in rows for name, cell in row.items() if (name != "plain") == robust]


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


class _Measured:
    timeout = 7200

    def setup_cache(self):
        return {name: measure(JOBS[name])[1] for name in CHOSEN}


class Cells(_Measured):
    params = CHOSEN, list(SETS)
    param_names = ["job", "ambiguity"]

    @unit("ratio")
    def track_time_over_plain_fit(self, grid, job, ambiguity):
        return grid[job][ambiguity].price

    @unit("passes")
    def track_passes(self, grid, job, ambiguity):
        return grid[job][ambiguity].passes if grid[job][ambiguity].converged else np.nan


class Summary(_Measured):
    params = ["plain", "robust"]
    param_names = ["columns"]

    @unit("ratio")
    def track_geometric_mean(self, grid, columns):
        return geometric_mean(prices(grid.values(), columns == "robust"))

    @unit("ratio")
    def track_worst(self, grid, columns):
        return max(prices(grid.values(), columns == "robust"))
