"""The worst group. Its adversary is the free one, facing each group's mean loss as one row."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._engine.shards import Entries, PerRow, each, gather, total
from ..._oracle import Prox
from ..nominal import Nominal
from .base import Ambiguity, Coupling, Response, RowModel, Sensitivity, sums
from .labels import label_heaviest
from .ramp import RampResponse
from .simplex import respond_freely


def _block_sums(values: Array, p: Entries, groups: Array, count: int) -> Array:
    return np.bincount(groups, p * values, count)


def _block_change(now: Array, before: Array, p: Entries, groups: Array, count: int) -> Array:
    change = now - before
    return np.array([_block_sums(power, p, groups, count) for power in (change, change * change)])


def _masses(nominal: Nominal) -> Array:
    assert nominal.group_weights is not None
    return nominal.group_weights


def _group_means(values: PerRow, nominal: Nominal) -> Array:
    masses = _masses(nominal)
    return total(_block_sums, values, nominal.weights, nominal.groups, len(masses)) / masses


@dataclass(frozen=True, eq=False)
class _GroupResponse(Response):
    """The rows' share of `coarse`, the response to the groups' means of `losses`.

    Attributes
    ----------
    coherence
        The share of the variance of the losses' recent changes that lay between groups.
    """

    coarse: Response
    groups: PerRow
    losses: PerRow
    coherence: float

    def _to_rows(self, values: Array) -> PerRow:
        return each(np.take, values, self.groups)

    def sensitivity(self, nominal: Nominal, max_labels: int) -> Sensitivity:
        masses, active = _masses(nominal), gather(self.coarse.ratio) > 0
        if not isinstance(self.coarse, RampResponse) or np.count_nonzero(active) < 2:
            return Sensitivity(0.0)
        slope = self.coarse.ramp.slope
        labels, kept = label_heaviest(masses, active, max_labels)
        within = Coupling(1.0, slope / kept, self._to_rows(labels))
        across = Coupling(self._to_rows(1.0 * active), np.array([-slope / masses[active].sum()]))
        # A group without a label is bounded as if each of its rows could move alone.
        return Sensitivity(self._to_rows(slope * (active & (labels < 0))), (within, across))

    def row_model(self, losses: PerRow, prox: Prox) -> RowModel:
        # Rows that moved alone at their group's rate would be a bound, but the adversary sees only
        # the part of their changes that does not cancel, which can be a thousandth.
        slope = self.coherence / prox.weight if prox.weight else 0.0
        return RowModel(self.ratio, self._to_rows(slope * (gather(self.coarse.ratio) > 0)))


def _coherence(losses: PerRow, nominal: Nominal, hint: Response | None) -> float:
    """Measure it among the hint's active groups. It may rise at once, but only halve."""
    if not isinstance(hint, _GroupResponse):
        return 1.0
    masses, active = _masses(nominal), gather(hint.coarse.ratio) > 0
    if losses is hint.losses or np.count_nonzero(active) < 2:
        return hint.coherence
    arguments = losses, hint.losses, nominal.weights, nominal.groups, len(masses)
    first, second = total(_block_change, *arguments)[:, active]
    common = first.sum() ** 2 / masses[active].sum()
    between, whole = (first**2 / masses[active]).sum() - common, second.sum() - common
    if not whole > 0:
        return hint.coherence
    return float(min(max(between / whole, hint.coherence / 2), 1.0))


@dataclass(frozen=True)
class WorstGroup(Ambiguity):
    """The largest mean loss among the `groups`, whatever their sizes.

    Within a group, rows count by their sample weights. The labels are given to `fit`,
    `DROProblem` or `risk`, and a fitted model does not need them.
    """

    _needs_groups = True

    def _respond(
        self, losses: PerRow, nominal: Nominal, prox: Prox, hint: Response | None
    ) -> Response:
        means, center = _group_means(losses, nominal), prox.center
        if not np.isscalar(center):
            center = _group_means(center, nominal)
        coarse = respond_freely(
            means,
            Nominal(len(means), _masses(nominal)),
            Prox(center, prox.weight),
            hint.coarse if isinstance(hint, _GroupResponse) else None,
        )
        assert nominal.groups is not None
        ratio = each(np.take, coarse.ratio, nominal.groups)
        values = ratio, coarse.mean_loss, 0.0, sums(losses, ratio, nominal, prox)[2], 0.0
        coherence = _coherence(losses, nominal, hint)
        return _GroupResponse(*values, coarse, nominal.groups, losses, coherence)

    def _risk(self, losses: PerRow, nominal: Nominal, hint: Response | None) -> float:
        return float(_group_means(losses, nominal).max())
