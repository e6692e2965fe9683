"""Line spectral pairs: a predictor as angles, which stay stable when quantised.

A small error in a predictor's coefficients can make its filter unstable, so coders send another
form. Adding the polynomial A(z) to its own reverse gives P(z), and subtracting gives Q(z). If the
filter is stable, all the roots of these two lie on the unit circle, and they alternate. Their
angles are the line spectral pairs, and two that lie close together mark a resonance. Any rising
angles give a stable filter again, however coarsely they were rounded.
"""

from dataclasses import replace

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.frontend.columns import map_coefficients
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.stage import Stage

# These are enough to fill vector registers, and few enough to stay in the cache.
_ROWS_AT_ONCE = 64


def lpc_to_lsp(predictors: Array) -> Array:
    """The rising angles in (0, pi) of the roots of P(z) and Q(z), for stable predictors."""
    return np.asarray(np.arccos(_root_cosines(predictors)))


@compiled
def _root_cosines(predictors: Array) -> Array:
    """Rows lie side by side as columns here, so that their searches share vector instructions."""
    count, order = predictors.shape
    cosines = np.empty((count, order))
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = predictors[first : first + _ROWS_AT_ONCE]
        halves, roots = np.zeros((2, order + 2, len(rows))), np.ones((order, len(rows)))
        for row in range(len(rows)):
            _split_polynomials(rows[row], halves[0, :, row], halves[1, :, row])
        for n in range(order):
            _find_root(halves[n % 2], (order + 1 - n % 2) // 2, roots, n)
            for row in range(len(rows)):
                cosines[first + row, n] = roots[n, row]
    return cosines


@compiled
def _split_polynomials(a: Array, p: Array, q: Array) -> None:
    """Fill in P(z) and Q(z) with their trivial roots at +1 and -1 divided out."""
    order = len(a)
    p[0] = q[0] = 1.0
    for k in range(1, order + 1):
        p[k], q[k] = -a[k - 1] - a[order - k], -a[k - 1] + a[order - k]
        if order % 2 == 0:
            p[k] -= p[k - 1]
            q[k] += q[k - 1]
        elif k >= 2:
            q[k] += q[k - 2]


@compiled
def _find_root(symmetric: Array, degree: int, roots: Array, n: int) -> None:
    """Fill in `roots[n]`: each polynomial's largest root in x = cos(angle) that is not yet found.

    All roots are real, so Newton's method from their right cannot miss one, as a grid can. Those
    of P and Q alternate, so each one is a safe start for the search of the next.
    """
    x = roots[max(n - 1, 0)].copy()
    value, slope, searching = np.empty(len(x)), np.empty(len(x)), np.ones(len(x))
    work = np.empty((2, len(x)))
    for _ in range(200):
        _evaluate(symmetric, degree, x, value, slope, work)
        for found in range(n % 2, n, 2):
            for row in range(len(x)):
                slope[row] -= value[row] / (x[row] - roots[found, row])
        unsettled = 0.0
        for row in range(len(x)):
            step = searching[row] * value[row] / slope[row]
            x[row] -= step if step > 0 else 0.0
            searching[row] = 1.0 if step >= 1e-9 else 0.0
            unsettled += searching[row]
        if not unsettled:
            break
    for row in range(len(x)):
        roots[n, row] = max(x[row], -1.0)


@compiled
def _evaluate(
    symmetric: Array, degree: int, x: Array, value: Array, slope: Array, work: Array
) -> None:
    """Fill in each polynomial's value and slope at its x, by Clenshaw's recurrence."""
    b1, b2, d1, d2 = value, work[0], slope, work[1]
    for row in range(len(x)):
        b1[row], b2[row], d1[row], d2[row] = symmetric[0, row], 0.0, 0.0, 0.0
    for k in range(1, degree):
        for row in range(len(x)):
            d1[row], d2[row] = 2 * b1[row] + 2 * x[row] * d1[row] - d2[row], d1[row]
            b1[row], b2[row] = symmetric[k, row] + 2 * x[row] * b1[row] - b2[row], b1[row]
    for row in range(len(x)):
        slope[row] = b1[row] + x[row] * d1[row] - d2[row]
        value[row] = symmetric[degree, row] / 2 + x[row] * b1[row] - b2[row]


def lsp_to_lpc(angles: Array) -> Array:
    """The predictors of rows of angles. Angles that a quantiser has disordered are sorted."""
    return _predictors(np.sort(angles, axis=1))


@compiled
def _predictors(angles: Array) -> Array:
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
        for n, angle in enumerate(angles[row]):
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
