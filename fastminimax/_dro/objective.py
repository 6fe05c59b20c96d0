"""The robust objective during one run: its pieces over the blocks, and the count of passes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, check_array, is_dask
from .._engine.block import Block
from .._engine.shards import Blocks, Entries, PerRow, each, total
from .._oracle import Run
from .ambiguity import Ambiguity
from .losses import Loss
from .nominal import Nominal
from .regularizers import Regularizer, least_subgradient


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a run.

    Attributes
    ----------
    blocks, nominal
        The rows of positive weight and their distribution, split alike.
    n_rows, width
        The shape of the user's matrix.
    whole
        All the blocks as one, or None if no row is at hand and a sweep is a round of messages.
    """

    blocks: Blocks
    nominal: Nominal
    n_rows: int
    width: int
    whole: Block | None

    @property
    def in_memory(self) -> bool:
        return self.whole is not None


def _block_constant(block: Block, value: Array) -> Array:
    return np.full((len(block), *np.shape(value)), value)


def _block_target_mean(block: Block, p: Entries) -> float:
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
    block: Block, loss: Loss, margins: Array, ratio: Array, p: Entries
) -> tuple[Array, int]:
    return block.transposed_times(loss.weighted_slopes(margins, block.targets, ratio, p))


class Objective:
    """A problem's data, opened for a run. x is flat: w in C order, then the intercepts."""

    def __init__(
        self,
        sample: Sample,
        loss: Loss,
        ambiguity: Ambiguity,
        penalty: Regularizer,
        intercept: bool,
        run: Run,
    ) -> None:
        self.sample, self.blocks, self.nominal = sample, sample.blocks, sample.nominal
        self.loss, self.ambiguity, self.penalty = loss, ambiguity, penalty
        self.intercept, self.run = intercept, run
        self.shape = (sample.width + intercept, *loss.outputs)
        self.n_outputs = int(np.prod(loss.outputs))
        self.size = self.shape[0] * self.n_outputs
        self.n_coefficients = sample.width * self.n_outputs

    def sweep(self, function: Callable, *args: Any, blocks: Blocks | None = None) -> Any:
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

    def data_gradient(self, margins: PerRow, ratio: PerRow) -> Array:
        """Return the gradient in x of the q-weighted loss."""
        weights = self.nominal.weights
        return self.sweep(_block_gradient, self.loss, margins, ratio, weights).reshape(-1)

    def add_penalty_gradient(self, gradient: Array, x: Array, penalty: Regularizer) -> Array:
        """Return `gradient` plus that of the penalty's smooth part."""
        out = gradient.copy()
        out[: self.n_coefficients] += penalty.gradient(x[: self.n_coefficients])
        return out

    def steepest(self, gradient: Array, x: Array) -> Array:
        """Return the least subgradient of the smooth `gradient` plus the l1 norm's."""
        return least_subgradient(gradient, x, self.l1) if self.penalty.l1 else gradient

    @cached_property
    def l1(self) -> Array:
        """The weight of each coordinate of x in the l1 norm."""
        return self.penalty.l1 * (np.arange(self.size) < self.n_coefficients)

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
        if is_dask(q) or not self.sample.in_memory:
            return x, None  # q would only save a few passes, and is not worth a trip for every row
        if q is not None and len(q := check_array("start", q, ndim=1)) != self.sample.n_rows:
            raise ValueError(f"start has {len(q)} weights for {self.sample.n_rows} rows")
        return x, q


class Prediction:
    """The margins of an x, computed when first asked for.

    They are the only vector as long as the data that it keeps. Losses are cheap to compute again,
    and kept ones would raise the peak of memory.
    """

    def __init__(
        self, objective: Objective, x: Array, step: tuple[PerRow, PerRow, float] | None = None
    ) -> None:
        self.objective, self.x, self._step = objective, x, step

    @cached_property
    def margins(self) -> PerRow:
        step, self._step = self._step, None
        return self.objective.margins(self.x) if step is None else each(_block_step, *step)

    def losses(self) -> PerRow:
        blocks, loss = self.objective.blocks, self.objective.loss
        if self._step is None:
            return each(_block_losses, blocks, loss, self.margins)
        return each(_block_losses_after, blocks, loss, *self._step)  # most trials need no more

    def moved(self, x: Array, change: PerRow, length: float) -> Prediction:
        """Return the prediction of `x`, whose margins are these plus ``length * change``."""
        return Prediction(self.objective, x, (self.margins, change, length))
