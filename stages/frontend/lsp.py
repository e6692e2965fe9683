"""Line spectral pairs: a predictor as angles, which stay stable when quantised."""

from dataclasses import replace

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.frontend.columns import map_coefficients
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.stage import Stage


@compiled
def lpc_to_lsp(predictors: Array) -> Array:
    """The rising angles in (0, pi) of the roots of P(z) and Q(z), for stable predictors."""
    count, order = predictors.shape
    angles = np.empty((count, order))
    halves = np.zeros((2, order + 2))
    cosines = np.empty(order)
    for row in range(count):
        _split_polynomials(predictors[row], halves)
        x = 1.0
        # The roots of P and Q alternate, so each one is a safe start for the search of the next.
        for n in range(order):
            degree = (order + 1 - n % 2) // 2
            x = cosines[n] = _next_root(halves[n % 2], degree, x, cosines[n % 2 : n : 2])
            angles[row, n] = np.arccos(x)
    return angles


@compiled
def _split_polynomials(a: Array, halves: Array) -> None:
    """Fill in P(z) and Q(z) with their trivial roots at +1 and -1 divided out."""
    order = len(a)
    p, q = halves[0], halves[1]
    p[0] = q[0] = 1.0
    for k in range(1, order + 1):
        p[k], q[k] = -a[k - 1] - a[order - k], -a[k - 1] + a[order - k]
        if order % 2 == 0:
            p[k] -= p[k - 1]
            q[k] += q[k - 1]
        elif k >= 2:
            q[k] += q[k - 2]


@compiled
def _next_root(symmetric: Array, degree: int, x: float, found: Array) -> float:
    """The largest root in x = cos(angle) that is not yet found.

    All roots are real, so Newton's method from their right cannot miss one, as a grid can.
    """
    for _ in range(200):
        b1 = b2 = d1 = d2 = 0.0
        for k in range(degree):  # Clenshaw's recurrence, with its derivative
            d1, d2 = 2 * b1 + 2 * x * d1 - d2, d1
            b1, b2 = symmetric[k] + 2 * x * b1 - b2, b1
        value = symmetric[degree] / 2 + x * b1 - b2
        slope = b1 + x * d1 - d2
        for root in found:
            slope -= value / (x - root)
        step = value / slope
        if not step > 0:
            break
        x -= step
        if step < 1e-9:
            break
    return max(x, -1.0)


@compiled
def lsp_to_lpc(angles: Array) -> Array:
    """The predictors of rows of angles. Angles that a quantiser has disordered are sorted."""
    count, order = angles.shape
    predictors = np.empty((count, order))
    halves = np.empty((2, order + 2))
    for row in range(count):
        halves[:] = 0.0
        halves[:, 0] = 1.0
        if order % 2 == 0:
            halves[0, 1], halves[1, 1] = 1.0, -1.0
        else:
            halves[1, 2] = -1.0
        for n, angle in enumerate(np.sort(angles[row])):
            poly, middle = halves[n % 2], -2 * np.cos(angle)
            for k in range(order + 1, 0, -1):
                poly[k] += middle * poly[k - 1] + (poly[k - 2] if k >= 2 else 0.0)
        for k in range(order):
            predictors[row, k] = -(halves[0, k + 1] + halves[1, k + 1]) / 2
    return predictors


class Lsp(Stage, name="lsp"):
    """Turn predictor coefficients of any order into line spectral pairs, in radians."""

    reads = ("lpc",)

    def connect(self, source: Format) -> Format:
        self._energy = source.energy
        return replace(source, kind="lsp")

    def process(self, block: Block) -> Block:
        return map_coefficients(block, self._energy, lpc_to_lsp)
