"""Log-gamma, log and exp in forms that vectorise. The C library's are one call a number."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sslbayes._jit import internal

_LOG_2 = 0.6931471805599453
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_STIRLING_FROM = 10.0


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    result = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@internal
def quick_log(x: float) -> float:
    """log x to rounding error, for finite x above 1e-307: x = 2^e (1 + s) / (1 - s)."""
    exponent = (_reinterpret(x) - _ROOT_HALF_BITS) >> 52
    fraction = _reinterpret(_reinterpret(x) - (exponent << 52))
    s = (fraction - 1) / (fraction + 1)
    u = s * s
    tail = 1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17 + u * (1 / 19))))
    series = 1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * tail))))
    return np.int32(exponent) * _LOG_2 + 2 * s * series


@internal
def quick_exp(x: float) -> float:
    """exp x to 13 digits, for x up to 700. Below -700 it stays at exp(-700)."""
    x = max(x, -700.0)
    exponent = np.floor(x / _LOG_2 + 0.5)
    r = x - exponent * _LOG_2
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
    return series * _reinterpret((np.int64(np.int32(exponent)) + 1023) << 52)


@internal
def _stirling(z: float) -> tuple[float, float]:
    log_z, r = quick_log(z), 1 / z
    u = r * r
    value = r * (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680))))
    slope = u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240))))
    return (z - 0.5) * log_z - z + 0.9189385332046728 + value, log_z - 0.5 * r - slope


@internal
def log_gamma(z: float) -> tuple[float, float]:
    """log Γ(z) and its derivative, the digamma function, for z > 0."""
    if z >= _STIRLING_FROM:
        return _stirling(z)
    product, derivative = 1.0, 0.0
    while z < _STIRLING_FROM:
        product, derivative = product * z, derivative * z + product
        z += 1
    value, slope = _stirling(z)
    return value - quick_log(product), slope - derivative / product


@internal
def add_log_gamma(
    nodes: np.ndarray, count: float, shift: float, times: float, total: np.ndarray, out: np.ndarray
) -> None:
    """Add `times` log Γ(N - count + shift) for ascending N to `total`; put digammas in `out`."""
    small = 0
    while small < len(nodes) and nodes[small] - count + shift < _STIRLING_FROM:
        value, out[small] = log_gamma(max(nodes[small] - count, 0.0) + shift)
        total[small] += times * value
        small += 1
    # Unsigned, so that the compiler need not allow for negative indices.
    for j in range(np.uint64(small), np.uint64(len(nodes))):
        value, out[j] = _stirling(nodes[j] - count + shift)
        total[j] += times * value
