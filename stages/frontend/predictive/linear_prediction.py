"""Linear prediction on rows of frames. A predictor a stands for A(z) = 1 - sum a[k-1] / z**k.

Linear prediction estimates each sample as a weighted sum of the few before it. The weights that
give the least squared error over a frame are its predictor. The filter 1 / A(z) then has the
frame's resonances, so about ten numbers describe the shape of its spectrum. That is called an
all-pole model.

The best weights solve linear equations in the frame's autocorrelation. Levinson's recursion solves
them by raising the order one step at a time. Each step yields a reflection coefficient, and the
filter is stable if all of those lie between -1 and 1.
"""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_MAX_REFLECTION = 1 - 1e-9
_MAX_RADIUS = 0.9999
_LEAST_LOADING = 1e-10  # This keeps the equations of a pure tone solvable.


@compiled
def levinson(autocorrelation: Array) -> tuple[Array, Array, Array]:
    """Predictors, reflection coefficients and residual powers for rows of lags 0 to p.

    Where a signal is silent or perfectly predictable, the recursion stops at the last stable order.
    """
    count, order = len(autocorrelation), autocorrelation.shape[1] - 1
    predictors, reflections = np.zeros((count, order)), np.zeros((count, order))
    residuals = np.empty(count)
    for row in range(count):
        lags, a = autocorrelation[row], predictors[row]
        residual = lags[0]
        for m in range(order):
            unexplained = lags[m + 1]
            for j in range(m):
                unexplained -= a[j] * lags[m - j]
            if not abs(unexplained) < _MAX_REFLECTION * residual:
                break
            k = unexplained / residual
            for j in range((m + 1) // 2):
                low, high = a[j], a[m - 1 - j]
                a[j], a[m - 1 - j] = low - k * high, high - k * low
            a[m] = reflections[row, m] = k
            residual *= 1 - k * k
        residuals[row] = residual
    return predictors, reflections, residuals


@compiled
def lpc_to_cepstrum(predictors: Array, count: int) -> Array:
    """The cepstra c1 to c`count` of 1 / A(z) for each row."""
    order = predictors.shape[1]
    cepstra = np.zeros((len(predictors), count))
    for row in range(len(predictors)):
        a, c = predictors[row], cepstra[row]
        for n in range(1, count + 1):
            total = 0.0
            for i in range(max(1, n - order), n):
                total += i * c[i - 1] * a[n - i - 1]
            c[n - 1] = total / n + (a[n - 1] if n <= order else 0.0)
    return cepstra


@compiled
def autocorrelate(frames: Array, order: int) -> Array:
    """Lags 0 to `order` of each row."""
    lags = np.zeros((len(frames), order + 1))
    for row in range(len(frames)):
        frame = frames[row]
        for lag in range(order + 1):
            later, total = frame[lag:], 0.0
            for n in range(len(later)):
                total += frame[n] * later[n]
            lags[row, lag] = total
    return lags


def lag_window(order: int, bandwidth_hz: float, rate_hz: float) -> Array:
    """The weights of lags 0 to `order` that smooth the spectrum with a Gaussian."""
    return np.asarray(
        np.exp(-0.5 * (2 * np.pi * bandwidth_hz * np.arange(order + 1) / rate_hz) ** 2)
    )


def covariance_method(frames: Array, order: int, white_noise: float = 0.0) -> tuple[Array, Array]:
    """The least-squares predictors of each row from sample `order` on, and their squared errors.

    They need not be stable. `white_noise` is a share of the power, added to the diagonal.
    """
    history = np.lib.stride_tricks.sliding_window_view(frames, order + 1, axis=1)[:, :, ::-1]
    covariance = np.einsum("fnj,fnk->fjk", history, history)
    power = np.einsum("fjj->f", covariance) / (order + 1)
    loading = np.maximum(power * max(white_noise, _LEAST_LOADING), np.finfo(float).tiny)
    loaded = covariance[:, 1:, 1:] + loading[:, None, None] * np.eye(order)
    predictors = np.linalg.solve(loaded, covariance[:, 1:, :1])[:, :, 0]
    errors = np.einsum("fnj,fj->fn", history, inverse_filter(predictors))
    return predictors, np.einsum("fn,fn->f", errors, errors)


def inverse_filter(predictors: Array) -> Array:
    """The coefficients of A(z) for each row."""
    return np.concatenate([np.ones((len(predictors), 1)), -predictors], axis=1)


@compiled
def lpc_to_reflection(predictors: Array) -> Array:
    """Levinson's recursion backwards. A predictor is stable if all these lie within 1."""
    reflections = predictors.copy()
    for a in reflections:
        for m in range(len(a) - 1, 0, -1):
            k = a[m]
            for j in range((m + 1) // 2):
                low, high = a[j], a[m - 1 - j]
                a[j], a[m - 1 - j] = (low + k * high) / (1 - k * k), (high + k * low) / (1 - k * k)
    return reflections


def stabilise(predictors: Array) -> Array:
    """Mirror poles outside the unit circle into it, which keeps the shape of the spectrum."""
    stable = predictors.copy()
    is_stable = (np.abs(lpc_to_reflection(predictors)) < _MAX_RADIUS).all(axis=1)
    for row in np.flatnonzero(~is_stable):
        poles = np.roots(np.concatenate([[1.0], -predictors[row]]))
        radii = np.abs(poles)
        radii = np.minimum(np.minimum(radii, 1 / np.maximum(radii, 1)), _MAX_RADIUS)
        stable[row] = -np.poly(radii * np.exp(1j * np.angle(poles)))[1:].real
    return stable
