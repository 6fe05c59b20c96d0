"""The worst group. Its adversary is the free one, facing each group's mean loss as one row."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._oracle import Prox
from ..population import Population
from ..shards import PerRow, each, total
from .base import Ambiguity, Coupling, Response, RowModel, Sensitivity, sums
from .labels import label_heaviest
from .ramp import RampResponse
from .simplex import respond_freely


def _block_sums(values: Array, p: PerRow, groups: Array, count: int) -> Array:
    return np.bincount(groups, p * values, count)


def _group_means(values: PerRow, population: Population) -> Array:
    masses = population.group_weights
    assert masses is not None
    return total(_block_sums, values, population.weights, population.groups, len(masses)) / masses


@dataclass(frozen=True, eq=False)
class _GroupResponse(Response):
    """The rows' share of `coarse`, the response to the groups' mean losses."""

    coarse: Response
    groups: PerRow

    def _to_rows(self, values: Array) -> PerRow:
        return each(np.take, values, self.groups)

    def sensitivity(self, population: Population, max_labels: int) -> Sensitivity:
        coarse, masses = self.coarse, population.group_weights
        active = coarse.ratio > 0
        if not isinstance(coarse, RampResponse) or np.count_nonzero(active) < 2:
            return Sensitivity(0.0)
        assert masses is not None
        slope = coarse.ramp.slope
        labels, kept = label_heaviest(masses, active, max_labels)
        within = Coupling(1.0, slope / kept, self._to_rows(labels))
        across = Coupling(self._to_rows(1.0 * active), np.array([-slope / masses[active].sum()]))
        # A group without a label is bounded as if each of its rows could move alone.
        return Sensitivity(self._to_rows(slope * (active & (labels < 0))), (within, across))

    def row_model(self, losses: PerRow, prox: Prox) -> RowModel:
        if not prox.weight:
            return RowModel(self.ratio, 0.0)
        return RowModel(self.ratio, self._to_rows((self.coarse.ratio > 0) / prox.weight))


@dataclass(frozen=True)
class WorstGroup(Ambiguity):
    """The largest mean loss among the `groups`, whatever their sizes.

    Within a group, rows count by their sample weights. The labels are given to `fit`,
    `DROProblem` or `risk`, and a fitted model does not need them.
    """

    _needs_groups = True

    def _respond(
        self, losses: PerRow, population: Population, prox: Prox, hint: Response | None
    ) -> Response:
        means, center = _group_means(losses, population), prox.center
        if not np.isscalar(center):
            center = _group_means(center, population)
        coarse = respond_freely(
            means,
            Population(len(means), population.group_weights),
            Prox(center, prox.weight),
            hint.coarse if isinstance(hint, _GroupResponse) else None,
        )
        ratio = each(np.take, coarse.ratio, population.groups)
        distance = sums(losses, ratio, population, prox)[2]
        return _GroupResponse(
            ratio, coarse.mean_loss, 0.0, distance, 0.0, coarse, population.groups
        )

    def _risk(self, losses: PerRow, population: Population, hint: Response | None) -> float:
        return float(_group_means(losses, population).max())
