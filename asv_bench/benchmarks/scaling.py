"""How cost grows with rows, columns and threads."""

from contextlib import closing

import numpy as np

import fastminimax as fmm
from fastminimax._oracle import Access, Point, Run

from .common import allocated, best_time, fit, load, problem, sparse, unit
from .peers import epoch_seconds


class RowCost:
    """An epoch's time a row, over that at 50,000 rows of 20 entries in 1,000 columns."""

    params = ["svrg", "saga", "sarah", "svre"]
    param_names = ["loop"]

    def growth(self, loop, n, d):
        small, large = sparse(50_000, 1000, 20), sparse(n, d, 20)
        turns = [(epoch_seconds(*small, loop), epoch_seconds(*large, loop)) for _ in range(3)]
        base, grown = np.min(turns, axis=0)
        return grown / n / (base / 50_000)

    @unit("ratio")
    def track_ten_times_the_rows(self, loop):
        return self.growth(loop, 500_000, 1000)

    @unit("ratio")
    def track_a_hundred_times_the_columns(self, loop):
        return self.growth(loop, 50_000, 100_000)


class Threads:
    @unit("ratio")
    def track_two_threads_over_one(self):
        """The value and gradient, adversary included, at 10,000,000 entries."""
        task = problem(*load("tall"), fmm.ChiSquarePenalty(1.0))
        x = np.random.default_rng(0).normal(size=task._data.width)

        def seconds(n_threads):
            run = Run("pass", np.random.default_rng(0), n_threads=n_threads)
            with closing(task._open(Access.HESSIAN, run)) as oracle:
                return best_time(lambda: oracle.admit(Point(x, None)).gradient, 15)[0]

        return seconds(1) / seconds(2)


class Huge:
    """10,000,000 x 1,000,000 in float32, 20 entries a row, to a relative gap of 1e-4."""

    SETS = {"cvar": fmm.CVaR(0.8), "chi-square ball": fmm.ChiSquareBall(0.1)}
    params = list(SETS)
    param_names = ["ambiguity"]

    def setup(self, ambiguity):
        X, y = self.data = sparse(10_000_000, 1_000_000, 20, np.float32)
        self.tenth = X[:1_000_000], y[:1_000_000]
        self.run = lambda data: fit(*data, self.SETS[ambiguity], atol=0, rtol=1e-4)
        self.run(self.tenth)

    @unit("ratio")
    def track_time_over_a_tenth_of_the_rows(self, ambiguity):
        whole = best_time(lambda: self.run(self.data), 1)[0]
        return whole / best_time(lambda: self.run(self.tenth), 2)[0]

    @unit("ratio")
    def track_extra_memory_over_matrix(self, ambiguity):
        X = self.data[0]
        size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
        return allocated(lambda: self.run(self.data)) / size
