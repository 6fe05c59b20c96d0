"""Quadratic min-max problems with known solutions, in each of the forms that a user can state."""

from dataclasses import dataclass, field

import numba
import numpy as np

import fastminimax as fmm


def add_grad(data, i, x, y, scale, gx, gy):
    """The component whose gradient is ``hessians[i] @ (x, y) + offsets[i]``."""
    hessians, offsets = data
    for j in range(x.size + y.size):
        slope = offsets[i, j]
        for k in range(x.size):
            slope += hessians[i, j, k] * x[k]
        for k in range(y.size):
            slope += hessians[i, j, x.size + k] * y[k]
        if j < x.size:
            gx[j] += scale * slope
        else:
            gy[j - x.size] += scale * slope


compiled_add_grad = numba.njit(add_grad)


@dataclass
class Saddle:
    """``f(z) = z @ hessian @ z / 2 + offset @ z``, where z is x followed by y."""

    hessian: np.ndarray
    offset: np.ndarray
    x: np.ndarray
    y: np.ndarray
    options: dict = field(default_factory=dict)

    def grad(self, x, y):
        gradient = self.hessian @ np.concatenate([x, y]) + self.offset
        return gradient[: x.size], gradient[x.size :]

    def value(self, x, y):
        z = np.concatenate([x, y])
        return z @ self.hessian @ z / 2 + self.offset @ z

    def origin(self):
        return np.zeros(self.x.size), np.zeros(self.y.size)

    def components(self, n, noise):
        """Return `n` Hessians and offsets that have the right means."""
        rng = np.random.default_rng(1)
        spread = rng.normal(size=(n, *self.hessian.shape))
        spread += spread.transpose(0, 2, 1)
        shifts = rng.normal(size=(n, self.offset.size))
        return (
            self.hessian + noise * (spread - spread.mean(axis=0)),
            self.offset + noise * (shifts - shifts.mean(axis=0)),
        )

    def batch(self, **changes):
        return fmm.Problem(self.grad, *self.origin(), **self.options | changes)

    def finite_sum(self, n=100, function=compiled_add_grad, **changes):
        data = self.components(n, 0.2)
        return fmm.FiniteSumProblem(
            function, n, *self.origin(), data=data, **self.options | changes
        )

    def stream(self, draws=None):
        """A batch is the share of its samples that fell on each of 20 components."""
        hessians, offsets = self.components(20, 0.05)

        def grad(x, y, shares):
            gradient = shares @ (hessians @ np.concatenate([x, y]) + offsets)
            return gradient[: x.size], gradient[x.size :]

        def draw(rng, size):
            shares = rng.multinomial(size, np.full(20, 0.05)) / size
            if draws is not None:
                draws.append((size, shares))
            return shares

        return fmm.StochasticProblem(grad, draw, *self.origin(), **self.options)


def _hessian(x_curvatures, y_curvatures, coupling):
    rng = np.random.default_rng(0)

    def rotation(size):
        return np.linalg.qr(rng.normal(size=(size, size)))[0]

    d, m = len(x_curvatures), len(y_curvatures)
    u, v, rank = rotation(d), rotation(m), min(d, m)
    b = coupling * rotation(d)[:, :rank] * np.linspace(1, 0.5, rank) @ rotation(m)[:rank]
    return np.block([[u * x_curvatures @ u.T, b], [b.T, -v * y_curvatures @ v.T]])


def _moduli(x_curvatures, y_curvatures):
    least = min(x_curvatures)
    return {"convexity": least if least >= 0 else None, "concavity": min(y_curvatures)}


def unconstrained(x_curvatures, y_curvatures, coupling):
    """Return a problem that a linear solve solves."""
    hessian = _hessian(x_curvatures, y_curvatures, coupling)
    offset = np.random.default_rng(2).normal(size=len(hessian))
    x, y = np.split(np.linalg.solve(hessian, -offset), [len(x_curvatures)])
    return Saddle(hessian, offset, x, y, _moduli(x_curvatures, y_curvatures))


def planted(x_curvatures, y_curvatures, coupling, x, gx, y, gy, **sets):
    """Return the problem whose gradient at (x, y) is (gx, gy), which must be normal to the sets."""
    hessian = _hessian(x_curvatures, y_curvatures, coupling)
    offset = np.concatenate([gx, gy]) - hessian @ np.concatenate([x, y])
    return Saddle(
        hessian, offset, np.array(x), np.array(y), _moduli(x_curvatures, y_curvatures) | sets
    )


_IN_BOX = {"x": [1, -1, 0.3, -0.2], "gx": [-1, 0.5, 0, 0], "x_set": fmm.Box(-1, 1)}
_FREE = {"x": [1, -1, 0.3, -0.2], "gx": np.zeros(4)}
_ON_FACE = {"y": [0.7, 0.3, 0], "gy": [2, 2, 1], "y_set": fmm.Simplex()}
_ON_SPHERE = {"y": [0.6, 0, -0.8], "gy": [0.9, 0, -1.2], "y_set": fmm.Ball(1)}
_AT_CAP = {"y": [0.5, 0.3, 0.2], "gy": [1, -1, -1], "y_set": fmm.CappedSimplex(0.5)}

SADDLES = {
    "strong": unconstrained([1, 2, 3, 4], [1, 2, 3], 2),
    "boundary": planted([1, 2, 3, 4], [1, 2, 3], 2, **_IN_BOX, **_ON_SPHERE),
    "simplex": planted([1, 2, 3, 4], [0, 0, 0], 2, **_FREE, **_ON_FACE),
    "capped": planted([1, 2, 3, 4], [0, 0, 0], 2, **_IN_BOX, **_AT_CAP),
    # Both have a condition number of 1e4: from the coupling, and from within x.
    "weak": unconstrained([1e-4] * 3, [1e-4] * 3, 1),
    "stiff": unconstrained([1, 1e2, 1e4], [1, 2], 2),
    # f is not convex in x, but its maximum over y is, so there is one stationary point.
    "nonconvex": unconstrained([-1, 1, 2], [0.5, 1, 1], 3),
}


def iterates(problem, solver, count, **options):
    """Return the first `count` results after the start."""
    seen = []

    def callback(result):
        seen.append(result)
        return len(seen) > count

    fmm.solve(problem, solver, atol=0, callback=callback, **options)
    assert len(seen) == count + 1
    return seen[1:]
