"""The kernels alone."""

import numpy as np

import fastminimax as fmm
from fastminimax._dro.losses import LOSSES
from fastminimax._engine.block import Block

from .common import allocated, load, unit
from .peers import epoch_seconds


class Rows:
    params = ["narrow", "wide", "dense"]
    param_names = ["data"]

    def setup(self, data):
        X, y = self.data = load(data)
        self.block, self.w, self.h = Block.of(X, y, False), np.ones(X.shape[1]), np.abs(y)
        for warm_up in self.time_margins, self.time_transpose, self.time_hessian_product:
            warm_up(data)

    def time_margins(self, data):
        self.block.times(self.w)

    def time_transpose(self, data):
        self.block.transposed_times(self.h)

    def time_hessian_product(self, data):
        self.block.gram_times(self.h, self.w)


class Epochs:
    params = ["narrow", "wide", "dense"], ["svrg", "saga", "sarah", "svre"]
    param_names = ["data", "loop"]

    @unit("ns")
    def track_time_a_row(self, data, loop):
        X, y = load(data)
        return epoch_seconds(X, y, loop) / len(y) * 1e9


class Vectors:
    """A million rows."""

    CALLS = {
        "logistic loss": lambda z: LOSSES["logistic"].values(z, np.ones(len(z), np.int8)),
        "simplex": fmm.Simplex().project,
        "capped simplex": fmm.CappedSimplex(2e-6).project,
        "cvar": fmm.CVaR(0.5).worst_case,
        "chi-square ball": fmm.ChiSquareBall(0.5).worst_case,
    }
    params = list(CALLS)
    param_names = ["call"]

    def setup(self, call):
        self.values = np.random.default_rng(0).exponential(size=1_000_000)
        self.time_call(call)

    def time_call(self, call):
        self.CALLS[call](self.values)

    @unit("bytes")
    def track_peak_memory(self, call):
        return allocated(lambda: self.time_call(call))
