"""The robust objective during one run: its pieces over the blocks, and the count of passes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, check_array, is_dask
from .._engine import allocator
from .._engine.blas import serial_blas
from .._engine.block import Block
from .._engine.shards import PerRow, each, total
from .._oracle import Run
from .ambiguity import Ambiguity
from .data import Data
from .losses import Loss
from .penalties import Penalty, least_subgradient


def _block_constant(block: Block, value: Array) -> Array:
    return np.full((len(block), *np.shape(value)), value)


def _block_target_mean(block: Block, p: PerRow) -> float:
    return float((p * block.targets).sum())


def _block_losses(block: Block, loss: Loss, margins: Array) -> Array:
    return loss.values(margins, block.targets)


def _block_step(margins: Array, change: Array, length: float) -> Array:
    out = change * length
    out += margins
    return out


def _block_losses_after(
    block: Block, loss: Loss, margins: Array, change: Array, length: float
) -> Array:
    return loss.values_after(margins, change, length, block.targets)


def _block_gradient(
    block: Block, loss: Loss, margins: Array, ratio: Array, p: PerRow
) -> tuple[Array, int]:
    return block.transposed_times(loss.weighted_slopes(margins, block.targets, ratio, p))


class Objective:
    """A problem's data, opened for a run. x is flat: w in C order, then the intercepts."""

    def __init__(
        self, data: Data, ambiguity: Ambiguity, penalty: Penalty, intercept: bool, run: Run
    ) -> None:
        self.data, self.loss, self.ambiguity, self.penalty = data, data.loss, ambiguity, penalty
        self.intercept, self.run = intercept, run
        self.shape = (data.width + intercept, *self.loss.outputs)
        self.n_outputs = int(np.prod(self.loss.outputs))
        self.size = self.shape[0] * self.n_outputs
        self.n_coefficients = data.width * self.n_outputs
        allocator.widen()
        with ExitStack() as stack:
            stack.enter_context(serial_blas)
            stack.enter_context(np.errstate(all="ignore"))  # overflow shows in a trial's value
            self.blocks, self.nominal = stack.enter_context(data.open(run.n_threads))
            self.close = stack.pop_all().close

    def sweep(self, function: Callable, *args: Any, blocks: PerRow = None) -> Any:
        """Total ``function(block, *args)``, which returns a value and the rows that it read."""
        value, read = total(function, self.blocks if blocks is None else blocks, *args)
        self.run.passes += read / self.nominal.size
        return value

    def margins(self, x: Array) -> PerRow:
        """Return the predictions of `x`."""
        coefficients = x.reshape(self.shape)
        if not x[: self.n_coefficients].any():
            level = coefficients[-1] if self.intercept else np.zeros(self.loss.outputs)
            return each(_block_constant, self.blocks, level)
        self.run.passes += 1
        return each(Block.times, self.blocks, coefficients)

    def losses(self, margins: PerRow) -> PerRow:
        return each(_block_losses, self.blocks, self.loss, margins)

    def data_gradient(self, margins: PerRow, ratio: PerRow) -> Array:
        """Return the gradient in x of the q-weighted loss."""
        weights = self.nominal.weights
        return self.sweep(_block_gradient, self.loss, margins, ratio, weights).reshape(-1)

    def add_penalty_gradient(self, gradient: Array, x: Array, penalty: Penalty) -> Array:
        """Return `gradient` plus that of the penalty's smooth part."""
        out = gradient.copy()
        out[: self.n_coefficients] += penalty._gradient(x[: self.n_coefficients])
        return out

    def steepest(self, gradient: Array, x: Array) -> Array:
        """Return the least subgradient of the smooth `gradient` plus the l1 norm's."""
        return least_subgradient(gradient, x, self.l1) if self.penalty._l1 else gradient

    @cached_property
    def l1(self) -> Array:
        """The weight of each coordinate of x in the l1 norm."""
        return self.penalty._l1 * (np.arange(self.size) < self.n_coefficients)

    @cached_property
    def origin(self) -> Array:
        """The default start: no coefficients, and for a regression the mean target."""
        x = np.zeros(self.size)
        if self.intercept and not self.loss.classifies:
            x[-1] = total(_block_target_mean, self.blocks, self.nominal.weights)
        return x

    def check_start(self, start: Any) -> tuple[Array, Array | None]:
        """Return the x and the q, if any, of the `start` argument of `solve`."""
        if start is None:
            return self.origin, None
        paired = isinstance(start, tuple) and len(start) == 2 and np.ndim(start[0]) > 0
        x, q = start if paired else (start, None)
        x = check_array("start", x, ndim=1).copy()
        if len(x) != self.size:
            raise ValueError(f"start has {len(x)} entries, but a solution has {self.size}")
        if is_dask(q) or not self.data.in_memory:
            return x, None  # q would only save a few passes, and is not worth a trip for every row
        if q is not None and len(q := check_array("start", q, ndim=1)) != self.data.n_rows:
            raise ValueError(f"start has {len(q)} weights for {self.data.n_rows} rows")
        return x, q


class Prediction:
    """The margins and losses of an x, computed when first asked for."""

    def __init__(self, objective: Objective, x: Array) -> None:
        self.objective, self.x = objective, x
        self._step: tuple[PerRow, PerRow, float] | None = None

    @cached_property
    def margins(self) -> PerRow:
        step, self._step = self._step, None
        return self.objective.margins(self.x) if step is None else each(_block_step, *step)

    @cached_property
    def losses(self) -> PerRow:
        return self.objective.losses(self.margins)

    def moved(self, x: Array, change: PerRow, length: float) -> Prediction:
        """Return the prediction of `x`, whose margins are these plus ``length * change``."""
        moved = Prediction(self.objective, x)
        # Most trials need only their losses, and kept margins would raise the peak of memory.
        moved._step = self.margins, change, length
        moved.losses = each(
            _block_losses_after, self.objective.blocks, self.objective.loss, *moved._step
        )
        return moved

    def forget(self, *names: str) -> None:
        """Free cached vectors, each as long as the data."""
        for name in names:
            vars(self).pop(name, None)
