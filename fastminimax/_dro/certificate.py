"""A proven lower bound on the optimum, from any point and any feasible q.

By weak duality the optimum is at least the least value of f(., q). The q-weighted loss is convex,
so it lies above its tangent at the point; the penalty's conjugate then minimises the tangent plus
the penalty exactly. An unpenalised intercept would take that to minus infinity unless the tangent
is flat in it, so the intercept is first minimised over, on the cached margins.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._engine.block import Block
from .._engine.shards import Entries, PerRow, total
from .losses import Loss
from .objective import Objective, Prediction


def tangent_bound(
    objective: Objective, x: Array, mean_loss: float, divergence: float, gradient: Array
) -> float:
    """Return the bound from the tangent at `x`. It is proven only if flat in the intercept."""
    w, slope = x[: objective.n_coefficients], gradient[: objective.n_coefficients]
    # The optimum is at least the mean loss, so at least 0.
    return max(objective.penalty.lower_bound(mean_loss - float(slope @ w), slope) - divergence, 0.0)


def lower_bound(
    prediction: Prediction, ratio: PerRow, mean_loss: float, divergence: float, gradient: Array
) -> float:
    """Return a proven bound, given the q-weighted loss and its gradient at the prediction."""
    objective = prediction.objective
    bound = tangent_bound(objective, prediction.x, mean_loss, divergence, gradient)
    if not objective.intercept or not bound:
        return bound
    if (found := _best_intercept(objective, prediction.margins, ratio)) is None:
        return 0.0
    shift, mean_loss = found
    if shift.any():
        gradient = objective.data_gradient(prediction.margins + shift, ratio)
    return tangent_bound(objective, prediction.x, mean_loss, divergence, gradient)


def _block_intercept_model(
    block: Block, loss: Loss, margins: Array, ratio: Array, p: Entries, shift: Array
) -> tuple[float, Array, Array, float]:
    z, q = margins + shift, p * ratio
    slopes, curvatures = loss.derivatives(z, block.targets)
    value = float(q @ loss.values(z, block.targets))
    size = float(np.sum(q @ np.abs(slopes)))
    return value, np.atleast_1d(q @ slopes), loss.curvature_sum(curvatures, q), size


def _best_intercept(
    objective: Objective, margins: PerRow, ratio: PerRow
) -> tuple[Array, float] | None:
    """Return the intercept's change that minimises the q-weighted loss, and that minimum.

    The search is Newton's, damped after a step that fails. It gives up, with None, unless the
    slopes cancel to rounding.
    """

    def model(shift: Array) -> tuple[float, Array, Array, float]:
        arguments = objective.loss, margins, ratio, objective.nominal.weights, shift
        return total(_block_intercept_model, objective.blocks, *arguments)

    shift, damping = np.zeros(objective.n_outputs), 0.0
    value, slope, curvature, size = model(shift)
    for _ in range(60):
        steepness = float(np.abs(slope).max())
        if steepness <= 1e-13 * size:
            return shift, value
        # The softmax is flat along equal shifts of all classes, and other losses on whole pieces.
        least = 1e-8 * (np.trace(curvature) or size**2 / max(value, 1e-300))
        step = -np.linalg.solve(curvature + (least + damping) * np.eye(len(slope)), slope)
        trial = model(shift + step)
        if trial[0] < value or (
            trial[0] <= value * (1 + 1e-12) and np.abs(trial[1]).max() < steepness
        ):
            shift, damping = shift + step, damping / 8
            value, slope, curvature, size = trial
        elif -float(slope @ step) <= 1e-18 * value and not damping:
            return shift, value  # large margins cannot resolve the step, which would gain nothing
        else:
            damping = max(
                8 * damping, float(np.trace(curvature)), steepness**2 / max(value, 1e-300)
            )
    return None
