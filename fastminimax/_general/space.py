"""One player's variable: its layout, its constraint set and its first value."""

from collections.abc import Mapping
from typing import Any

from .._checks import Array, check_finite
from .layout import ArrayLayout, DictLayout, Layout
from .regions import region_of
from .vectors import norm


class Space:
    """The variable `name`, which is x or y, with its set both as `given` and as a `region`."""

    def __init__(self, name: str, initial: Any, given: Any) -> None:
        kind = DictLayout if isinstance(initial, Mapping) else ArrayLayout
        self.layout: Layout = kind(f"{name}0", initial)
        self.name, self.size, self.given = name, self.layout.size, given
        self.region = region_of(f"{name}_set", given, self.layout)
        self.project = self.region.project
        self.to_user, self.from_user = self.layout.to_user, self.layout.from_user
        self.initial = self.accept(f"{name}0", initial)

    def accept(self, what: str, value: Any) -> Array:
        """Return the feasible vector nearest to a point that the user gives."""
        v = self.from_user(what, value)
        check_finite(what, v)
        return self.project(v)

    def step_within(self, v: Array, change: Array) -> Array:
        """Return the projection of v plus or minus `change`: at a boundary, one leads nowhere."""
        return max(self.project(v + change), self.project(v - change), key=lambda u: norm(u - v))

    def has_gain(self, modulus: float | None) -> bool:
        """Tell whether the region's `gain` is finite."""
        return modulus is not None and (modulus > 0 or self.region.bounded)
