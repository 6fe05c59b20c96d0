"""An epoch of a variance-reduced method: its snapshot, its sample of rows and its step."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array
from .._kernels import epochs as loops
from .._kernels import lazy
from .data import LocalData
from .geometry import Geometry
from .iterate import Iterate
from .objective import Objective, Prediction
from .shards import gather

LOOPS = {"svrg": loops.svrg, "saga": loops.saga, "sarah": loops.sarah, "svre": loops.svre}
# The share of the sample that ignores curvature, which the snapshot may understate.
_BLIND_SHARE = 0.25
_FEWEST_STEPS = 256
# Between calls of this many entries, Python can see Ctrl-C.
_ENTRIES_A_CALL = 2**23
# The step, over the mean curvature.
_STEP = 0.5
# The shift's curvature, over that of the coefficients through the same term.
_SHIFT_SHARE = 0.25


class RowEpochs:
    """Runs epochs over the rows of one run's data."""

    def __init__(self, objective: Objective) -> None:
        assert isinstance(objective.data, LocalData)
        self.objective, self.block = objective, objective.data.block
        self.geometry = Geometry(self.block, objective)
        self.table = np.empty((len(self.block), loops.MEMORY + objective.n_outputs + 1))
        self.p = objective.data.population.weights
        self.table[:, loops.TARGET] = self.block.targets
        self.table[:, loops.SHARE] = self.p

    def run(self, loop: str, point: Iterate, scale: float) -> Iterate:
        """Return the point that an epoch from the snapshot `point` ends at."""
        objective = self.objective
        epoch, chances = self.prepare(point, scale)
        order = np.empty(max(len(self.block), _FEWEST_STEPS), np.int64)
        loops.shuffled_sample(chances, objective.run.rng.random(len(order)), order)
        entries = max(self.block.nnz * objective.n_outputs // len(self.block), 8)
        size = 2 * max(_ENTRIES_A_CALL // entries // 2, 1)
        for first in range(0, len(order), size):
            LOOPS[loop](epoch, order[first : first + size])
        objective.run.passes += len(order) / len(self.block)
        return point.oracle.evaluate(Prediction(objective, self.read(epoch)))

    def prepare(self, point: Iterate, scale: float) -> tuple[loops.Epoch, Array]:
        """Return the loops' state at the snapshot, and each row's chance of being drawn."""
        table, p, norms = self.table, self.p, self.geometry.norms
        losses, ratio = gather(point.prediction.losses), gather(point.y)
        level, slope, floor, cap = map(
            gather, point.response.row_model(point.prediction.losses, point.oracle.prox)
        )
        loss = self.objective.loss
        slopes, curvatures = loss.derivatives(gather(point.prediction.margins), self.block.targets)
        table[:, loops.OFFSET] = level - slope * losses
        table[:, loops.SLOPE] = slope
        table[:, loops.FLOOR] = floor
        table[:, loops.MEMORY : -1] = (slopes.T * ratio).T.reshape(len(table), -1)
        table[:, -1] = -ratio
        squares = slopes * slopes
        if loss.outputs:
            squares, curvatures = (
                squares.sum(axis=1),
                (2 * curvatures * (1 - curvatures)).max(axis=1),
            )
        free = p * slope * ((level >= floor) & (level < cap))
        blind = p * norms
        stiffness = free * squares * norms
        shift_gain = _SHIFT_SHARE * stiffness.sum() / free.sum() if free.any() else 0.0
        curvature = blind * ratio * curvatures + stiffness + shift_gain * free
        mean = curvature.sum()
        # Where the loss is flat at the snapshot, its curvature nearby must still limit the step.
        spread = max(_BLIND_SHARE / (1 - _BLIND_SHARE) * mean, 1e-4 * blind.sum())
        chances = curvature + blind * (spread / blind.sum())
        chances /= mean + spread
        table[:, loops.WEIGHT] = p / chances
        step = _STEP * scale / (mean + spread) / (1 - _BLIND_SHARE)
        weights, scalars = self._coefficients(point, step)
        scalars[-1, lazy.GAIN] = step * shift_gain
        scratch = np.empty((2, len(scalars)))
        state = self.geometry.rows, loss.kernel, weights, table, scalars, scratch, float(cap)
        return loops.Epoch(*state), chances

    def _coefficients(self, point: Iterate, step: float) -> tuple[Any, Array]:
        """Return the lazy coefficients, and the intercepts with a line to spare for the shift."""
        objective, geometry, penalty = self.objective, self.geometry, point.oracle.penalty
        size, outputs = objective.n_coefficients, objective.n_outputs
        w, gradient = point.x[:size], point.gradient[:size]
        scalars = np.zeros((outputs + 1, 4))
        if objective.intercept:
            scalars[:-1, lazy.VALUE] = point.x[size:]
            scalars[:-1, lazy.GAIN] = step * geometry.intercept_gain
            scalars[:-1, lazy.DRIFT] = step * geometry.intercept_gain * point.gradient[size:]
            if geometry.mean is not None:
                scalars[:-1, lazy.VALUE] += geometry.mean @ w.reshape(-1, outputs)
                gradient = gradient - np.outer(geometry.mean, point.gradient[size:]).reshape(-1)
        gain = step * (np.repeat(geometry.gains, outputs) if np.ndim(geometry.gains) else 1.0)
        curvature = penalty._curvature(w)
        drift, shrink = gain * (gradient - curvature * w), gain * curvature
        if not (penalty._l1 or np.ndim(shrink)):
            flat = np.empty(2 * size)
            flat[::2], flat[1::2] = w, drift
            return lazy.ScaledWeights(
                flat, np.array([1.0, 0.0]), float(gain), float(shrink)
            ), scalars
        table = np.zeros((size, 8))  # a cache line each
        columns = w, drift, gain, gain * penalty._l1, shrink, np.log1p(shrink)
        for k, column in enumerate(columns):
            table[:, k] = column
        return lazy.StampedWeights(table, np.zeros(1)), scalars

    def read(self, epoch: loops.Epoch) -> Array:
        """Return the x that the loops' state stands for."""
        objective = self.objective
        x = np.empty(objective.size)
        w = x[: objective.n_coefficients]
        lazy.read_out(epoch.weights, w)
        if objective.intercept:
            x[len(w) :] = epoch.scalars[:-1, lazy.VALUE]
            if self.geometry.mean is not None:
                x[len(w) :] -= self.geometry.mean @ w.reshape(-1, objective.n_outputs)
        return x
