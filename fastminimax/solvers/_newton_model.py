"""Minimising Newton's model of the subproblem, by whichever linear algebra is cheaper."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from .._checks import Array
from .._dro.hessian import Hessian
from .._dro.iterate import ROUNDING, Iterate
from .._dro.objective import Objective
from ._newton_linear import Direct, Iterative, LinearCosts, Preconditioner, class_blocks, jacobi

# The share of the gradient that conjugate gradients may leave, and their usual cost.
_FORCING = 0.1
_USUAL_PRODUCTS = 12


class System(Protocol):
    """A Hessian that can multiply and solve."""

    rounds: int

    def __matmul__(self, vector: Array) -> Array: ...

    def solve(self, rhs: Array, free: Array | None) -> Array:
        """Solve within the `free` coordinates, or all of them; the others are zero."""


class ModelSolver:
    """Finds Newton's steps, and carries what one step learns over to the next."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._costs = LinearCosts(objective)
        self._preconditioner: Preconditioner = np.copy
        self._next_refresh: float = _USUAL_PRODUCTS
        self._spent = 0.0  # passes of conjugate gradients since the last factorisation
        self._damping = 0.0
        self._idle = 0
        self._least_residual = math.inf

    @property
    def exhausted(self) -> bool:
        """Whether steps have long ceased to lower the value, the residual or the gap."""
        return self._idle >= 25

    def minimiser(self, point: Iterate) -> Array:
        """Return the x that minimises the model at `point`, as accurately as is worth it."""
        objective = self._objective
        if not point.residual:
            return point.x
        point.prediction.forget("losses")
        system = self._system(point)
        before = objective.run.passes
        if objective.penalty._l1:
            target = _minimise_with_l1(system, point)
        else:
            target = point.x + system.solve(-point.gradient, None)
        self._spent += objective.run.passes - before
        return target

    def _system(self, point: Iterate) -> System:
        """Buy each better preconditioner once the products it would have saved add up to its cost."""
        hessian, costs = Hessian(point, self._damping), self._costs
        if costs.matrix <= max(_USUAL_PRODUCTS, self._spent):
            direct = self._preconditioner = Direct(*hessian.matrix())
            self._spent, self._next_refresh = 0.0, math.inf
            return direct
        if self._spent >= self._next_refresh:
            if self._spent >= costs.class_blocks:
                self._preconditioner, lifetime = class_blocks(hessian), costs.class_blocks
            else:
                self._preconditioner, lifetime = (
                    jacobi(hessian),
                    _USUAL_PRODUCTS * self._objective.n_outputs,
                )
            self._next_refresh = self._spent + lifetime
        # Stop in time to switch, but not before the first products have had their chance.
        limit = min(max(min(costs.matrix - self._spent, 4 * self._spent), 2 * _USUAL_PRODUCTS), 250)
        return Iterative(hessian, self._preconditioner, _FORCING, self._enough(point), int(limit))

    def _enough(self, point: Iterate) -> float:
        """Return a norm of the gradient that would end the run, with room to spare."""
        run, penalty = self._objective.run, self._objective.penalty
        if not penalty._certifies:
            return 0.3 * run.atol
        tolerance = max(run.atol, run.rtol * point.payoff)
        return 0.5 * math.sqrt(2 * penalty._least_curvature * tolerance)

    def learn(self, point: Iterate, ahead: Iterate, length: float) -> None:
        """Damp the model after a step that had to be cut short, and notice a standstill."""
        if length < 0.1:
            self._damping = min(max(10 * self._damping, 1e-4), 1.0)
        elif length >= 1:
            self._damping = self._damping / 10 if self._damping > 1e-6 else 0.0
        noise = ROUNDING * abs(point.value)
        moving = point.value - ahead.value > noise or ahead.exact_value - ahead.payoff > 10 * noise
        if moving or ahead.residual < 0.9 * self._least_residual:
            self._idle, self._least_residual = 0, ahead.residual
        else:
            self._idle += 1


def _minimise_with_l1(system: System, point: Iterate) -> Array:
    """Take Newton steps on the model within one orthant at a time, where the l1 norm is linear.

    After a step that had to drop coordinates, the next admits no new ones. That keeps a
    coordinate from entering and leaving in turn.
    """
    objective = point.oracle.objective
    size = objective.n_coefficients
    x, gradient, admit = point.x, point.gradient, True
    for _ in range(system.rounds):
        steepest = objective.steepest(gradient, x)
        if np.linalg.norm(steepest) <= 0.03 * point.residual:
            break
        orthant = np.sign(x)
        if admit or not steepest[x != 0].any():
            orthant = np.where(x != 0, orthant, -np.sign(steepest))
        free = orthant != 0
        orthant[size:], free[size:] = 0.0, True
        step = system.solve(-steepest * free, free)
        leaving = (x != 0) & (step * orthant < 0)
        # A hair beyond the first zero, so that rounding cannot leave it short.
        first_zero = float(np.min(-x[leaving] / step[leaving], initial=np.inf)) * (1 + 1e-12)
        length = 1.0
        while True:
            ahead = x + length * step
            crossed = ahead * orthant < 0
            ahead[crossed] = 0.0
            change = system @ (ahead - x)
            slope = float(steepest @ (ahead - x))
            if slope < 0 and float(change @ (ahead - x)) / 2 <= -0.9 * slope:
                break
            if length < 1e-12 * min(first_zero, 1.0):
                return x
            length = (
                first_zero
                if 1e-3 * length > first_zero or length > first_zero > length / 3
                else length / 3
            )
        x, gradient, admit = ahead, gradient + change, not crossed.any()
    return x
