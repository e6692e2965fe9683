"""Linear prediction on rows of frames. A predictor a stands for A(z) = 1 - sum a[k-1] / z**k."""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_MAX_REFLECTION = 1 - 1e-9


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
