"""The likelihood of each haul's catch: a zero with probability p, or else a draw of mean λ.

`zero` is logit(p) and `density` is log(λ). The dispersion α makes the draw's variance λ + αλ² for
the negative binomial and αλ² for the gamma. For the lognormal it is the variance of the log.
"""

import math

import numpy as np

from sslbayes._jit import compiled, inlined, internal

NEGATIVE_BINOMIAL, GAMMA, LOGNORMAL, _LOGISTIC = range(4)
_HALF_LOG_TAU = math.log(2 * math.pi) / 2
# Stirling's series is good to 1e-12 from here.
_LARGE = 10
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2 - _HALF_LOG_TAU


@internal
def _log_gamma(x: float) -> tuple[float, float]:
    """log Γ(x) and its derivative."""
    product, digamma = 1.0, 0.0
    while 0 <= x < _LARGE:
        product, digamma, x = product * x, digamma - 1 / x, x + 1
    log, s = math.log(x), 1 / x**2
    value = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / x
    value += (x - 0.5) * log - x + _HALF_LOG_TAU
    digamma += log - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    return value if product == 1 else value - math.log(product), digamma


@internal
def _shape(dispersion: float) -> tuple[float, float, float, float]:
    """What a year's hauls share: r = 1 / α, log r, log Γ(r) and its derivative."""
    r = 1 / dispersion
    log_gamma, digamma = _log_gamma(r)
    return r, math.log(r), log_gamma, digamma


@inlined
def _constant(family: int, y: float, shape: tuple) -> tuple[float, float]:
    """The terms of a draw's log density that are free of λ, and their derivative in log α."""
    r, log_r, log_gamma, digamma = shape
    if family == GAMMA:
        log_y = math.log(y)
        return r * log_r - log_gamma + (r - 1) * log_y, -r * (log_r + 1 - digamma + log_y)
    if family == LOGNORMAL:
        return log_r / 2 - _HALF_LOG_TAU - math.log(y), -0.5
    if y >= _LARGE:
        upper, upper_digamma = _log_gamma(y + r)
        return upper - log_gamma - _log_gamma(y + 1)[0], -r * (upper_digamma - digamma)
    ways, slope = 1.0, 0.0
    for k in range(int(y)):
        ways, slope = ways * (r + k) / (k + 1), slope - r / (r + k)
    return math.log(ways) if y else 0.0, slope


@inlined
def _logistic(x: float) -> tuple[float, float, float]:
    """1 / (1 + exp(-x)), one less that, and log(1 + exp(x))."""
    small = math.exp(-abs(x))
    # Only absolute accuracy matters, and log is far quicker than log1p.
    high, softplus = 1 / (1 + small), math.log(1 + small)
    return (high, small * high, x + softplus) if x > 0 else (small * high, high, softplus)


@inlined
def _varying(family: int, y: float, shape: tuple, x: float) -> tuple[float, float, float, float]:
    """The other terms at log λ = x; their slope and curvature in x; and their slope in log α.

    All are concave in x. For `_LOGISTIC`, the term is log(1 / (1 + exp(-x))).
    """
    r, log_r = shape[:2]
    if family == GAMMA:
        ratio = y * math.exp(-x)
        return -r * (x + ratio), r * (ratio - 1), -r * ratio, r * (x + ratio)
    if family == LOGNORMAL:
        error = math.log(y) - x + 0.5 / r
        return -r * error**2 / 2, r * error, -r, (r * error - 1) * error / 2
    if family == _LOGISTIC:
        y, r, log_r = 1.0, 0.0, 0.0
    share, rest, softplus = _logistic(x - log_r)
    value, slope = y * (x - log_r) - (y + r) * softplus, y * rest - r * share
    return value, slope, -(y + r) * share * rest, slope + r * softplus


@compiled
def catches(
    families: np.ndarray,
    catch: np.ndarray,
    zero: np.ndarray,
    density: np.ndarray,
    dispersion: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each haul's log-likelihood, and its derivatives in the last three arguments."""
    n, family = catch.size, int(families[0])
    value, by_zero, by_density, by_dispersion = np.empty(n), np.empty(n), np.zeros(n), np.zeros(n)
    shape = _shape(1.0)
    for i in range(n):
        y = catch[i]
        if i == 0 or dispersion[i] != dispersion[i - 1]:
            shape = _shape(dispersion[i])
        p, rest, softplus = _logistic(zero[i])
        if y == 0 and family != NEGATIVE_BINOMIAL:
            value[i], by_zero[i] = zero[i] - softplus, rest
            continue
        constant, constant_slope = _constant(family, y, shape)
        drawn, slope, _, varying_slope = _varying(family, y, shape, density[i])
        if y > 0:
            value[i], share = constant + drawn - softplus, 1.0
        else:
            missed = rest * math.exp(drawn)
            value[i], share = math.log(p + missed), missed / (p + missed)
        # `share` is the chance, given the catch, that it was drawn and is not an extra zero.
        by_zero[i], by_density[i] = rest - share, share * slope
        by_dispersion[i] = share * (constant_slope + varying_slope) * shape[0]
    return value, by_zero, by_density, by_dispersion


@internal
def _averaged(family: int, y: float, shape: tuple, mean: float, sd: float) -> float:
    """The log of the mean of exp(`_varying`) over a normal x, by adaptive Gauss-Hermite."""
    peak, slope, curvature, _ = _varying(family, y, shape, mean)
    if not sd > 0:
        return peak
    # Newton's method for the integrand's mode, in standard units, inside a shrinking bracket.
    z, low, high = 0.0, min(0.0, sd * slope), max(0.0, sd * slope)
    precision = last = np.inf
    for _ in range(100):
        precision, gradient = 1 - sd**2 * curvature, sd * slope - z
        if not gradient**2 > 1e-3 * precision:
            break
        low, high = (z, high) if gradient > 0 else (low, z)
        step = gradient / precision
        if not low <= z + step <= high or step * last < -0.5 * last**2:
            step = (low + high) / 2 - z
        z, last = z + step, step
        peak, slope, curvature, _ = _varying(family, y, shape, mean + sd * z)
    width, total = 1 / math.sqrt(precision), 0.0
    for k in range(_NODES.size):
        at = z + width * _NODES[k]
        height = _varying(family, y, shape, mean + sd * at)[0] - peak + (z**2 - at**2) / 2
        total += math.exp(height + _LOG_WEIGHTS[k])
    return peak - z**2 / 2 + math.log(width * total)


@compiled
def integrated(
    family: int, catch: np.ndarray, zero: np.ndarray, density: np.ndarray, dispersion: np.ndarray
) -> np.ndarray:
    """Each haul's log-likelihood when its two predictors are normal: rows of means and of SDs."""
    value = np.empty(catch.size)
    shape = _shape(1.0)
    for i in range(catch.size):
        y = catch[i]
        if i == 0 or dispersion[i] != dispersion[i - 1]:
            shape = _shape(dispersion[i])
        # The rarer outcome is the one whose chance needs relative accuracy.
        rare = _averaged(_LOGISTIC, y, shape, -abs(zero[0, i]), zero[1, i])
        common = math.log1p(-math.exp(rare))
        extra, drawn = (rare, common) if zero[0, i] < 0 else (common, rare)
        if y == 0 and family != NEGATIVE_BINOMIAL:
            value[i] = extra
            continue
        drawn += _constant(family, y, shape)[0]
        drawn += _averaged(family, y, shape, density[0, i], density[1, i])
        value[i] = drawn if y > 0 else extra + _logistic(drawn - extra)[2]
    return value
